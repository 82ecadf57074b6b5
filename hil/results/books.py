"""Audits a run's records: compares the devices' journals with the store."""

import math
import sqlite3
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coordinator.store import Store
from coordinator.trial.analysis import Charge, ChargeSlot, Minutes, TrialLog, Trip
from roadwatt.journal.reader import JournalReader
from roadwatt.messages import Entry
from roadwatt.records import Alarm, PositionLogging, RecordsDropped, Settlement

Key = tuple[int, int]
"""A record's boot and sequence."""


class RaisedAlarm(NamedTuple):
    wall_s: float
    """By the device's own clock."""
    device: str
    name: str
    text: str


class SocSeries(NamedTuple):
    """A vehicle's logged states of charge, in the order of their Unix times."""

    times_s: Sequence[float] = ()
    socs_pct: Sequence[float] = ()


class Logged(NamedTuple):
    """What a trial's report and exports would say of the run."""

    trips: list[Trip]
    charges: list[Charge]
    fixes_s: dict[str, Sequence[float]]
    """By vehicle, the Unix times of its positions, in order."""
    socs: dict[str, SocSeries]
    """By vehicle."""
    incomplete: set[str]
    """The devices that reported records as dropped."""
    slots: dict[tuple[str, str], list[ChargeSlot]]
    """By station and charge."""
    minutes: dict[str, Minutes]
    """By station."""
    pauses_s: dict[str, list[tuple[float, float]]]
    """By vehicle, the Unix times between which its driver had paused the logging of positions."""


@dataclass(frozen=True)
class Books:
    """What the store holds after a run, and what it lacks of the devices' journals."""

    records_stored: int
    lost: dict[str, int]
    """By device."""
    records_dropped: int
    alarms: list[RaisedAlarm]
    logged: Logged
    settlement_imbalance_cents: int = 0
    """Bills less payouts, the grid's included. Errors of opposite sign do not cancel."""


class OwedRecords(JournalReader):
    """A journal up to a time of its last boot. The run has not waited for what came later."""

    def __init__(self, database: sqlite3.Connection, until_s: float) -> None:
        super().__init__(database)
        self._until_s = until_s

    def entries(self) -> Iterator[Entry]:
        entries = list(super().entries())
        return (it for it in entries if it.boot != entries[-1].boot or it.mono_s <= self._until_s)

    def last_sequences(self) -> list[tuple[int, int]]:
        return list({entry.boot: entry.sequence for entry in self.entries()}.items())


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
    log = TrialLog(store)
    fixes_s: dict[str, Sequence[float]] = {}
    socs = {}
    for name in log.vehicles:
        samples = list(log.samples(name))
        fixes_s[name] = array("d", sorted(it.time_utc for it in samples if it.lat is not None))
        pairs = sorted((it.time_utc, it.soc_pct) for it in samples if it.soc_pct is not None)
        socs[name] = SocSeries(*(array("d", column) for column in zip(*pairs, strict=True)))
    slots: dict[tuple[str, str], list[ChargeSlot]] = {}
    for slot in log.charge_slots():
        slots.setdefault((slot.station, slot.charge), []).append(slot)
    minutes = {name: station.minutes for name, station in log.stations.items()}
    logged = Logged(log.trips, log.charges, fixes_s, socs, set(dropped), slots, minutes, _pauses_s(store))
    return Books(records_stored, lost, records_dropped, alarms, logged, imbalance_cents)


def _pauses_s(store: Store) -> dict[str, list[tuple[float, float]]]:
    pauses_s: dict[str, list[tuple[float, float]]] = {}
    for device, entry, change in sorted(store.records(PositionLogging), key=lambda it: it[1].wall_s):
        own = pauses_s.setdefault(device, [])
        is_open = bool(own) and own[-1][1] == math.inf
        if change.is_paused and not is_open:
            own.append((entry.wall_s, math.inf))
        elif is_open and not change.is_paused:
            own[-1] = own[-1][0], entry.wall_s
    return pauses_s


def _all_between(keys: list[Key]) -> set[Key]:
    by_boot: dict[int, list[int]] = {}
    for boot, sequence in keys:
        by_boot.setdefault(boot, []).append(sequence)
    return {(boot, n) for boot, known in by_boot.items() for n in range(min(known), max(known) + 1)}
