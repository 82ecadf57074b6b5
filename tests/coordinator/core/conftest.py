import pytest

from tests.coordinator.core.desk import Desk


@pytest.fixture
def new_desk():
    desks = []
    yield lambda *arguments, **policy: desks.append(Desk(*arguments, **policy)) or desks[-1]
    for desk in desks:
        desk.close()
