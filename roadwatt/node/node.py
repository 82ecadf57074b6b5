"""Joins a core, its logbook and its links. Cores say `COORDINATOR`, and here that gets its zone's id."""

import functools
import math
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Protocol

import msgspec

from roadwatt.agent_config import AgentConfig
from roadwatt.core import Action, Core, Event, LinkUp, Listen, Now, Received, Role, Send
from roadwatt.envelope import Envelope, UnreadableError
from roadwatt.geo import Position
from roadwatt.journal.packing import pack, unpack
from roadwatt.journal.statistics import ClockStatistics, LinkStatistics
from roadwatt.journal.writer import Journal
from roadwatt.messages import (
    COORDINATOR,
    Advert,
    AnyMessage,
    Challenge,
    Delivered,
    Forgotten,
    PackedUpload,
    RosterPart,
    Stamp,
    Stored,
    Upload,
    ZoneLeft,
)
from roadwatt.node.decider import Decider
from roadwatt.node.intake import Archive, Intake
from roadwatt.node.logbook import Logbook
from roadwatt.privacy.cards import CardKey
from roadwatt.radio.budget import DataBudget
from roadwatt.radio.links import RADIO, Carrier, Links
from roadwatt.records import Alarm, Record, RosterTaken, Started, ZoneEntered
from roadwatt.trust.advert_age import OLD_S, AdvertClock
from roadwatt.trust.guard import Credentials, Guard, RefusedError
from roadwatt.trust.members import DeviceRole
from roadwatt.trust.roster import BadRosterError
from roadwatt.trust.roster_exchange import RosterExchange
from roadwatt.trust.zones import Whereabouts

REFUSAL_ALARM_INTERVAL_S = 3600.0
ROSTER_BEHIND = (
    "'{}' had a newer roster, which now holds here; run `roadwatt trial restore` again, so that the broker"
    " too refuses what it revokes"
)

Attendant = Callable[[str, Stamp, AnyMessage, bool], bool]
"""Sees each accepted message: its sender, its stamp, and whether it came by radio. True keeps it from the
core."""


class Screen(Protocol):
    """What a node asks of its device's erasures."""

    def is_erased(self, sender: str) -> bool: ...

    def blank_text(self, text: str) -> str: ...

    def hear(self, sender: str, message: AnyMessage) -> bool:
        """Whether the message goes no further."""

    def link_up(self) -> None: ...


class Outside(Carrier, Protocol):
    """What a node needs of its host, real or simulated: links, subscriptions and its role's actions."""

    def listen(self, zones: Sequence[str]) -> None:
        """To what is sent to everyone in these zones, and in no other."""

    def roam(self) -> None:
        """From now on, take this device's messages from every zone."""

    def perform(self, action: Action) -> None:
        """Carry out an action that only this role has. A result comes back through `Node.post`."""


