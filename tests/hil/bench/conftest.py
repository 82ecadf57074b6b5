import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

PATIENCE_S = 180


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline_s, "waited in vain"
            time.sleep(0.02)
        return result

    return wait


@pytest.fixture
def start():
    """Starts `roadwatt` as a user would, and ends it after the test."""
    started = []

    def run(*arguments, **options):
        command = [sys.executable, "-m", "roadwatt", *map(str, arguments)]
        started.append(subprocess.Popen(command, text=True, **options))
        return started[-1]

    yield run
    for process in started:
        if process.poll() is None:
            process.send_signal(signal.SIGTERM)
        process.communicate()


@pytest.fixture(scope="session")
def processes_of():
    """The command lines, by id, of the live processes that write to a log in a run's folder."""

    def find(out):
        found = {}
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if (process / "fd/2").readlink().parent == out / "logs":
                    found[int(process.name)] = (process / "cmdline").read_text().replace("\0", " ")
            except OSError:
                continue
        return found

    return find


@pytest.fixture
def free_ports():
    """Gives the first of so many free ports in a row, below those that the system hands out by itself."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    candidates = iter(range(20000 + 1000 * worker + os.getpid() % 50 * 10, 32000, 10))

    def are_free(first, count):
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            return False
        return True

    return lambda count: next(first for first in candidates if are_free(first, count))
