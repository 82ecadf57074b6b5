"""Joins a Node to a real clock, link, journal file and drivers."""

import asyncio
import contextlib
import math
import secrets
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from roadwatt.agent_config import AgentConfig, check_links
from roadwatt.config import beside
from roadwatt.core import Action, Core, Event, Now, Role, Stopping
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.journal.opening import open_journal
from roadwatt.journal.writer import Journal
from roadwatt.messages import AnyMessage
from roadwatt.node import Archive, Attendant, Node
from roadwatt.radio.budget import MESSAGE_OVERHEAD_BYTES
from roadwatt.records import Alarm, AlarmEnded, Record
from roadwatt.runtime.clocks import Progress, choose_clock
from roadwatt.runtime.forgetting import Forgetting, OtherCopies
from roadwatt.runtime.inbox import Inbox, Lane, lane_of
from roadwatt.runtime.last_records import upload_last_records
from roadwatt.runtime.mqtt import MqttLink, tls_context
from roadwatt.runtime.pushes import Updating
from roadwatt.runtime.services import Driver, Services
from roadwatt.runtime.system_log import log_to_system
from roadwatt.runtime.udp import UdpLink
from roadwatt.runtime.watchdog import Watchdog
from roadwatt.text import read_bytes
from roadwatt.trust.card_files import own_card_key, shared_card_key
from roadwatt.trust.files import load_credentials, roster_cache
from roadwatt.trust.members import Member
from roadwatt.trust.roster import MAX_BYTES as MAX_ROSTER_BYTES
from roadwatt.trust.roster import Roster
from roadwatt.updates.starting import START_AGAIN

ROSTER_CHECK_S = 2.0
OVERLOAD_ALARM_INTERVAL_S = 60.0