class Node:
    """One agent without its I/O: a core with its journal, its message security and its links."""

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
        cards: CardKey | None = None,
        archive: Archive | None = None,
        on_received: Callable[[str, Stamp], object] | None = None,
        on_decisions: Callable[[bytes], object] | None = None,
    ) -> None:
        self._device, self._role, self._setup = device, role, setup
        self._is_vehicle = is_vehicle = role.name == "obu"
        self._journal, self._outside = journal, outside
        self._cellular, self._is_frugal = config.cellular, bool(config.cellular or config.radio)
        self._logbook = Logbook(journal, config, is_vehicle=is_vehicle, has_store=archive is not None)
        self._uploader = self._logbook.uploader
        self._decider = Decider(role, setup, self._logbook, self._act, on_decisions, cards)
        self._intake = Intake(archive, self._send, cards) if archive else None
        self.whereabouts = Whereabouts(config.zone, roams=role.roams(setup))
        self._links = Links(
            device, config, journal.boot, outside, self.whereabouts, credentials, is_vehicle=is_vehicle
        )
        self._advert_clock = AdvertClock(journal.boot)
        self._link_statistics, self._clock_statistics = LinkStatistics(), ClockStatistics()
        self._credentials, self._on_received = credentials, on_received
        self._guard = Guard(device, config.zone, journal.boot, credentials, self._links.send)
        self._rosters = RosterExchange(credentials, is_vehicle=is_vehicle) if credentials else None
        self.attendant: Attendant | None = None
        self.screen: Screen | None = None
        self._is_listening = False
        self._refused = 0
        self._refusal_alarm_due_s = -math.inf

    def boot(self, now: Now) -> None:
        if (cellular := self._cellular) and cellular.monthly_mb:
            self._links.budget = self._logbook.budget = DataBudget(
                cellular.monthly_mb, cellular.keepalive_s, self._journal.budget(), now
            )
        digest = self._decider.setup_digest
        self.log(Started(self._role.name, software_version(), digest, self.whereabouts.zone), now)
        if self._role.describe:
            self.log(self._role.describe(self._setup), now)
        self._read_zones()
        if self._links.post:
            self._listen(True)
        self._decider.boot(now)

    @property
    def core(self) -> Core:
        """To look at. Events go through `post`."""
        return self._decider.core

    @property
    def budget(self) -> DataBudget | None:
        return self._links.budget

    @property
    def due_s(self) -> float:
        """When `advance` next has something to do."""
        return min(
            self._logbook.flush_due_s,
            self._intake.due_s if self._intake else math.inf,
            self._uploader.due_s,
            self._links.due_s,
            *self._decider.timers.values(),
        )

    @property
    def has_backlog(self) -> bool:
        """Whether any record still waits for the store's acknowledgement."""
        return self._logbook.has_backlog

    def advance(self, now: Now) -> None:
        self._decider.fire_timers(now)
        if self._links.advance(now.mono_s):
            self._start_over(now)
        if self._intake and self._intake.due_s <= now.mono_s:
            self._intake.commit(now)
        if self._logbook.flush_due_s <= now.mono_s:
            self.flush(now)
        if self._uploader.due_s <= now.mono_s:
            self._upload(now)

    def post(self, event: Event, now: Now) -> None:
        self._decider.post(event, now)

    def tell_coordinator(self, message: AnyMessage, now: Now) -> None:
        self._send(self.whereabouts.coordinator, message, now)

    def tell(self, device: str, message: AnyMessage, now: Now) -> None:
        self._send(device, message, now)

    def save_state(self, now: Now) -> None:
        """Anew, if its core saves any."""
        if self._journal.has_saved_state:
            self._decider.save(now)
        self.flush(now)

    def link_up(self, now: Now) -> None:
        self._links.set_broker(True, now.mono_s)
        self._start_over(now)

    def link_down(self, now: Now) -> None:
        self._links.set_broker(False, now.mono_s)

    def locate(self, position: Position, now: Now) -> None:
        self._links.locate(position, now.mono_s)
        coordinator = self.whereabouts.coordinator
        if self.whereabouts.locate(position):
            self._follow_zones(coordinator, now)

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
            may_bridge = self._credentials is None or self._role_of(link_sender) in ("rsu", "station")
            self._open(data, link_sender, link_sender if may_bridge else None, now)

    def take_roster(self, data: bytes, now: Now) -> None:
        try:
            if self._rosters and self._rosters.take(data):
                self._roster_taken(now)
        except BadRosterError as error:
            self.log(Alarm("roster_refused", f"the roster's file cannot be used: {error}"), now)

    def log(self, record: Record, now: Now) -> None:
        self._logbook.log(record, now)

    def flush(self, now: Now) -> None:
        self._logbook.flush(now)

    def upload_now(self, now: Now) -> None:
        """One batch of records, without waiting for its turn."""
        self.flush(now)
        self._upload(now)

    def close(self, now: Now) -> None:
        self.flush(now)
        if self._intake:
            self._upload(now)
            self.flush(now)

    def _role_of(self, device: str) -> DeviceRole | None:
        member = self._credentials.roster.members.get(device) if self._credentials else None
        return member.role if member else None

    def _open(self, data: bytes, link_sender: str, way: str | None, now: Now) -> None:
        self._guard.wall_s = self._advert_clock.wall_s(now)
        try:
            data = self._links.decrypt(data, way, now.mono_s)
            if (heard := self._guard.open(data, now.mono_s)) is None:
                return
            envelope, message, is_settled = heard
            if envelope.sender == self.whereabouts.coordinator:
                self._advert_clock.hear_coordinator(envelope, message, now)
            if not is_settled:
                self._statistics(envelope.sender, envelope.stamp, now)
                self._take(envelope, message, data, now)
        except (RefusedError, BadRosterError, UnreadableError) as error:
            self._refuse(link_sender, str(error), now)

    def _take(self, envelope: Envelope, message: AnyMessage, data: bytes, now: Now) -> None:
        sender, links = envelope.sender, self._links
        # These may be old, and so say nothing of where their sender is now.
        by_radio = not isinstance(message, Advert | Challenge) and links.accept(sender)
        if by_radio and not isinstance(message, Delivered):
            self._send(sender, Delivered(envelope.stamp), now)
        is_own_coordinator = sender == self.whereabouts.coordinator
        age_s = self._advert_clock.age_s(envelope, now) if isinstance(message, Advert) else 0.0
        if isinstance(message, Advert) and not self._is_advert_of_use(envelope, age_s):
            return
        # A coordinator is behind only after a restore. A vehicle's copy is of no use to it.
        if self._rosters and (self._intake or (is_own_coordinator and not self._is_vehicle)):
            for part in self._rosters.parts_for(envelope, now.mono_s):
                self._send(sender, part, now)
        is_any_coordinator = is_own_coordinator or self._role_of(sender) == "coordinator"
        # The zone that a vehicle has left still acknowledges its records, but commands it no more.
        if is_any_coordinator and not (is_own_coordinator or isinstance(message, Stored | Delivered)):
            return
        name = COORDINATOR if is_own_coordinator else sender
        if self.screen and self.screen.hear(name, message):
            return
        if self.attendant and self.attendant(name, envelope.stamp, message, by_radio):
            return
        match message:
            case Upload() | PackedUpload():
                upload = unpack(message) if isinstance(message, PackedUpload) else message
                if self._intake:
                    self._intake.take(sender, upload, now)
            case Delivered(stamp):
                if (took_s := stamp.age_s(self._journal.boot, now.mono_s)) < math.inf:
                    links.delivered(sender, stamp.sequence, took_s)
            case Advert() if links.post:
                links.post.keep_advert(sender, message, data)
            case Stored():
                if is_any_coordinator:
                    self._logbook.acknowledge(message, now)
            case RosterPart():
                if self._rosters and self._rosters.take_part(message):
                    self._roster_taken(now)
                    if self._intake:
                        self.log(Alarm("roster_behind", ROSTER_BEHIND.format(sender)), now)
            case Challenge():
                # The coordinator has restarted, and has heard nothing of ours since.
                if is_own_coordinator:
                    self._start_over(now)
            case _:
                if self._on_received:
                    self._on_received(sender, envelope.stamp)
                round_trip_s = links.round_trip_s(sender) if by_radio else None
                self.post(Received(name, envelope.stamp, message, by_radio, round_trip_s, age_s), now)

    def _is_advert_of_use(self, advert: Envelope, age_s: float | None) -> bool:
        """An old one still tells a vehicle where a station is. A coordinator would show it as news."""
        if self._intake and age_s is not None and age_s > OLD_S:
            return False
        return self._advert_clock.is_newest(advert, age_s)

    def _start_over(self, now: Now) -> None:
        self._uploader.link_up(now.mono_s)
        self.post(LinkUp(), now)
        if self.screen:
            self.screen.link_up()

    def _roster_taken(self, now: Now) -> None:
        assert self._credentials
        self.log(RosterTaken(self._credentials.roster.number), now)
        coordinator = self.whereabouts.coordinator
        if self._read_zones():
            self._follow_zones(coordinator, now)

    def _read_zones(self) -> bool:
        if self._credentials is None:
            return False
        roster = self._credentials.roster
        has_changed = self.whereabouts.take_roster(roster.members, roster.zones)
        if self._is_vehicle and self.whereabouts.has_neighbours:
            self._outside.roam()
        return has_changed

    def _follow_zones(self, coordinator_before: str, now: Now) -> None:
        """The store is shared, so a handover needs no more than that the new coordinator hears everything
        anew: the need, and the records that nobody has acknowledged."""
        self._listen(self._is_listening)
        if (zone := self.whereabouts.zone) != self._guard.zone:
            if self._role_of(coordinator_before):
                self._send(coordinator_before, ZoneLeft(zone), now)
            self._guard.zone = zone
            if not self._role.is_private(self.core.state, None):
                self.log(ZoneEntered(zone), now)
            self._start_over(now)

    def _listen(self, on: bool) -> None:
        self._is_listening = on
        self._outside.listen(self.whereabouts.nearby if on else ())

    def _upload(self, now: Now) -> None:
        if upload := self._uploader.next_upload(now.mono_s):
            if not self._intake:
                message = pack(upload) if self._is_frugal else upload
                tests_link = bool(upload.entries) and not self._links.holds_back(message, now.mono_s)
                self.tell_coordinator(message, now)
                if tests_link and (change := self._link_statistics.uploading(now.mono_s)):
                    self.log(change, now)
            elif stored := self._intake.archive([(self._device, upload)]):
                self._logbook.acknowledge(stored[0], now)

    def _statistics(self, sender: str, stamp: Stamp, now: Now) -> None:
        if self.screen and self.screen.is_erased(sender):
            return
        if sender == self.whereabouts.coordinator:
            if change := self._link_statistics.answered(now.mono_s):
                self.log(change, now)
        elif self._intake and (clock := self._clock_statistics.hear(sender, stamp, now.mono_s)):
            self.log(clock, now)
            # A device with nothing to upload must still learn that the store was restored.
            self._intake.take(sender, Upload([]), now)

    def _act(self, action: Action, now: Now) -> None:
        if isinstance(action, Send):
            receiver = self.whereabouts.coordinator if action.receiver == COORDINATOR else action.receiver
            self._send(receiver, action.message, now)
        elif isinstance(action, Listen):
            self._links.listen(action.on)
            self._listen(action.on)
        else:
            self._outside.perform(action)

    def _send(self, receiver: str, message: AnyMessage, now: Now) -> None:
        if self._journal.is_withdrawn and not isinstance(message, Forgotten | Delivered):
            return
        had_held_back = self._links.has_held_back
        self._guard.wall_s = self._advert_clock.wall_s(now)
        self._guard.send(receiver, message, now.mono_s)
        if self._links.has_held_back and not had_held_back:
            self.log(Alarm("cellular_budget", "the budget runs low, so the log waits on the device"), now)

    def _refuse(self, sender: str, cause: str, now: Now) -> None:
        self._refused += 1
        if now.mono_s >= self._refusal_alarm_due_s:
            self._refusal_alarm_due_s = now.mono_s + REFUSAL_ALARM_INTERVAL_S
            text = f"{self._refused} refused so far; the last, from {sender[:40]!r}: {cause[:200]}"
            self.log(Alarm("message_refused", self.screen.blank_text(text) if self.screen else text), now)


@functools.cache
def software_version() -> str:
    return version("roadwatt")
