"""One boot of one agent: its core, timers, journal and envelopes.

The field's runtime and the simulator both drive a Node, and differ only in their clock and their `Outside`.
"""

import functools
import hashlib
import logging
import math
from collections import deque
from collections.abc import Callable
from importlib.metadata import version
from typing import Protocol

import msgspec

from roadwatt.agent_config import AgentConfig
from roadwatt.core import (
    Action,
    Booted,
    Core,
    Event,
    LinkUp,
    Listen,
    Log,
    Now,
    Received,
    Role,
    Save,
    Send,
    SetTimer,
    TimerFired,
)
from roadwatt.envelope import Envelope, UnreadableError
from roadwatt.geo import Position
from roadwatt.journal.layout import Saved, Step
from roadwatt.journal.packing import pack, unpack
from roadwatt.journal.uploader import MAX_BATCH_BYTES, RADIO_BATCH_BYTES, Uploader
from roadwatt.journal.witnesses import ClockWitness, LinkWitness
from roadwatt.journal.writer import Journal
from roadwatt.messages import (
    COORDINATOR,
    Advert,
    AnyMessage,
    Challenge,
    Delivered,
    PackedUpload,
    RosterPart,
    Stamp,
    Stored,
    Upload,
)
from roadwatt.radio.budget import DataBudget
from roadwatt.radio.links import RADIO, Carrier, Links
from roadwatt.records import Alarm, Record, RosterTaken, Started
from roadwatt.trust.guard import Credentials, Guard, RefusedError
from roadwatt.trust.roster import BadRosterError
from roadwatt.trust.roster_exchange import RosterExchange

# Steps that decided nothing can wait, so that a parked car does not wear out its card.
IDLE_FLUSH_S = 300.0
REFUSAL_ALARM_INTERVAL_S = 3600.0

_encode = msgspec.msgpack.Encoder().encode
_log = logging.getLogger(__name__)

Archive = Callable[[list[tuple[str, Upload]]], list[Stored]]
"""Commits devices' records together, and acknowledges each upload. If it could not, it acknowledges none."""
MAX_UPLOADS_PER_COMMIT = 200

Attendant = Callable[[Envelope, AnyMessage, bool], bool]
"""Sees each accepted message, and whether it came by radio. True keeps it from the core."""


class Outside(Carrier, Protocol):
    def listen(self, on: bool) -> None: ...

    def perform(self, action: Action) -> None:
        """Carry out an action that only this role has. A result comes back through `Node.post`."""


def decisions_in(actions: list[Action]) -> list[Action]:
    """What replay compares: all that shows outside the agent."""
    return [action for action in actions if not isinstance(action, SetTimer | Save)]


