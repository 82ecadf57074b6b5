"""Applies erasures to what the store holds and to what comes into it, and hashes the cards of old records."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.store.store import Store
from roadwatt.messages import Entry, Erasure, Span
from roadwatt.privacy.cards import KINDS_WITH_CARDS, CardKey
from roadwatt.privacy.erasure import NOTED_KINDS, Eraser

PAGE_IDS = 20_000
WHOLE_BOOT = 2**62
"""The highest sequence, so that a boot's later records are refused too."""


class Erased(NamedTuple):
    deleted: int
    rewritten: int


def erase(store: Store, eraser: Eraser, *, after_id: int = 0, has_successor: bool = False) -> Erased:
    """Others' records count from `after_id`. Call `Store.scrub` afterwards.

    With `has_successor`, the id belongs to another vehicle now, whose younger boots stay.
    """
    note_records(store, eraser, after_id)
    until_s = max(each.at_s for each in eraser.erasures) if has_successor else float("inf")
    own = [boot for boot in store.boots() if eraser.is_vehicle(boot.device) and boot.first[2] <= until_s]
    deleted = sum(store.forget(boot.device, Span(boot.boot, 0, WHOLE_BOOT)) for boot in own)
    rewritten = _rewrite(store, after_id, (), eraser.blank)
    return Erased(deleted, rewritten + forget_beside_records(store, eraser))


def note_records(store: Store, eraser: Eraser, after_id: int = 0) -> None:
    for _, station, entry in _pages(store, after_id, NOTED_KINDS):
        eraser.note(station, entry.kind, entry.body)


def forget_beside_records(store: Store, eraser: Eraser) -> int:
    """In orders, pushes, snapshots and alarms. Returns the number of alarms."""
    for device in {device for _, _, device, _ in store.every_order() if eraser.is_vehicle(device)}:
        store.forget_orders(device)
    for device in filter(eraser.is_vehicle, {*store.pushed(), *store.running()}):
        store.forget_pushes(device)
    store.forget_snapshots()
    return store.forget_alarms(eraser.names_in(store.alarm_texts()))


def is_named(store: Store, eraser: Eraser) -> bool:
    return any(
        eraser.is_vehicle(device) or eraser.blank(device, entry.kind, entry.body) != entry.body
        for _, device, entry in _pages(store, 0, ())
    )


def hide_cards(store: Store, key: CardKey) -> int:
    """In the records of a release that kept them in clear. Returns how many had one."""
    if count := _rewrite(store, 0, KINDS_WITH_CARDS, lambda device, kind, body: key.hide(kind, body)):
        store.scrub()
    return count


class UploadEraser:
    """Applies to a device's records the erasures that the device has yet to carry out itself."""

    def __init__(self, store: Store, cards: CardKey | None) -> None:
        self._store, self._cards = store, cards
        self._edition: int | None = None

    def refresh(self) -> None:
        if (edition := self._store.orders_edition()) != self._edition:
            self._ledger, self._edition = self._store.erasure_ledger(), edition
            self._by_device: dict[str, Eraser] = {}
            self._by_erasures: dict[tuple[Erasure, ...], Eraser] = {}

    def blank(self, device: str, entries: list[Entry]) -> list[Entry]:
        if not self._ledger.erasures:
            return entries
        if device not in self._by_device:
            erasures = self._ledger.unconfirmed(device)
            self._by_device[device] = self._by_erasures.setdefault(erasures, Eraser(erasures, self._cards))
        return blanked(self._by_device[device], device, entries)


def blanked(eraser: Eraser, device: str, entries: list[Entry]) -> list[Entry]:
    if not eraser.erasures:
        return entries
    for entry in entries:
        eraser.note(device, entry.kind, entry.body)
    return [replace(entry, body=eraser.blank(device, entry.kind, entry.body)) for entry in entries]


def _rewrite(
    store: Store, after_id: int, kinds: Collection[str], edit: Callable[[str, str, str], str]
) -> int:
    count = 0
    for first in range(after_id + 1, store.newest_id() + 1, PAGE_IDS):
        by_boot: dict[tuple[str, int], dict[int, str]] = {}
        for _, device, entry in store.between(first, first + PAGE_IDS - 1, kinds):
            if (body := edit(device, entry.kind, entry.body)) != entry.body:
                by_boot.setdefault((device, entry.boot), {})[entry.sequence] = body
        for (device, boot), bodies in by_boot.items():
            store.rewrite(device, boot, bodies)
            count += len(bodies)
    return count


def _pages(store: Store, after_id: int, kinds: Collection[str]) -> Iterator[tuple[int, str, Entry]]:
    for first in range(after_id + 1, store.newest_id() + 1, PAGE_IDS):
        yield from store.between(first, first + PAGE_IDS - 1, kinds)
