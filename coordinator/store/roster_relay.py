"""Carries the roster through the database to coordinators on other machines.

It is signed and numbered, so the database is trusted with nothing.
"""

import asyncio
import contextlib
from collections.abc import Callable

from coordinator.store import DatabaseUrl, Store, StoreError
from roadwatt.errors import InputError
from roadwatt.trust.roster import Roster

CHECK_S = 2.0


def exchange(store: Store, own: Roster) -> bytes | None:
    """Leaves ours there if it is the newer. Returns the store's, unchecked, if that is."""
    if (number := store.roster_number()) < own.number:
        store.offer_roster(own.number, own.data)
    return store.roster() if number > own.number else None


async def relay(url: DatabaseUrl, own: Callable[[], Roster], take: Callable[[bytes], None]) -> None:
    """In a thread and on a connection of its own, so that a slow database holds up no lease."""
    store: Store | None = None
    last = None
    while True:
        with contextlib.suppress(StoreError, InputError):  # The store writer reports a store that fails.
            if store is None:
                store = await asyncio.to_thread(Store.open, url)
            if (newer := await asyncio.to_thread(exchange, store, own())) and newer != last:
                take(last := newer)
        await asyncio.sleep(CHECK_S)
