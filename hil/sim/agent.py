"""What stands in for an agent's process: its clock, its disk and its boots, around the real Node."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import msgspec

from hil.scenario.enrolment import card_key_for
from hil.scenario.source import random_for
from hil.sim.journals import Journals
from hil.sim.network import Network
from hil.world.clocks import DeviceClock
from hil.world.radio import Radios
from hil.world.timeline import Timeline
from hil.world.world import World
from roadwatt.agent_config import AgentConfig
from roadwatt.core import Action, Event, Now, Role, Work, WorkDone
from roadwatt.geo import Position
from roadwatt.journal.writer import Journal
from roadwatt.messages import Stamp
from roadwatt.node import Archive, Node

# Rounding must not wake an agent just before its timer is due.
WAKE_LATE_S = 1e-6
SOLVE_S = 0.5


@dataclass(frozen=True)
class Surroundings:
    world: World
    timeline: Timeline
    network: Network
    journals: Journals
    on_decisions: Callable[[bytes], object]
    radios: Radios | None = None


class SimAgent:
    """One agent in the simulator: the real node, on a virtual clock, disk and network."""

    def __init__(
        self, device: str, role: Role, setup: msgspec.Struct, around: Surroundings, name: str | None = None
    ) -> None:
        self.name = name or device
        self.device, self._role, self._setup, self._around = device, role, setup, around
        self.world, self.timeline = around.world, around.timeline
        stage = self.world.stage
        self._config = AgentConfig(
            zone=stage.zone_of[self.name].name,
            journal=msgspec.structs.replace(stage.scenario.settings.journal, replay_mb=0),
            radio=stage.radio_config() if around.radios and device in around.radios else None,
            cellular=stage.scenario.settings.cellular if device in self.world.vehicles else None,
        )
        self.database = around.journals.create(device, role.name)
        self._credentials = self.world.enrolment.credentials(device)
        self.clock = DeviceClock(self.name, self.world)
        self.node: Node | None = None
        self.on_boot: Callable[[Node], object] = lambda node: None
        self.boots = 0
        self._wake_s = math.inf
        self._is_roaming = False
        self._put_off: list[Callable[[], object]] | None = None

    @property
    def is_frozen(self) -> bool:
        return self._put_off is not None

    def now(self) -> Now:
        return self.clock.read(self.timeline.now_s)

    def start(self) -> None:
        self.boots += 1
        self.clock.reboot(self.timeline.now_s)
        boot = random_for(self.world.stage.seed, f"boot {self.boots} of {self.name}").getrandbits(63)
        self.node = Node(
            self.device,
            self._role,
            self._setup,
            self._config,
            Journal(self.database, self._config.journal, boot),
            self,
            credentials=self._credentials,
            cards=card_key_for(self.world.stage),
            archive=self.archive(),
            on_received=self._tell_forger if self.world.forger else None,
            on_decisions=self._around.on_decisions,
        )
        if not self.archive() and (self._config.cellular is None or self._config.cellular.enabled):
            self.set_linked(True)
        if (radios := self._around.radios) and self._config.radio:
            radios.switch_on(self.device, self._hear)
        self.node.boot(self.now())
        self.on_boot(self.node)
        if radios and self._config.radio and self.device not in self.world.vehicles:
            self.locate(radios.position(self.device))
        self._schedule_wake()

    def kill(self) -> None:
        """As a power cut does: what was not committed is gone."""
        self.node, self._wake_s, self._put_off, self._is_roaming = None, math.inf, None, False
        self.database.rollback()
        self._around.network.leave(self)
        self._around.network.listen(self.device, ())
        if self._around.radios:
            self._around.radios.switch_off(self.device)

    def freeze(self) -> None:
        self._put_off = []

    def thaw(self) -> None:
        put_off, self._put_off = self._put_off or [], None
        for call in put_off:
            call()

    def when_awake(self, call: Callable[..., object], *arguments: object) -> None:
        if self._put_off is None:
            call(*arguments)
        else:
            self._put_off.append(partial(call, *arguments))

    def set_linked(self, is_wanted: bool) -> None:
        network = self._around.network
        (network.join if is_wanted else network.leave)(self)

    def locate(self, position: Position) -> None:
        assert self.node
        self.enter(self.node.locate, position)

    def stop(self) -> None:
        if self.node:
            self.node.close(self.now())

    def archive(self) -> Archive | None:
        return None

    def post(self, *events: Event) -> None:
        if events and self.node:
            now = self.clock.read(self.timeline.now_s)
            for event in events:
                self.node.post(event, now)
            self._schedule_wake()

    def link_came_up(self) -> None:
        assert self.node
        self.when_awake(self.enter, self.node.link_up)

    def link_went_down(self) -> None:
        if self.node:
            self.node.link_down(self.now())

    def radiate(self, datagram: bytes) -> None:
        assert self._around.radios
        self._around.radios.radiate(self.device, datagram)

    def data_arrived(self, sender: str, data: bytes) -> None:
        assert self.node
        self.when_awake(self.enter, self.node.receive, data, sender)

    def transmit(self, receiver: str, data: bytes) -> None:
        assert self.node
        self._around.network.transmit(self, self.node.whereabouts.zone_of(receiver), receiver, data)

    def listen(self, zones: Sequence[str]) -> None:
        self._around.network.listen(self.device, zones)

    def roam(self) -> None:
        self._is_roaming = True

    def takes_from(self, zone: str) -> bool:
        return self._is_roaming or zone == self._config.zone

    def perform(self, action: Action) -> None:
        raise TypeError(f"a {self._role.name} cannot carry out {action}")

    def solve(self, worker: Callable[[Work], WorkDone], work: Work) -> None:
        """Any work takes a fixed time, and is lost with the power."""
        self.timeline.after(SOLVE_S, self.when_awake, self._finish, worker, work, self.node)

    def _finish(self, worker: Callable[[Work], WorkDone], work: Work, node: Node | None) -> None:
        if node is self.node:
            self.post(worker(work))

    def _tell_forger(self, sender: str, stamp: Stamp) -> None:
        assert self.world.forger
        self.world.forger.reached_core(self.device, sender, stamp, self.timeline.now_s)

    def _hear(self, datagram: bytes) -> None:
        assert self.node
        self.enter(self.node.hear, datagram)

    def enter(self, method: Callable[..., None], *arguments: object) -> None:
        method(*arguments, self.now())
        self._schedule_wake()

    def _schedule_wake(self) -> None:
        assert self.node
        if (due_s := self.node.due_s) < self._wake_s:
            self._wake_s = due_s
            delay_s = max(0.0, due_s - self.clock.mono_offset_s - self.timeline.now_s)
            self.timeline.after(delay_s + WAKE_LATE_S, self._wake, self.node, due_s)

    def _wake(self, node: Node, due_s: float) -> None:
        if self._put_off is not None:
            self.when_awake(self._wake, node, due_s)
        elif due_s == self._wake_s and node is self.node:
            self._wake_s = math.inf
            node.advance(self.clock.read(self.timeline.now_s))
            self._schedule_wake()