class Node:
    def __init__(
        self,
        device: str,
        role: Role,
        setup: msgspec.Struct,
        config: AgentConfig,
        journal: Journal,
        outside: Outside,
        *,
        credentials: Credentials | None = None,
        archive: Archive | None = None,
        on_received: Callable[[str, Stamp], object] | None = None,
        on_decisions: Callable[[bytes], object] | None = None,
    ) -> None:
        self._device, self._role, self._setup = device, role, setup
        self._flush_interval_s = config.journal.flush_interval_s
        self._journal, self._outside = journal, outside
        self._archive, self._on_decisions = archive, on_decisions
        self._cellular, self._is_frugal = config.cellular, bool(config.cellular or config.radio)
        self._uploader = Uploader(
            journal,
            max(config.journal.upload_interval_s, config.cellular.batch_s if config.cellular else 0),
            RADIO_BATCH_BYTES if config.radio and role.name == "obu" else MAX_BATCH_BYTES,
            is_remote=archive is None,
        )
        self._links = Links(device, config, journal.boot, outside, is_vehicle=role.name == "obu")
        self._link_witness, self._clock_witness = LinkWitness(), ClockWitness()
        self._timers: dict[str, float] = {}
        self._flush_due_s = self._store_due_s = math.inf
        self._unstored: list[tuple[str, Upload]] = []
        self._has_urgent_record = False
        self._events: deque[Event] = deque()
        self._credentials, self._on_received = credentials, on_received
        self._guard = Guard(device, config.zone, journal.boot, credentials, self._links.send)
        self._rosters = RosterExchange(credentials, is_vehicle=role.name == "obu") if credentials else None
        self.attendant: Attendant | None = None
        self._refused = 0
        self._refusal_alarm_due_s = -math.inf

    def boot(self, now: Now) -> None:
        if (cellular := self._cellular) and cellular.monthly_mb:
            self._links.budget = DataBudget(
                cellular.monthly_mb, cellular.keepalive_s, self._journal.budget(), now
            )
        if self._links.post:
            self._outside.listen(True)
        self._setup_digest = hashlib.sha256(_encode(self._setup)).hexdigest()[:16]
        self.log(Started(self._role.name, software_version(), self._setup_digest), now)
        if self._role.describe:
            self.log(self._role.describe(self._setup), now)
        state, shift_s = self._restore(now)
        self._core = self._role.make_core(self._setup, state)
        self.post(Booted(self._journal.boot, shift_s), now)

    @property
    def core(self) -> Core:
        """To look at. Events go through `post`."""
        return self._core

    @property
    def budget(self) -> DataBudget | None:
        return self._links.budget

    @property
    def due_s(self) -> float:
        """When `advance` next has something to do."""
        return min(
            self._flush_due_s,
            self._store_due_s,
            self._uploader.due_s,
            self._links.due_s,
            *self._timers.values(),
        )

    @property
    def has_backlog(self) -> bool:
        """Whether any record still waits for the store's acknowledgement."""
        return self._journal.has_unflushed or self._uploader.due_s < math.inf

    def advance(self, now: Now) -> None:
        while self._timers:
            name = min(self._timers, key=self._timers.__getitem__)
            if self._timers[name] > now.mono_s:
                break
            del self._timers[name]
            self.post(TimerFired(name), now)
        if self._links.advance(now.mono_s):
            self._start_over(now)
        if self._store_due_s <= now.mono_s:
            self._store(now)
        if self._flush_due_s <= now.mono_s:
            self.flush(now)
        if self._uploader.due_s <= now.mono_s:
            self._upload(now)

    def post(self, event: Event, now: Now) -> None:
        """An event posted while another is being handled waits its turn."""
        self._events.append(event)
        if len(self._events) > 1:
            return
        while self._events:
            self._handle(self._events[0], now)
            self._events.popleft()

    def tell_coordinator(self, message: AnyMessage, now: Now) -> None:
        self._send(COORDINATOR, message, now)

    def link_up(self, now: Now) -> None:
        self._links.set_broker(True, now.mono_s)
        self._start_over(now)

    def link_down(self, now: Now) -> None:
        self._links.set_broker(False, now.mono_s)

    def locate(self, position: Position) -> None:
        self._links.locate(position)

    def hear(self, datagram: bytes, now: Now) -> None:
        """From the radio."""
        for data in self._links.hear(datagram, now.mono_s):
            self._open(data, RADIO, RADIO, now)

    def receive(self, data: bytes, link_sender: str, now: Now) -> None:
        """`link_sender` is who the link says that it came from, which may be a relay."""
        links = self._links
        if links.budget:
            links.budget.spend(len(data), now.mono_s)
        if not (links.post and links.post.passes_on(data, link_sender, now.mono_s)):
            self._open(data, link_sender, link_sender if self._may_bridge(link_sender) else None, now)

    def take_roster(self, data: bytes, now: Now) -> None:
        try:
            if self._rosters and self._rosters.take(data):
                self._log_roster(now)
        except BadRosterError as error:
            self.log(Alarm("roster_refused", f"the roster's file cannot be used: {error}"), now)

    def log(self, record: Record, now: Now) -> None:
        self._journal.append(record, now)
        self._flush_soon(now)
        if isinstance(record, Alarm):
            self._has_urgent_record = True
            _log.warning("%s: %s", record.name, record.text)

    def flush(self, now: Now) -> None:
        had_records = self._journal.has_unflushed
        self._flush_due_s = math.inf
        if self._links.budget:
            self._journal.save_budget(self._links.budget.balance(now))
        if not self._journal.flush(now):
            self._flush_soon(now)
        if had_records:
            # Batching saves a link's bytes, and the store's own agent has no link in between.
            is_urgent = self._has_urgent_record or self._archive is not None
            self._uploader.records_flushed(now.mono_s, urgent=is_urgent)
            self._has_urgent_record = False

    def close(self, now: Now) -> None:
        self.flush(now)
        if self._archive:
            self._upload(now)
            self.flush(now)

    def _may_bridge(self, device: str) -> bool:
        if self._credentials is None:
            return True
        member = self._credentials.roster.members.get(device)
        return member is not None and member.role in ("rsu", "station")

    def _open(self, data: bytes, link_sender: str, way: str | None, now: Now) -> None:
        self._links.arriving(way, now.mono_s)
        try:
            if heard := self._guard.open(data, now.mono_s):
                self._witness(heard[0].sender, heard[0].stamp, now)
                self._take(*heard, data, now)
        except (RefusedError, BadRosterError, UnreadableError) as error:
            self._refuse(link_sender, str(error), now)

    def _take(self, envelope: Envelope, message: AnyMessage, data: bytes, now: Now) -> None:
        sender, links = envelope.sender, self._links
        # These may be old, and so say nothing of where their sender is now.
        by_radio = not isinstance(message, Advert | Challenge) and links.accept(sender)
        if by_radio and not isinstance(message, Delivered):
            self._send(sender, Delivered(envelope.stamp), now)
        if self._rosters and self._device == COORDINATOR:
            for part in self._rosters.parts_for(envelope, now.mono_s):
                self._send(sender, part, now)
        if self.attendant and self.attendant(envelope, message, by_radio):
            return
        match message:
            case Upload() | PackedUpload():
                upload = unpack(message) if isinstance(message, PackedUpload) else message
                self._store_soon(sender, upload, now)
            case Delivered(stamp):
                if (age_s := stamp.age_s(self._journal.boot, now.mono_s)) < math.inf:
                    links.delivered(sender, stamp.sequence, age_s)
            case Advert() if links.post:
                links.post.keep_advert(sender, message, data)
            case Stored():
                if sender == COORDINATOR:
                    self._acknowledge(message, now)
            case RosterPart():
                if self._rosters and self._rosters.take_part(message):
                    self._log_roster(now)
            case Challenge():
                # The coordinator has restarted, and has heard nothing of ours since.
                if sender == COORDINATOR:
                    self._start_over(now)
            case _:
                if self._on_received:
                    self._on_received(sender, envelope.stamp)
                round_trip_s = links.round_trip_s(sender) if by_radio else None
                self.post(Received(sender, envelope.stamp, message, by_radio, round_trip_s), now)

    def _start_over(self, now: Now) -> None:
        self._uploader.link_up(now.mono_s)
        self.post(LinkUp(), now)

    def _log_roster(self, now: Now) -> None:
        assert self._credentials
        self.log(RosterTaken(self._credentials.roster.number), now)

    def _upload(self, now: Now) -> None:
        if upload := self._uploader.next_upload(now.mono_s):
            if not self._archive:
                self._send(COORDINATOR, pack(upload) if self._is_frugal else upload, now)
                if upload.entries and (change := self._link_witness.uploading(now.mono_s)):
                    self.log(change, now)
            elif stored := self._archive([(self._device, upload)]):
                self._acknowledge(stored[0], now)

    def _store_soon(self, sender: str, upload: Upload, now: Now) -> None:
        """Uploads that are waiting together share one commit, so a busy store waits less for its disk."""
        if self._archive:
            self._unstored.append((sender, upload))
            self._store_due_s = now.mono_s
            if len(self._unstored) >= MAX_UPLOADS_PER_COMMIT:
                self._store(now)

    def _store(self, now: Now) -> None:
        assert self._archive
        uploads, self._unstored, self._store_due_s = self._unstored, [], math.inf
        for (sender, _), stored in zip(uploads, self._archive(uploads), strict=False):
            self._send(sender, stored, now)

    def _witness(self, sender: str, stamp: Stamp, now: Now) -> None:
        if sender == COORDINATOR:
            if change := self._link_witness.answered(now.mono_s):
                self.log(change, now)
        elif self._archive and (clock := self._clock_witness.hear(sender, stamp, now.mono_s)):
            self.log(clock, now)
            # A device with nothing to upload must still learn that the store was restored.
            self._store_soon(sender, Upload([]), now)

    def _restore(self, now: Now) -> tuple[msgspec.Struct | None, float]:
        try:
            if saved := self._journal.saved():
                downtime_s = max(0.0, now.wall_s - saved.wall_s)
                state = msgspec.msgpack.decode(saved.state, type=self._role.state_type)
                return state, now.mono_s - saved.mono_s - downtime_s
        except msgspec.DecodeError as error:
            self.log(Alarm("state_damaged", f"starting without the saved state: {error}"), now)
        return None, 0.0

    def _handle(self, event: Event, now: Now) -> None:
        replay = self._journal.replay
        if replay.is_kept and replay.wants_checkpoint:
            replay.checkpoint(self._setup_digest, _encode(self._setup), _encode(self._core.state))
        actions: list[Action] = []
        try:
            actions = self._core.handle(event, now)
        finally:
            # Also if the core failed: replaying this event is how its fault will be found.
            decisions = decisions_in(actions)
            if replay.is_kept:
                replay.add(Step(*now, msgspec.Raw(_encode(event)), msgspec.Raw(_encode(decisions))))
                self._flush_due_s = min(self._flush_due_s, now.mono_s + IDLE_FLUSH_S)
                if decisions:
                    self._flush_soon(now)
        if decisions and self._on_decisions:
            self._on_decisions(_encode(decisions))
        if actions:
            self._carry_out(actions, now)

    def _carry_out(self, actions: list[Action], now: Now) -> None:
        outward: list[Action] = []
        must_save = False
        for action in actions:
            if isinstance(action, SetTimer):
                self._timers.pop(action.name, None)
                if action.at_s is not None:
                    self._timers[action.name] = action.at_s
            elif isinstance(action, Log):
                self.log(action.record, now)
            elif isinstance(action, Save):
                must_save = True
            else:
                outward.append(action)
        if must_save:
            self._journal.save(Saved(*now, msgspec.Raw(_encode(self._core.state))))
            self.flush(now)
        for action in outward:
            if isinstance(action, Send):
                self._send(action.receiver, action.message, now)
            elif isinstance(action, Listen):
                self._links.listen(action.on)
                self._outside.listen(action.on)
            else:
                self._outside.perform(action)

    def _send(self, receiver: str, message: AnyMessage, now: Now) -> None:
        had_held_back = self._links.has_held_back
        self._guard.send(receiver, message, now.mono_s)
        if self._links.has_held_back and not had_held_back:
            self.log(Alarm("cellular_budget", "the budget runs low, so the log waits on the device"), now)

    def _acknowledge(self, stored: Stored, now: Now) -> None:
        self._uploader.stored(stored, now.mono_s)
        self._flush_soon(now)

    def _flush_soon(self, now: Now) -> None:
        self._flush_due_s = min(self._flush_due_s, now.mono_s + self._flush_interval_s)

    def _refuse(self, sender: str, cause: str, now: Now) -> None:
        self._refused += 1
        if now.mono_s >= self._refusal_alarm_due_s:
            self._refusal_alarm_due_s = now.mono_s + REFUSAL_ALARM_INTERVAL_S
            text = f"{self._refused} refused so far; the last, from {sender[:40]!r}: {cause[:200]}"
            self.log(Alarm("message_refused", text), now)


@functools.cache
def software_version() -> str:
    return version("roadwatt")
