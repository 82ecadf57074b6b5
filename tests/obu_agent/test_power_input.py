import contextlib
import sqlite3


def test_the_journal_is_on_disk_before_the_shutdown_hook_cuts_the_power(obu):
    (obu.folder / "ignition").write_text("0")
    obu.start(
        """
        journal = { flush_interval_s = 3600 }
        power = { file = "ignition", hold_s = 0, grace_s = 0, shutdown = ["sh", "-c", "kill -9 $PPID"] }
        """
    )
    assert obu.until(obu.process.poll) == -9
    with contextlib.closing(sqlite3.connect(obu.folder / "journal.sqlite")) as journal:
        assert ("started",) in journal.execute("SELECT kind FROM records").fetchall()
