"""Carries out erasures and the retention period on an agent's own files, beside its core."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

import msgspec

from roadwatt.core import Erased
from roadwatt.database import leave_no_trace
from roadwatt.drivers import DriverHost
from roadwatt.journal import purge
from roadwatt.journal.writer import Journal
from roadwatt.messages import COORDINATOR, AnyMessage, Erasure, Forget, Forgotten, Retention, Stored
from roadwatt.messages.privacy import ERASURES_PER_MESSAGE
from roadwatt.node import Node
from roadwatt.privacy.cards import CardKey
from roadwatt.privacy.erasure import Eraser, is_of_vehicle
from roadwatt.runtime.watchdog import Watchdog
from roadwatt.trust.files import write_whole
from roadwatt.trust.guard import Credentials

RETRY_S, RETRY_AFTER_FAILURE_S = 5.0, 600.0
# Of a full journal on a slow SD card. The chargers' limits expire by themselves meanwhile.
LONGEST_REBUILD_S = 600.0
WITHDRAWN = "this vehicle has been erased; it logs and sends nothing until it is enrolled with new keys"

_log = logging.getLogger(__name__)


class OtherCopies(Protocol):
    """What an agent holds of drivers outside its core and its journal."""

    def forget(self, eraser: Eraser) -> bool:
        """Returns whether nothing is left. Until then it is called again."""

    def prune(self, before_s: float) -> None: ...


class _Memory(msgspec.Struct):
    """It has a file of its own, so that it outlasts a damaged journal."""

    erasures: dict[str, Erasure] = {}
    unfinished: set[str] = set()
    has_hidden_cards: bool = False


class Forgetting:
    """An agent's part in erasure and retention. It also keeps an erased vehicle's messages from the core."""

    def __init__(
        self,
        device: str,
        journal_file: Path,
        journal: Journal,
        node: Node,
        host: DriverHost,
        watchdog: Watchdog,
        *,
        credentials: Credentials | None,
        cards: CardKey | None,
        reads_cards: bool,
        others: OtherCopies | None,
        forget_pushes: Callable[[], None],
        report: Callable[[Forgotten], object],
    ) -> None:
        self._device, self._journal_file, self._journal, self._node = device, journal_file, journal, node
        self._host, self._credentials, self._cards, self._others = host, credentials, cards, others
        self._watchdog, self._reads_cards, self.report = watchdog, reads_cards, report
        self._forget_pushes = forget_pushes
        self.on_heard: Callable[[str, AnyMessage], object] = lambda sender, message: None
        self.on_progress: Callable[[], object] = lambda: None
        self.cleared: set[str] = set()
        self.noted: set[str] = set()
        """As in the messages. `Clearing` works them out anew at each start."""
        self._file = journal_file.with_name(f"{journal_file.name}.erasures")
        self._memory = _Memory(has_hidden_cards=journal.is_empty)
        with contextlib.suppress(OSError, msgspec.DecodeError):
            self._memory = msgspec.msgpack.decode(self._file.read_bytes(), type=_Memory)
        self._retention: Retention | None = None
        self._generation: int | None = None
        self._has_failed = self._is_begun = False
        """The unfinished erasures have been through the journal, and wait for a charge to end or the like."""
        self._work = asyncio.Event()
        self._follow_memory()

    @property
    def is_withdrawn(self) -> bool:
        """Whether this is an erased vehicle."""
        return self._journal.is_withdrawn

    @property
    def finished(self) -> list[Erasure]:
        return [each for each in self._every.erasures if each.id not in self._memory.unfinished]

    def take(self, order: Forget) -> None:
        memory = self._memory
        if order.noted:
            self.noted |= self.cleared.intersection(order.noted)
            self.on_progress()
        if new := {each.id: each for each in order.erasures if each.id not in memory.erasures}:
            memory.erasures |= new
            memory.unfinished |= new.keys()
            self._is_begun = False
            self._follow_memory()
        self._retention = order.retention or self._retention
        if new or order.retention:
            self._work.set()
        self._report([each for each in order.erasures if each.id not in memory.unfinished])

    def is_erased(self, sender: str) -> bool:
        return (
            bool(self._memory.erasures)
            and self._every.is_vehicle(sender)
            and any(is_of_vehicle(each, sender, self._public_key_of(sender)) for each in self._every.erasures)
        )

    def blank_text(self, text: str) -> str:
        return self._every.blank_text(text)

    def hear(self, sender: str, message: AnyMessage) -> bool:
        """Whether the message goes no further."""
        self.on_heard(sender, message)
        if sender == COORDINATOR and isinstance(message, Forget):
            self.take(message)
        elif sender == COORDINATOR and isinstance(message, Stored) and message.generation != self._generation:
            self._generation = message.generation  # The store may have been put back to before an erasure.
            self.report_finished()
        return isinstance(message, Forget | Forgotten) or self.is_erased(sender)

    def link_up(self) -> None:
        """An erased vehicle says nothing else, so nobody would ask it again."""
        if self._journal.is_withdrawn:
            self.report_finished()

    def report_finished(self) -> None:
        self._report(self.finished)

    def report_cleared(self, erasures: Sequence[Erasure]) -> None:
        self.cleared.update(each.id for each in erasures)
        self._report(erasures)

    async def run(self) -> None:
        cancel_retry: Callable[[], None] = lambda: None  # noqa: E731
        while True:
            self._work.clear()
            cancel_retry()
            try:
                retry_s = None if await self._catch_up() else RETRY_S
            except (OSError, sqlite3.Error) as error:
                # An unwritable journal has its own alarm.
                if not (self._has_failed or self._journal.is_failing) and self._journal.has_file:
                    self._host.alarm("erasure_failed", f"old or erased data cannot be deleted yet: {error}")
                retry_s = RETRY_AFTER_FAILURE_S
            self._has_failed = retry_s == RETRY_AFTER_FAILURE_S
            if retry_s:
                cancel_retry = self._host.call_at(self._host.now().mono_s + retry_s, self._work.set)
            await self._work.wait()

    async def _catch_up(self) -> bool:
        """Returns whether all is done."""
        memory = self._memory
        if self._cards and self._reads_cards and not memory.has_hidden_cards:
            await self._rewrite(purge.rewrite_records(self._journal.database, self._cards.hide))
            memory.has_hidden_cards = True
            self._remember()
        elif self._reads_cards and not self._file.exists():
            self._remember()
        if retention := self._retention:
            await self._prune(max(retention.before_s, self._host.now().wall_s - retention.keep_s))
            self._retention = None if self._retention == retention else self._retention
            self.report(Forgotten((), retention.id))
        if memory.unfinished:
            await self._erase([memory.erasures[each] for each in memory.unfinished])
        return not memory.unfinished

    async def _erase(self, erasures: list[Erasure]) -> None:
        eraser, was_begun, self._is_begun = Eraser(erasures, self._cards), self._is_begun, True
        if not was_begun:
            self._remember()
        is_whole = self._forget_in_memory(eraser, was_begun)
        if is_whole or not was_begun:
            if self._journal.is_withdrawn:
                self._forget_pushes()
                with self._watchdog.extended(LONGEST_REBUILD_S):
                    purge.delete_everything(self._journal.database)
            await self._rewrite(purge.blank_records(self._journal.database, self._device, eraser))
            purge.delete_damaged_copies(self._journal_file)
        if is_whole:
            self._memory.unfinished -= {each.id for each in erasures}
            self._remember()
            self._report(erasures)
            self.on_progress()

    def _forget_in_memory(self, eraser: Eraser, was_begun: bool) -> bool:
        if self._journal.is_withdrawn:
            return True
        if names := eraser.names_in(self._node.core.state):
            self._host.post(Erased(tuple(sorted(names))))
            if was_begun:
                return False
        # Not in the same round: a charger's answer to the cancelled reservation will repeat the names.
        return (self._others is None or self._others.forget(eraser)) and not names

    async def _rewrite(self, steps: Iterator[None]) -> None:
        """The saved state and the replay log go too, since they hold the same as the records."""
        await self._in_steps(steps)
        self._node.save_state(self._host.now())
        self._journal.replay.break_off()
        with self._watchdog.extended(LONGEST_REBUILD_S):
            purge.delete_replay_log(self._journal.database)
            self._finish(rebuild=True)

    async def _prune(self, before_s: float) -> None:
        await self._in_steps(purge.prune(self._journal.database, before_s))
        self._journal.replay.skip()  # With a checkpoint each day, the next pruning takes only one day.
        purge.delete_damaged_copies(self._journal_file, before_s)
        if self._others:
            self._others.prune(before_s)
        self._finish(rebuild=False)

    async def _in_steps(self, steps: Iterator[None]) -> None:
        self._node.flush(self._host.now())
        for _ in steps:
            await asyncio.sleep(0)

    def _finish(self, *, rebuild: bool) -> None:
        self._journal.recount()
        if self._journal.is_failing or not self._journal.has_file:
            raise OSError("the journal cannot be written")
        leave_no_trace(self._journal.database, rebuild=rebuild)

    def _public_key_of(self, device: str) -> bytes:
        if (credentials := self._credentials) is None:
            return b""
        if device == self._device:  # A vehicle's roster lists no vehicles.
            return credentials.scheme.public_key(credentials.private_key)
        member = credentials.roster.members.get(device)
        return member.key if member else b""

    def _follow_memory(self) -> None:
        self._every = Eraser(self._memory.erasures.values(), self._cards)
        if self.is_erased(self._device) and not self._journal.is_withdrawn:
            self._journal.withdraw()
            _log.warning(WITHDRAWN)

    def _remember(self) -> None:
        write_whole(self._file, msgspec.msgpack.encode(self._memory))

    def _report(self, erasures: Sequence[Erasure]) -> None:
        for first in range(0, len(erasures), ERASURES_PER_MESSAGE):
            some = tuple(erasures[first : first + ERASURES_PER_MESSAGE])
            self.report(Forgotten(some, cleared=tuple(each.id for each in some if each.id in self.cleared)))
