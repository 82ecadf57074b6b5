"""The store's one interface. The SQL of its parts is shared by SQLite and PostgreSQL."""

from pathlib import Path

from coordinator.store.address import Address, DatabaseUrl
from coordinator.store.alarms import AlarmTables
from coordinator.store.bulletins import BulletinTables
from coordinator.store.engine import Engine
from coordinator.store.erasures import ErasureTables
from coordinator.store.history import HistoryTables
from coordinator.store.logins import LoginTables
from coordinator.store.pushes import PushTables
from coordinator.store.records import RecordTables
from coordinator.store.sqlite import SqliteEngine
from coordinator.store.zones import ZoneTables
from roadwatt.errors import InputError

HOLD_S = 10.0
PATIENCE_S = 3.0


class Store(
    RecordTables,
    ZoneTables,
    BulletinTables,
    AlarmTables,
    LoginTables,
    HistoryTables,
    PushTables,
    ErasureTables,
):
    """The coordinator's database of devices' records, leases, orders, alarms, logins and status snapshots.

    Every failure is a StoreError, and the next call tries again.
    """

    @classmethod
    def open(
        cls,
        address: Address | None,
        *,
        hold_s: float = HOLD_S,
        patience_s: float = PATIENCE_S,
        may_be_cut: bool = False,
    ) -> "Store":
        """Creates it if need be. With no address it lives in memory.

        PostgreSQL need not be up yet. It gets `patience_s` for a statement, and takes the zones from a holder
        that has been silent for `hold_s`. A SQLite file that has lost commits is refused, unless it
        `may_be_cut`.
        """
        if isinstance(address, DatabaseUrl):
            return cls(_postgres(address, to_write=True, patience_s=patience_s, hold_s=hold_s))
        return cls(SqliteEngine.open(address, may_be_cut=may_be_cut))

    @classmethod
    def temporary(cls) -> "Store":
        """It lasts until it is closed. What outgrows SQLite's cache goes to a file that has no name."""
        return cls(SqliteEngine.temporary())

    @classmethod
    def read_only(
        cls, address: Address, *, patience_s: float = PATIENCE_S, may_be_cut: bool = False
    ) -> "Store":
        if isinstance(address, Path):
            return cls(SqliteEngine.read_only(address, may_be_cut=may_be_cut))
        return cls(_postgres(address, to_write=False, patience_s=patience_s, hold_s=patience_s))

    def close(self) -> None:
        """Gives up its zones."""
        self._engine.close()

    def scrub(self, *, rebuild: bool = True) -> None:
        """Leave no trace in the database's files of what was deleted.

        Writers wait for a rebuild. Without one, the space is only zeroed (SQLite) or freed (PostgreSQL).
        """
        self._engine.scrub(rebuild=rebuild)

    def is_durable(self) -> bool:
        """Whether a commit outlasts a power cut, as far as the database can tell."""
        return self._engine.is_durable()


def _postgres(url: DatabaseUrl, *, to_write: bool, patience_s: float, hold_s: float) -> Engine:
    try:
        from coordinator.store.postgres import PostgresEngine
    except ImportError:
        raise InputError(str(url), "needs psycopg; install the extra 'roadwatt[postgres]'") from None
    return PostgresEngine(url, to_write=to_write, patience_s=patience_s, hold_s=hold_s)
