import os
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import hypothesis
import pytest

from firmware_stubs.pilot import PilotBoard

SHARED = Path(__file__).resolve().parents[2] / "shared"
NO_SHARED = "the public recordings in ../shared are absent"

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings, maps, feeders and reference answers beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip(NO_SHARED)
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a skip is a failure: it means that something was not installed."""
    report = yield
    if report.skipped and os.environ.get("ROADWATT_NO_SKIPS") and NO_SHARED not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI does not allow: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def system_tool():
    """Finds what `make system-tools` has put into the virtual environment."""

    def find(name):
        if not (path := Path(sys.prefix, name)).exists():
            pytest.skip(f"needs {name}, which `make system-tools` installs")
        return path

    return find


@pytest.fixture
def pilot_board(tmp_path, system_tool):
    """Makes a pilot board, whose firmware runs under CPython or under MicroPython."""
    with ExitStack() as boards:

        def make(micropython=False, **options):
            if micropython:
                options["interpreter"] = [system_tool("micropython/bin/micropython")]
            return boards.enter_context(closing(PilotBoard(tmp_path, **options)))

        yield make
