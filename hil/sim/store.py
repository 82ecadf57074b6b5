"""The database server in the simulator: one store in memory, with the zones' locks and its outages."""

from typing import Any

from coordinator.core import StoredLease
from coordinator.store import Store, StoreError


class StoreServer:
    """The simulated database server, which holds the zones' locks and can be taken down."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.is_up = True
        self.holders: dict[str, str] = {}
        """By zone."""

    def set_up(self, is_up: bool) -> None:
        self.is_up = is_up
        if not is_up:
            self.holders.clear()

    def end_session(self, holder: str) -> None:
        self.holders = {zone: other for zone, other in self.holders.items() if other != holder}


class Connection:
    """A coordinator's connection to the simulated database, which acts as its store."""

    def __init__(self, server: StoreServer) -> None:
        self._server = server

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reach(), name)

    def take_zone(self, zone: str, holder: str) -> list[StoredLease] | None:
        store = self._reach()
        is_free = self._server.holders.setdefault(zone, holder) == holder
        return store.take_zone(zone, holder) if is_free else None

    def keep_zone(self, zone: str, holder: str) -> bool:
        self._reach()
        return self._server.holders.get(zone) == holder

    def write_lease(self, zone: str, holder: str, lease: StoredLease) -> None:
        if not self.keep_zone(zone, holder):
            raise StoreError(f"this coordinator no longer holds the zone '{zone}'")
        self._reach().write_lease(zone, holder, lease)

    def _reach(self) -> Store:
        if not self._server.is_up:
            raise StoreError("the store cannot be reached")
        return self._server.store