class Runtime:
    """The process that runs one agent on a real clock, MQTT link and journal.

    It is the drivers' `DriverHost` and the node's `Outside`.
    """

    def __init__(
        self, device: str, role: Role, setup: msgspec.Struct, config: AgentConfig, config_file: Path
    ) -> None:
        check_links(device, config, config_file)
        self._config_file = config_file
        self._credentials = None
        if config.trust:
            cache = beside(config_file, roster_cache(config))
            self._credentials = load_credentials(device, config.zone, config.trust, config_file, cache)
        self._device, self._role, self._setup, self._config = device, role, setup, config
        self._clock, self._watchdog = choose_clock(), Watchdog()
        self.card_key = None if role.name == "obu" else shared_card_key(config_file.parent)
        if role.hide_cards and not self.card_key:
            self.card_key = own_card_key(beside(config_file, config.journal.file))
        tls = tls_context(config.broker.tls, config_file) if config.broker.tls else None
        broker, idle_s = config.broker, config.cellular.idle_keepalive_s if config.cellular else 0
        if config.cellular:
            broker = msgspec.structs.replace(broker, keepalive_s=config.cellular.keepalive_s)
        self._link = MqttLink(
            broker,
            config.zone,
            device,
            self._link_came_up,
            self._data_arrived,
            tls,
            self._link_went_down,
            idle_s,
        )
        self._radio = UdpLink(config.radio, self._datagram_arrived) if config.radio else None
        self._drops_told = 0
        self._overload_alarm_due_s = -math.inf
        self._received = 0
        self._is_coordinator = self._stands_by = role.name == "coordinator"
        self._wake_s = math.inf
        self._cancel_wake: Callable[[], None] = lambda: None
        self._starts_again = False
        self._heard = asyncio.Event()

    def run(
        self,
        perform: Callable[[Action], None],
        drivers: list[Driver],
        *,
        archive: Archive | None = None,
        is_busy: Callable[[], bool] = lambda: False,
        position: Position | None = None,
        attendant: Attendant | None = None,
        updating: Updating | None = None,
        other_copies: OtherCopies | None = None,
    ) -> int:
        """Until SIGTERM or SIGINT. A fault in the core or a driver ends the process, for a clean restart."""
        log_to_system(self._device, lambda: self.members)
        self._perform, self._is_busy = perform, is_busy
        journal_file = beside(self._config_file, self._config.journal.file)
        with open_journal(journal_file, self._device, self._role.name) as (database, alarms):
            journal = Journal(database, self._config.journal, boot=secrets.randbits(64) - 2**63)
            self._journal, journal.has_lost_state = journal, bool(alarms)
            self._node = Node(
                self._device,
                self._role,
                self._setup,
                self._config,
                journal,
                self,
                credentials=self._credentials,
                cards=self.card_key,
                archive=archive,
            )
            self._node.attendant = attendant
            self._services = Services(
                self._device,
                self._role,
                self._config,
                self._config_file,
                journal,
                self._node,
                self,
                self._watchdog,
                credentials=self._credentials,
                cards=self.card_key,
                updating=updating or Updating(),
                other_copies=other_copies,
            )
            try:
                asyncio.run(self._main([*drivers, *self._services.drivers], alarms, position))
            finally:
                self._node.close(self.now())
        return START_AGAIN if self._starts_again and not self._watchdog.is_stopping else 0

    @property
    def core(self) -> Core:
        return self._node.core

    @property
    def forgetting(self) -> Forgetting:
        return self._services.forgetting

    @property
    def members(self) -> dict[str, Member] | None:
        """Of the roster in force."""
        return self._credentials.roster.members if self._credentials else None

    @property
    def is_broker_up(self) -> bool:
        return self._link.is_up

    def tell_coordinator(self, message: AnyMessage) -> None:
        self._enter(self._node.tell_coordinator, message)

    def tell(self, device: str, message: AnyMessage) -> None:
        self._enter(self._node.tell, device, message)

    @property
    def is_installing(self) -> bool:
        """Whether new software is being installed or tried."""
        return self._services.is_installing

    def start_again(self) -> None:
        self._starts_again = True
        self._end()

    def roster(self) -> Roster:
        assert self._credentials
        return self._credentials.roster

    def take_roster(self, data: bytes) -> None:
        """It counts only if it is newer, and signed by the authority."""
        self._enter(self._node.take_roster, data)

    def now(self) -> Now:
        return self._clock.now()

    def post(self, event: Event) -> None:
        self._enter(self._node.post, event)

    def post_threadsafe(self, callback: Callable[[], object]) -> None:
        self._inbox.put(callback)

    def call_at(self, mono_s: float, callback: Callable[[], object]) -> Callable[[], None]:
        return self._clock.call_at(mono_s, callback)

    def alarm(self, kind: str, text: str) -> None:
        self.log(Alarm(kind, text))

    def end_alarm(self, kind: str) -> None:
        self.log(AlarmEnded(kind))

    def log(self, record: Record) -> None:
        self._enter(self._node.log, record)

    def flush(self) -> None:
        """Put the journal on disk now."""
        self._enter(self._node.flush)

    def transmit(self, receiver: str, data: bytes) -> None:
        if self._link.is_up:
            self._journal.used_bytes += len(data) + MESSAGE_OVERHEAD_BYTES
        self._link.transmit(receiver, data, self._node.whereabouts.zone_of(receiver))

    def radiate(self, datagram: bytes) -> None:
        assert self._radio
        self._radio.radiate(datagram)

    def locate(self, position: Position) -> None:
        """Where the device is, for its zone and its radio."""
        self._enter(self._node.locate, position)

    def listen(self, zones: Sequence[str]) -> None:
        self._link.listen(zones)

    def roam(self) -> None:
        self._link.roam()

    def hold_zone(self, is_held: bool) -> None:
        """A coordinator and its standby have one name, so only the zone's holder may be on the broker."""
        self._stands_by = not is_held
        if is_held:
            self._link.start()
        else:
            self._link.stop()

    def perform(self, action: Action) -> None:
        self._perform(action)

    async def _main(self, drivers: list[Driver], alarms: list[Alarm], position: Position | None) -> None:
        self._loop = asyncio.get_running_loop()
        self._inbox = Inbox(self._loop, self._tell_of_drops)
        self._ending: asyncio.Future[None] = self._loop.create_future()
        for number in (signal.SIGTERM, signal.SIGINT):
            self._loop.add_signal_handler(number, self._stop)
        if self._radio:
            self._radio.start()
        self._enter(self._node.boot)
        if position:
            self.locate(position)
        for alarm in alarms:
            self.alarm(alarm.name, alarm.text)
        if self._credentials and self._is_coordinator:
            self._read_roster()
        if not self._is_coordinator and (self._config.cellular is None or self._config.cellular.enabled):
            self._link.start()
        tasks = [asyncio.create_task(driver()) for driver in drivers]
        tasks.append(asyncio.create_task(self._clock.run(self._progress)))
        if not self._ending.done():
            tasks.append(asyncio.create_task(self._watchdog.run()))
        try:
            done, _ = await asyncio.wait([self._ending, *tasks], return_when=asyncio.FIRST_COMPLETED)
            for finished in done:
                finished.result()
            if self._ending.done() and Stopping in self._role.event_types:
                self.post(Stopping())
            if self._ending.done() and not self._is_coordinator and (self._link.is_up or self._radio):
                await upload_last_records(
                    self._journal, lambda: self._enter(self._node.upload_now), self._heard
                )
        finally:
            self._link.stop()
            if self._radio:
                self._radio.stop()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _stop(self) -> None:
        self._watchdog.is_stopping = True
        self._end()

    def _end(self, error: Exception | None = None) -> None:
        if self._ending.done():
            return
        if error:
            self._ending.set_exception(error)
        else:
            self._ending.set_result(None)

    def _enter(self, method: Callable[..., None], *arguments: object) -> None:
        """Every call into the node passes here, so that no library's callback can swallow a core's fault."""
        try:
            method(*arguments, self.now())
        except Exception as error:
            self._end(error)
            return
        if (due_s := self._node.due_s) < self._wake_s:
            self._cancel_wake()
            self._wake_s, self._cancel_wake = due_s, self._clock.call_at(due_s, self._wake)

    def _wake(self) -> None:
        self._wake_s = math.inf
        self._enter(self._node.advance)

    def _tell_of_drops(self) -> None:
        dropped = sum(self._inbox.dropped.values()) - self._drops_told
        if dropped and self.now().mono_s >= self._overload_alarm_due_s:
            self._drops_told += dropped
            self._overload_alarm_due_s = self.now().mono_s + OVERLOAD_ALARM_INTERVAL_S
            self.alarm("overloaded", f"{dropped} messages or readings came faster than they could be handled")

    def _link_came_up(self) -> None:
        self.post_threadsafe(lambda: self._enter(self._node.link_up))

    def _link_went_down(self) -> None:
        if not self._ending.done():
            self.post_threadsafe(lambda: self._enter(self._node.link_down))

    def _datagram_arrived(self, datagram: bytes) -> None:
        self._enter(self._node.hear, datagram)
        self._heard.set()

    def _data_arrived(self, sender: str, data: bytes) -> None:
        """The broker vouches for `sender`, so a flood fills only its own share of the queue."""
        member = (self.members or {}).get(sender)
        lane = lane_of(member.role if member else None)
        self._inbox.put(lambda: self._receive(sender, data), lane, sender, len(data))

    def _receive(self, sender: str, data: bytes) -> None:
        self._received += 1
        self._journal.used_bytes += len(data) + MESSAGE_OVERHEAD_BYTES
        self._enter(self._node.receive, data, sender)
        self._heard.set()

    def _read_roster(self, known: tuple[int, int] | None = None) -> None:
        """So that a revocation takes effect without a restart."""
        assert self._config.trust
        path = beside(self._config_file, self._config.trust.roster)
        with contextlib.suppress(OSError, InputError):
            status = path.stat()
            if (version := (status.st_ino, status.st_mtime_ns)) != known:
                self.take_roster(read_bytes(path, max_bytes=MAX_ROSTER_BYTES))
                known = version
        self.call_at(self.now().mono_s + ROSTER_CHECK_S, lambda: self._read_roster(known))

    def _progress(self) -> Progress:
        is_due = self._wake_s <= self.now().mono_s
        is_busy = self._is_busy() or self._services.is_busy or self._inbox.is_busy or is_due
        received = self._received + sum(self._inbox.dropped.values()) - self._inbox.dropped[Lane.OWN]
        link, on_air = self._link, (self._radio.sent, self._radio.received) if self._radio else (0, 0)
        counts = link.sent, received
        return Progress(*counts, link.is_up, is_busy, self._node.has_backlog, *on_air, self._stands_by)
