"""Audits a run's records: compares the devices' journals with the store."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from coordinator.store import Store
from roadwatt.journal.reader import JournalReader
from roadwatt.records import Alarm, RecordsDropped, Settlement

Key = tuple[int, int]
"""A record's boot and sequence."""


class RaisedAlarm(NamedTuple):
    wall_s: float
    """By the device's own clock."""
    device: str
    name: str
    text: str


@dataclass(frozen=True)
class Books:
    records_stored: int
    lost: dict[str, int]
    """By device."""
    records_dropped: int
    alarms: list[RaisedAlarm]
    settlement_imbalance_cents: int = 0
    """Bills less payouts, the grid's included. Errors of opposite sign do not cancel."""


def audit(journals: Iterable[JournalReader], store: Store, outside: Iterable[str] = ()) -> Books:
    """`outside` are the devices whose journals are out of reach."""
    dropped: dict[str, set[Key]] = {}
    for device, _, report in store.records(RecordsDropped):
        dropped.setdefault(device, set()).update(
            (span.boot, sequence) for span in report.spans for sequence in range(span.first, span.last + 1)
        )
    # Each boot numbers its records from 1, so one that a journal has since deleted is missed too.
    flushed: dict[str, list[Key]] = {device: [] for device in outside}
    for journal in journals:
        ends = [(boot, n) for boot, last in journal.last_sequences() for n in (1, last)]
        flushed.setdefault(journal.device, []).extend(ends)
    records_stored, records_dropped, lost = 0, 0, {}
    for device, ends in flushed.items():
        stored = store.keys(device)
        missing = _all_between([*ends, *stored]) - stored
        unexplained = missing - dropped.get(device, set())
        records_stored += len(stored)
        records_dropped += len(missing) - len(unexplained)
        if unexplained:
            lost[device] = len(unexplained)
    alarms = [
        RaisedAlarm(entry.wall_s, device, alarm.name, alarm.text)
        for device, entry, alarm in store.records(Alarm)
    ]
    imbalance_cents = sum(
        abs(sum(one.bill_cents.values()) - sum(one.payout_cents.values()) - one.grid_cents)
        for _, _, one in store.records(Settlement)
    )
    return Books(records_stored, lost, records_dropped, alarms, imbalance_cents)


def _all_between(keys: list[Key]) -> set[Key]:
    by_boot: dict[int, list[int]] = {}
    for boot, sequence in keys:
        by_boot.setdefault(boot, []).append(sequence)
    return {(boot, n) for boot, known in by_boot.items() for n in range(min(known), max(known) + 1)}
