"""Compares the devices' journals with the store."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from coordinator.store import Store
from roadwatt.journal.reader import JournalReader
from roadwatt.records import Alarm, RecordsDropped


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


def audit(journals: Iterable[JournalReader], store: Store) -> Books:
    """Each boot numbers its records from 1, so a record that a journal has since deleted is missed too."""
    dropped: dict[str, set[tuple[int, int]]] = {}
    for device, _, report in store.records(RecordsDropped):
        dropped.setdefault(device, set()).update(
            (span.boot, sequence) for span in report.spans for sequence in range(span.first, span.last + 1)
        )
    records_stored, records_dropped, lost = 0, 0, {}
    for journal in journals:
        stored = store.keys(journal.device)
        last_of_boot: dict[int, int] = {}
        for boot, sequence in (*journal.last_sequences(), *stored):
            last_of_boot[boot] = max(sequence, last_of_boot.get(boot, 0))
        missing = {(boot, n) for boot, last in last_of_boot.items() for n in range(1, last + 1)} - stored
        unexplained = missing - dropped.get(journal.device, set())
        records_stored += len(stored)
        records_dropped += len(missing) - len(unexplained)
        if unexplained:
            lost[journal.device] = len(unexplained)
    alarms = [
        RaisedAlarm(entry.wall_s, device, alarm.name, alarm.text)
        for device, entry, alarm in store.records(Alarm)
    ]
    return Books(records_stored, lost, records_dropped, alarms)
