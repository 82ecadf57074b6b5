"""Takes erasures and the retention order from the store to the devices, and their confirmations back."""

import asyncio
import logging
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

from coordinator.operations.status_collector import StatusCollector
from coordinator.store import Address, Store, StoreError
from coordinator.store.erasing import erase
from coordinator.store.erasures import ErasureLedger, confirmation, files_of
from roadwatt.errors import InputError
from roadwatt.messages import Advert, AnyMessage, Challenge, Erasure, Forget, Forgotten
from roadwatt.messages.privacy import ERASURES_PER_MESSAGE
from roadwatt.privacy.erasure import Eraser, digest, is_of_vehicle, signed_part
from roadwatt.runtime.host import Runtime
from roadwatt.trust.signatures import ED25519

T = TypeVar("T")

ROUND_INTERVAL_S = 1.0
TELL_AGAIN_S = 30.0
# For one statement of an erasure, which may have to go through a whole table.
ERASING_PATIENCE_S = 3600.0

_log = logging.getLogger(__name__)


class ErasureSync:
    """A coordinator's part in erasure: it forgets too, and tells each device until that has confirmed."""

    def __init__(
        self,
        runtime: Runtime,
        own_id: str,
        authority: bytes | None,
        address: Address,
        collector: StatusCollector,
        is_solving: Callable[[], bool],
    ) -> None:
        self._runtime, self._own_id, self._authority, self._address = runtime, own_id, authority, address
        self._collector, self._is_solving = collector, is_solving
        self._thread = ThreadPoolExecutor(1, "erasure-sync")
        self._opened: Store | None = None
        self._ledger, self._edition = ErasureLedger([], None, set()), -1
        self._told_s: dict[str, float] = {}
        self._own_retention: str | None = None
        self._confirmed: set[tuple[str, str]] = set()
        """(order's id, device), on their way to the store."""
        self._lost: dict[str, Erasure] = {}
        """Those that a device knows and the store does not, since it was restored."""
        self._leaving: dict[str, tuple[str, ...]] = {}
        """By erased vehicle: what it has cleared. It keeps its keys until it hears that the store knows."""
        self._members = runtime.members
        self._is_enrolled: dict[str, bool] = {}
        """By erasure: whether its vehicle is among those members."""

    def on_leadership(self, store: Store) -> None:
        """Before the first message, which may be from a vehicle that was erased while nobody ran."""
        try:
            self._follow(store.erasure_ledger())
        except StoreError as error:
            _log.warning("erasures wait: %s", error)
        self._edition, self._own_retention = -1, None

    def forget(self, eraser: Eraser) -> bool:
        self._collector.forget(eraser)
        return not self._is_solving()  # A solver's result may yet name the vehicle.

    def prune(self, before_s: float) -> None:
        self._collector.prune(before_s)

    async def run(self) -> None:
        forgetting, has_failed = self._runtime.forgetting, False
        forgetting.on_heard, forgetting.report = self._hear, lambda done: self._note(self._own_id, done)
        forgetting.report_finished()
        try:
            while True:
                try:
                    await self._exchange()
                    has_failed = False
                except (StoreError, InputError) as error:
                    if not has_failed:
                        _log.warning("erasures wait: %s", error)
                    has_failed = True
                await asyncio.sleep(ROUND_INTERVAL_S)
        finally:
            self._thread.submit(self._close)
            self._thread.shutdown(wait=False)

    async def _exchange(self) -> None:
        confirmed, leaving, self._leaving = set(self._confirmed), self._leaving, {}
        if news := await self._in_thread(lambda: self._write_and_read(confirmed)):
            self._edition, ledger = news
            self._follow(ledger)
        self._confirmed -= confirmed
        for vehicle, orders in leaving.items():
            self._runtime.tell(vehicle, Forget((), noted=orders))
        if self._runtime.members is not self._members:
            self._members, self._is_enrolled = self._runtime.members, {}
            self._tell_all()  # Their answers fetch them the new roster.
        for each in self._ledger.erasures:
            self._lost.pop(each.id, None)
        if self._lost and self._collector.leadership:
            lost = next(iter(self._lost.values()))
            self._runtime.forgetting.take(Forget((lost,)))
            members = self._runtime.members or {}
            has_successor = any(
                digest(lost.id, name) == lost.vehicle and not is_of_vehicle(lost, name, member.key)
                for name, member in members.items()
            )
            await self._in_thread(lambda: self._erase_again(lost, has_successor))

    def _follow(self, ledger: ErasureLedger) -> None:
        is_new = ledger.erasures != self._ledger.erasures
        retention, self._ledger = ledger.retention, ledger
        if retention and retention.id != self._own_retention:
            self._own_retention, self._told_s = retention.id, dict.fromkeys(self._told_s, -math.inf)
            self._runtime.forgetting.take(Forget((), retention))
        self._runtime.forgetting.take(Forget(tuple(ledger.erasures)))
        if is_new:
            self._tell_all()

    def _tell_all(self) -> None:
        heard, self._told_s = list(self._told_s), {}
        for device in heard:  # A parked car is silent, but it may be listening.
            self._tell(device)
        self._told_s = dict.fromkeys(heard, -math.inf)  # One that was away is told when it is back.

    def _hear(self, sender: str, message: AnyMessage) -> None:
        if isinstance(message, Forgotten):
            self._note(sender, message)
        if not isinstance(message, Advert | Challenge):
            self._tell(sender)

    def _tell(self, device: str) -> None:
        now_s, ledger = self._runtime.now().mono_s, self._ledger
        if now_s < self._told_s.get(device, -math.inf) + TELL_AGAIN_S or not self._collector.leadership:
            return
        self._told_s[device] = now_s
        erasures = [each for each in ledger.erasures if self._is_due(each, device)]
        retention = ledger.retention
        if retention and not ledger.is_confirmed(retention.id, device):
            self._runtime.tell(device, Forget((), retention))
        for first in range(0, len(erasures), ERASURES_PER_MESSAGE):
            self._runtime.tell(device, Forget(tuple(erasures[first : first + ERASURES_PER_MESSAGE])))

    def _is_due(self, erasure: Erasure, device: str) -> bool:
        """A vehicle keeps nothing of another. No roster can be cleared of one that is still enrolled."""
        members, ledger = self._runtime.members or {}, self._ledger
        if (member := members.get(device)) and member.role == "obu":
            return is_of_vehicle(erasure, device, member.key) and not ledger.is_cleared(erasure.id, device)
        if not ledger.is_confirmed(erasure.id, device):
            return True
        if ledger.is_cleared(erasure.id, device):
            return False
        if erasure.id not in self._is_enrolled:
            found = (is_of_vehicle(erasure, name, each.key) for name, each in members.items())
            self._is_enrolled[erasure.id] = any(found)
        return not self._is_enrolled[erasure.id]

    def _note(self, device: str, done: Forgotten) -> None:
        ledger = self._ledger
        known = {each.id for each in ledger.erasures}
        for erasure in done.erasures:
            if erasure.id not in known and (device == self._own_id or self._is_signed(erasure)):
                self._lost[erasure.id] = erasure
        orders = [each.id for each in done.erasures if each.id in known]
        orders += [done.retention] if ledger.retention and done.retention == ledger.retention.id else []
        if not self._collector.leadership:  # A standby has its holder's id.
            return
        cleared = tuple(order for order in done.cleared if order in known)
        for order, name in [*((it, device) for it in orders), *((it, files_of(device)) for it in cleared)]:
            if not ledger.is_confirmed(order, name):
                ledger.confirmations.add(confirmation(order, name))
                self._confirmed.add((order, name))
        if cleared and (member := (self._runtime.members or {}).get(device)) and member.role == "obu":
            self._leaving[device] = cleared

    def _is_signed(self, erasure: Erasure) -> bool:
        """No device may have anybody erased on its own word."""
        authority = self._authority
        return authority is not None and ED25519.verifies(authority, erasure.signature, signed_part(erasure))

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _close(self) -> None:
        if self._opened:
            self._opened.close()

    def _write_and_read(self, confirmed: set[tuple[str, str]]) -> tuple[int, ErasureLedger] | None:
        store = self._opened = self._opened or Store.open(self._address)
        if confirmed:
            erased = {each.id for each in self._ledger.erasures}
            if any(order in erased and device == self._own_id for order, device in confirmed):
                store.forget_snapshots()  # It may have written one since the store was erased.
                store.scrub(rebuild=False)
            store.confirm_forgotten(confirmed, is_news=any(order in erased for order, _ in confirmed))
        edition = store.orders_edition()
        return None if edition == self._edition else (edition, store.erasure_ledger())

    def _erase_again(self, erasure: Erasure, has_successor: bool) -> None:
        """It enters the store last, so that it is done again if this is cut short."""
        with closing(Store.open(self._address, patience_s=ERASING_PATIENCE_S)) as store:
            eraser = Eraser([erasure], self._runtime.card_key)
            newest_id = store.newest_id()
            erase(store, eraser, has_successor=has_successor)
            store.scrub()
            store.add_erasures([erasure])
            if any(erase(store, eraser, after_id=newest_id, has_successor=has_successor)):
                store.scrub()
