import pytest

from tests.coordinator.core.rigs import CoordinatorRig


@pytest.fixture
def new_rig():
    desks = []
    yield lambda *arguments, **policy: desks.append(CoordinatorRig(*arguments, **policy)) or desks[-1]
    for rig in desks:
        rig.close()
