import pytest

from tests.coordinator.core.rigs import CoordinatorRig


@pytest.fixture
def new_rig():
    rigs = []
    yield lambda *arguments, **policy: rigs.append(CoordinatorRig(*arguments, **policy)) or rigs[-1]
    for rig in rigs:
        rig.close()
