"""A SQLite store that has lost its last commits is not used as if it were whole."""

import shutil
import subprocess
import sys

import pytest

from coordinator.store import Store
from roadwatt.errors import InputError
from tests.coordinator.trial.test_database import FULLEST, LEASE, name_store, opened, serve


@pytest.fixture
def killed(tmp_path):
    """A trial as its killed coordinator leaves it."""
    live = name_store(tmp_path / "live", "../store.sqlite")
    with opened(live) as store:
        serve(store)
    with opened(live) as store:
        for cap_kw in range(10, 15):
            store.write_orders("main", "cap", {"west": str(cap_kw)})
        return shutil.copytree(live, tmp_path / "killed")


@pytest.mark.parametrize(
    "damage",
    [
        lambda wal: wal.write_bytes(wal.read_bytes()[:-1]),
        lambda wal: wal.write_bytes(wal.read_bytes()[:9000]),
        lambda wal: wal.write_bytes(wal.read_bytes()[:9000].ljust(wal.stat().st_size, b"\0")),
        lambda wal: wal.write_bytes(b""),
        lambda wal: wal.unlink(),
    ],
)
def test_it_is_refused_until_it_has_been_made_safe(killed, damage, trial, capsys):
    damage(killed / "store.sqlite-wal")
    for open_store in Store.read_only, Store.open, Store.open:
        with pytest.raises(InputError, match=r"cut short.*--in-place"):
            open_store(killed / "store.sqlite")
    assert trial("report", killed, "--out", killed / "report.html") == 2
    assert "cut short" in capsys.readouterr().err
    assert trial("restore", killed, "--in-place") == 0
    with opened(killed) as store:
        assert store.take_zone("main", "b") == [FULLEST]


@pytest.mark.parametrize("unfinished", [b"", b"\x01" * 5000])
def test_a_kill_alone_is_no_damage(killed, unfinished):
    wal = killed / "store.sqlite-wal"
    wal.write_bytes(wal.read_bytes() + unfinished)
    with opened(killed) as store:
        assert (store.take_zone("main", "b"), store.orders("main", "cap")) == ([LEASE], {"west": "14"})


def test_a_second_opening_leaves_the_first_one_its_locks(killed):
    probe = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+b'), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 128)"
    with opened(killed), opened(killed):
        command = [sys.executable, "-S", "-c", probe, killed / "store.sqlite-shm"]
        assert b"BlockingIOError" in subprocess.run(command, capture_output=True, check=False).stderr
