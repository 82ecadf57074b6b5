"""Runs a scenario in virtual time."""

import gc
import hashlib
import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from coordinator.core import ScheduledCap
from coordinator.store import Store, copy_to_file
from hil.results.books import OwedRecords, audit
from hil.results.outcome import Outcome, Watcher
from hil.scenario.enrolment import Enrolment, KeyedTag, card_key_for
from hil.scenario.faults import (
    BackendAway,
    BrokerNodeLoss,
    BrokerRestart,
    ChargerDropout,
    ClockStep,
    Fault,
    Freeze,
    Kill,
    StoreOutage,
)
from hil.scenario.source import random_for
from hil.scenario.stage import Stage
from hil.sim.agent import SimAgent, Surroundings
from hil.sim.coordinator import SimCoordinator
from hil.sim.journals import Journals
from hil.sim.network import Carried, Network
from hil.sim.obu import SimObu
from hil.sim.pushes import add_pushes
from hil.sim.station import SimStation
from hil.sim.store import StoreServer
from hil.sim.terminal_unit import SimTerminalUnit
from hil.world import aftermath
from hil.world.grid_operator import CapOrder
from hil.world.radio import Radios
from hil.world.timeline import Timeline
from hil.world.world import World
from roadwatt.journal.reader import JournalReader
from roadwatt.trust.card_files import CARD_KEY_FILE
from roadwatt.trust.files import write_key
from station_agent.rsu.role import RSU, RsuSetup

OBJECTS_PER_COLLECTION = 100_000

# Alarms are reported from the store, with the run's results; otherwise each would also be printed.
for _logger in ("roadwatt.node", "coordinator.store.writer"):
    logging.getLogger(_logger).addHandler(logging.NullHandler())


def simulate(
    stage: Stage,
    watcher: Watcher,
    on_cellular: Callable[[Carried], object] | None = None,
    store: Store | None = None,
    copy_store_to: Path | None = None,
) -> Outcome:
    """`on_cellular` gets each message between a vehicle and the broker. The store is closed at the end."""
    with ExitStack() as stack:
        # Otherwise the collector spends its time looking through the fleet, again and again.
        # gc.freeze() would do so too, but would keep each run of a sweep from ever being collected.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(OBJECTS_PER_COLLECTION)
        store = stack.enter_context(closing(store or Store.temporary()))
        enrolment = Enrolment(stage, KeyedTag(), random_for(stage.seed, "keys").randbytes)
        world = World(stage, enrolment, watcher.moment)
        scratch = Path(stack.enter_context(TemporaryDirectory())) if world.push_forger else None
        simulation = _Simulation(world, store, scratch)
        stack.callback(simulation.journals.close)
        simulation.network.on_cellular = on_cellular
        for now_s in aftermath.steps(stage.scenario, world.end_s, simulation.has_backlog):
            simulation.step(now_s)
            watcher.progress(now_s, world.end_s)
        world.backends.close_books(world.end_s)
        journals = list(map(simulation.owed_records, simulation.agents.values()))
        for agent in simulation.agents.values():
            agent.stop()
        books = audit(journals, store)
        if copy_store_to:
            copy_to_file(store, copy_store_to)
            write_key(copy_store_to.with_name(CARD_KEY_FILE), card_key_for(stage).secret)
    return Outcome(stage, "sim", world.end_s, world.truth, books, simulation.digest.hexdigest())


