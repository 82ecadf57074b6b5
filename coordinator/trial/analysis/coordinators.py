"""Tells the zones' coordinators from the other devices."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable

import msgspec

from coordinator.store import Store, StoredBoot
from roadwatt.messages import COORDINATOR, Span
from roadwatt.records import Started

# A boot says what it is within its first few records, which pruning spares.
OPENING_RECORDS = 10


def find_coordinators(store: Store, boots: Iterable[StoredBoot]) -> set[str]:
    """Those that never started in another role. Where no start is stored, the id decides."""
    roles: defaultdict[str, set[str]] = defaultdict(set)
    for boot in boots:
        own = roles[boot.device]
        if own <= {"coordinator"}:
            for *_, body in store.rows(boot.device, Span(boot.boot, 0, OPENING_RECORDS), [Started.kind]):
                with contextlib.suppress(msgspec.DecodeError):
                    own.add(msgspec.json.decode(body, type=Started).role)
    return {
        device
        for device, own in roles.items()
        if own == {"coordinator"} or (not own and device.partition("-")[0] == COORDINATOR)
    }
