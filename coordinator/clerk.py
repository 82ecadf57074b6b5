"""Does one coordinator's business with the store: its core's leases, and the devices' uploads."""

import logging

from coordinator.core.lease_store import LeasesLoaded, LeaseWritten, LoadLeases, WriteLease
from coordinator.store import Store, StoreError
from roadwatt.core import Action, Event
from roadwatt.journal.layout import spans_of
from roadwatt.messages import Stored, Upload

CAP = "cap"

_log = logging.getLogger(__name__)


class Clerk:
    def __init__(self, store: Store, zone: str, holder: str) -> None:
        """`holder` tells this boot of this coordinator from every other."""
        self._store, self._zone, self._holder = store, zone, holder

    def archive(self, uploads: list[tuple[str, Upload]]) -> list[Stored]:
        try:
            with self._store.together():
                generation = self._store.generation()
                return [self._add(device, upload, generation) for device, upload in uploads]
        except StoreError as error:
            _log.warning("%s; the devices keep their records", error)
            return []

    def perform(self, action: Action) -> Event:
        if isinstance(action, LoadLeases):
            try:
                leases, caps = (
                    self._store.take_zone(self._zone, self._holder),
                    self._store.orders(self._zone, CAP),
                )
                return LeasesLoaded(leases, {station: float(kw) for station, kw in caps.items()})
            except StoreError:
                return LeasesLoaded(None)
        assert isinstance(action, WriteLease)
        try:
            self._store.write_lease(self._zone, self._holder, action.lease)
        except StoreError as error:
            return LeaseWritten(action.lease.station, action.lease.number, str(error))
        return LeaseWritten(action.lease.station, action.lease.number, None)

    def _add(self, device: str, upload: Upload, generation: int) -> Stored:
        self._store.add(device, upload.entries)
        lacking = tuple(filter(None, (self._store.lacking(device, span) for span in upload.doubted)))
        spans = spans_of((entry.boot, entry.sequence) for entry in upload.entries)
        return Stored(spans, generation, upload.doubted, lacking)