class _Simulation:
    def __init__(self, world: World, store: Store, scratch: Path | None = None) -> None:
        self.world, self.digest, self._timeline = world, hashlib.sha256(), Timeline()
        self.network, self.journals = Network(world, self._timeline), Journals()
        self._radios = Radios.of(world, self._timeline)
        around = Surroundings(
            world, self._timeline, self.network, self.journals, self.digest.update, self._radios
        )
        self._stations = {name: SimStation(site, around) for name, site in world.sites.items()}
        self._obus = {plan.id: SimObu(plan, around) for plan in world.stage.vehicles}
        self._server = StoreServer(store)
        self._coordinators = {
            name: SimCoordinator(name, zone, self._server, around)
            for zone in world.stage.zones
            for name in zone.agents
        }
        self._terminal_units = {name: SimTerminalUnit(name, around) for name in world.feeder_meters}
        self.agents: dict[str, SimAgent] = {
            **self._coordinators,
            **self._stations,
            **{name: SimAgent(name, RSU, RsuSetup(), around) for name in world.stage.roadside_units},
            **self._terminal_units,
            **self._obus,
        }
        if world.forger:
            world.forger.inject = self.network.inject
        if world.push_forger and scratch:
            add_pushes(world.push_forger, self.agents.values(), self._server, scratch)
        self._were_awake: list[str] = []
        self._handed_in_s: dict[str, float] = {}
        for agent in self.agents.values():
            agent.start()

    def has_backlog(self) -> bool:
        """From the run's end on. Some devices log for as long as they run, so each need hand in only once."""
        waiting = [it for it in self.agents.values() if it.node and it.name not in self._handed_in_s]
        for agent in waiting:
            if agent.node and not agent.node.has_backlog:
                self._handed_in_s[agent.name] = agent.now().mono_s
        return any(it.name not in self._handed_in_s for it in waiting) or self.world.backends.await_messages

    def owed_records(self, agent: SimAgent) -> JournalReader:
        if agent.node and agent.node.has_backlog and agent.name in self._handed_in_s:
            return OwedRecords(agent.database, self._handed_in_s[agent.name])
        return JournalReader(agent.database)

    def step(self, now_s: float) -> None:
        world = self.world
        self._timeline.run_until(now_s)
        for fault in world.change_conditions(now_s):
            self._apply(fault)
        world.step(now_s)
        for order in world.grid_operator.due(now_s):
            self._place(order, now_s)
        for name in world.grid_operator.boxes:
            self._stations[name].read_input()
        if self._radios:
            self._radios.follow(now_s)
        for name in world.switched:
            self._follow_power(name)
        were_awake, self._were_awake = self._were_awake, list(world.awake)
        for name in self._were_awake:
            self._obus[name].sense(world.vehicles[name])
        for name in were_awake:
            if name not in world.awake:
                self._obus[name].fall_asleep()
        for unit in self._terminal_units.values():
            unit.read_meter()
        world.speak(now_s)

    def _place(self, order: CapOrder, now_s: float) -> None:
        stage, plan, spec = self.world.stage, order.cap, order.cap.spec
        start_s = stage.epoch_s + spec.from_s if spec.known_s < spec.from_s else None
        end_s = spec.to_s and stage.epoch_s + spec.to_s
        cap = ScheduledCap(
            f"cap-{stage.caps.index(plan) + 1}", plan.scope, plan.target, spec.kw, start_s, end_s
        )
        for agent in map(self._coordinators.__getitem__, plan.zone.agents):
            if agent.holds_zone and not agent.is_frozen:
                agent.place(cap, cancels=order.cancels)
                self.world.grid_operator.placed(order, now_s)

    def _apply(self, fault: Fault) -> None:
        conditions, interrupt = self.world.conditions, self.world.renewals.interrupt
        match fault:
            case BrokerRestart():
                interrupt(self.network.set_broker(is_up=not conditions.of(BrokerRestart)))
            case BrokerNodeLoss() if fault in conditions.of(BrokerNodeLoss):
                interrupt(self.network.lose_node(fault.node))
            case StoreOutage():
                if conditions.of(StoreOutage):
                    interrupt(self._coordinators)
                self._server.set_up(not conditions.of(StoreOutage))
                for coordinator in self._coordinators.values():
                    coordinator.expect_heartbeat()
            case ClockStep():
                self.agents[fault.target].clock.follow_steps()
            case ChargerDropout() | BackendAway():
                self._stations[self.world.bays[fault.target].station].mend_cables()
            case Kill() | Freeze():
                self._follow_power(fault.target)

    def _follow_power(self, name: str) -> None:
        agent, has_power = self.agents[name], self.world.has_power(name)
        is_frozen = bool(self.world.conditions.of(Freeze, name))
        if isinstance(agent, SimCoordinator) and agent.holds_zone and (is_frozen or not has_power):
            self.world.renewals.interrupt([name])
        if agent.node and not has_power:
            agent.kill()
        elif has_power and not agent.node:
            agent.start()
        if agent.node and is_frozen != agent.is_frozen:
            (agent.freeze if is_frozen else agent.thaw)()
