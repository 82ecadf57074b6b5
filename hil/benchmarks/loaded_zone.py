"""A real coordinator process behind a real broker, and the ways in which a crowd can load it."""

import asyncio
import contextlib
import itertools
import secrets
import select
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec
from paho.mqtt import client as paho

from coordinator.store import Store, locate
from hil.bench.broker import Broker
from hil.bench.broker_process import LIFELINE_VARIABLE
from hil.bench.configs import Configs
from hil.bench.folder import RunFolder
from hil.bench.processes import Child
from hil.bench.rig import Rig, RigBroker
from hil.benchmarks import tethered
from hil.benchmarks.crowd import BOOT, Station, Turn, Vehicle
from hil.benchmarks.figures import cpu_seconds, peak_memory_mb, process_cpu_seconds
from hil.benchmarks.processes import children
from hil.scenario.enrolment import Enrolment
from hil.scenario.source import load_scenario
from hil.scenario.stage import Stage, set_stage
from hil.scenario.zones import ZONE
from roadwatt.agent_config import BrokerConfig
from roadwatt.envelope import topic
from roadwatt.errors import RunError
from roadwatt.messages import COORDINATOR, Lease, Offer, Stored
from roadwatt.records import DispatchRound
from roadwatt.runtime.mqtt_client import MqttClient
from roadwatt.trust.signatures import ED25519

# Mosquitto drops what would make a client's queue longer than 1,000.
UNANSWERED_MESSAGES = 800
PATIENCE_S = 300.0
STATUS_INTERVAL_S = 10.0
ECHO_INTERVAL_S = 0.1
ECHO_TOPIC = topic(ZONE, "echo", "echo")
POLL_S = 0.002
MAX_TURNS_AT_ONCE = 200


def verifications_per_s(count: int = 5000) -> float:
    key, data = secrets.token_bytes(32), bytes(200)
    public, signature = ED25519.public_key(key), ED25519.signer(key)(data)
    return count / cpu_seconds(lambda: [ED25519.verifies(public, signature, data) for _ in range(count)])[1]


@dataclass
class Tally:
    """The measurements of one phase of a load test. Its CPU time is the coordinator's and its solver's."""

    latencies_s: list[float] = field(default_factory=list)
    lease_delays_s: list[float] = field(default_factory=list)
    echoes_s: list[float] = field(default_factory=list)
    offers: int = 0
    elapsed_s: float = 0.0
    cpu_s: float = 0.0


class LoadedZone:
    """A load test of a real coordinator process behind a real broker.

    The vehicles share one connection to the broker, and the stations another.
    """

    def __init__(
        self, vehicles: int, stations: int, stack: contextlib.ExitStack, store_url: str | None = None
    ) -> None:
        """With no stations, the coordinator still lists one, which stays silent."""
        stage = city(vehicles, max(1, stations))
        enrolment = Enrolment(stage, ED25519, secrets.token_bytes)
        # Not in /tmp, which may be memory.
        folder = RunFolder(Path(stack.enter_context(tempfile.TemporaryDirectory(dir=Path.cwd()))))
        folder.clear()
        broker = Broker(RigBroker(), folder, stack)
        asyncio.run(broker.start())
        configs = Configs(stage, enrolment, Rig(), folder)
        config = configs.coordinator(COORDINATOR, BrokerConfig(port=broker.port), store_url)
        self._store = locate(config, store_url) if store_url else folder.store
        log = folder.log(COORDINATOR)
        _, lifeline = map(stack.enter_context, socket.socketpair())
        command = [tethered.__name__, "coordinator", "run", "--config", str(config)]
        self._agent = Child(command, log, {LIFELINE_VARIABLE: lifeline})
        stack.callback(self._agent.kill)
        self._road, self._roadside = self._clients = MqttClient(), MqttClient()
        self._vehicles = {
            plan.id: Vehicle(plan.id, enrolment.credentials(plan.id), self._road.publish, place)
            for plan, place in zip(stage.vehicles, itertools.cycle(stage.places))
        }
        self._stations = {
            placed.id: Station(placed, enrolment.credentials(placed.id), self._roadside.publish)
            for placed in stage.stations[:stations]
        }
        self._next_vehicles = itertools.cycle(self._vehicles.values())
        self._next_stations = itertools.cycle(self._stations.values())
        self._tally, self.unstored = Tally(), 0
        self._status_due_s = self._echo_due_s = float("inf")
        for client in self._clients:
            stack.callback(client.close)
            client.connect(broker.host, broker.port)
        self._road.on_message, self._roadside.on_message = self._vehicle_hears, self._station_hears
        self._road.subscribe(topic(ZONE, "+", COORDINATOR))
        self._roadside.subscribe([(ECHO_TOPIC, 0), *((topic(ZONE, name, "+"), 0) for name in self._stations)])
        self._until(lambda: "connected to the broker" in log.read_text())
        self.idle_memory_mb = self.peak_memory_mb
        for station in self._stations.values():
            station.send_status(time.monotonic())
        self.await_leases()
        # The first round opens the sessions.
        self.saturate(self.sign_ahead(vehicles, reports=bool(stations)))

    @property
    def peak_memory_mb(self) -> float:
        """Without the solver's process."""
        return peak_memory_mb(self._agent.pid)

    @property
    def solver_memory_mb(self) -> float:
        return sum(map(peak_memory_mb, children(self._agent.pid)))

    @contextlib.contextmanager
    def phase(self) -> Iterator[Tally]:
        """Stations send statuses only within one."""
        tally = self._tally = Tally()
        began_s, used_s = time.monotonic(), self._cpu_s()
        self._echo_due_s, self._status_due_s = began_s, began_s if self._stations else float("inf")
        yield tally
        tally.elapsed_s, tally.cpu_s = time.monotonic() - began_s, self._cpu_s() - used_s
        self._status_due_s = self._echo_due_s = float("inf")

    def sign_ahead(self, count: int, *, reports: bool = True) -> list[Turn]:
        """Each turn uploads only its own record, as that of a further vehicle would."""
        turns: list[Turn] = []
        for vehicle in itertools.islice(self._next_vehicles, count):
            turns.append(vehicle.prepare(time.monotonic(), reports=reports, repeats=False))
            if len(turns) % MAX_TURNS_AT_ONCE == 0:
                self._pump(0.0)
        return turns

    def live_turns(self, count: int) -> Iterator[Turn]:
        return (each.prepare(time.monotonic()) for each in itertools.islice(self._next_vehicles, count))

    def pace(self, turns: Iterator[Turn], per_s: float) -> None:
        """At a fixed rate, whatever comes back."""
        began_s, played = time.monotonic(), 0
        while True:
            for _ in range(min(MAX_TURNS_AT_ONCE, int((time.monotonic() - began_s) * per_s) - played)):
                if (turn := next(turns, None)) is None:
                    return
                self._play(turn)
                played += 1
            self._pump(POLL_S if played + 1 > (time.monotonic() - began_s) * per_s else 0.0)

    def saturate(self, turns: list[Turn]) -> None:
        """As fast as they are stored."""
        window = UNANSWERED_MESSAGES // len(turns[0].sealed)
        for turn in turns:
            self._until(lambda: self.unstored < window)
            self._play(turn)
        self._until(lambda: not self.unstored)

    def drain(self, per_s: float, *, goes_on: bool) -> None:
        """Until every record so far is stored. Each vehicle sends again in its turn, and if it `goes_on`,
        with a new report and record."""
        deadline_s = time.monotonic() + PATIENCE_S
        behind = [(each, max(each.unstored)) for each in self._vehicles.values() if each.unstored]

        def turns() -> Iterator[Turn]:
            while behind and time.monotonic() < deadline_s:
                vehicle = next(self._next_vehicles)
                yield vehicle.prepare(time.monotonic(), reports=goes_on, logs=goes_on)
                while behind and min(behind[-1][0].unstored, default=float("inf")) > behind[-1][1]:
                    behind.pop()

        self.pace(turns(), per_s)
        if behind:
            raise RunError(f"{self.unstored} records are never stored; {self._agent.last_words()}")

    def await_leases(self) -> None:
        """A station that goes unanswered keeps asking."""
        self._status_due_s = time.monotonic() + STATUS_INTERVAL_S if self._stations else float("inf")
        since_s, stations = time.monotonic(), self._stations.values()
        self._until(
            lambda: not any(each.unanswered_s and each.unanswered_s[0] <= since_s for each in stations)
        )
        self._status_due_s = float("inf")

    def audit(self) -> tuple[int, int]:
        """By the store itself: the vehicles' records that it lacks, and the rounds of dispatch."""
        with contextlib.closing(Store.read_only(self._store)) as store:
            lost = sum(
                len({(BOOT, number + 1) for number in range(each.records)} - store.keys(each.name))
                for each in self._vehicles.values()
            )
            return lost, sum(1 for _ in store.records(DispatchRound))

    def _play(self, turn: Turn) -> None:
        self.unstored += turn.record is not None
        turn.vehicle.play(turn, time.monotonic())

    def _vehicle_hears(self, _client: object, _data: object, packet: paho.MQTTMessage) -> None:
        if vehicle := self._vehicles.get(packet.topic.split("/")[2]):
            match vehicle.open(bytes(packet.payload), now_s := time.monotonic()):
                case Stored() as stored:
                    latencies_s = vehicle.acknowledge(stored, now_s)
                    self._tally.latencies_s += latencies_s
                    self.unstored -= len(latencies_s)
                case Offer() as offer:
                    vehicle.accept()
                    self._stations[offer.station].book(offer, now_s)
                    self._tally.offers += 1

    def _station_hears(self, _client: object, _data: object, packet: paho.MQTTMessage) -> None:
        now_s = time.monotonic()
        if packet.topic == ECHO_TOPIC:
            self._tally.echoes_s.append(now_s - float(packet.payload))
            return
        station = self._stations[packet.topic.split("/")[2]]
        if isinstance(lease := station.open(bytes(packet.payload), now_s), Lease):
            self._tally.lease_delays_s += station.take(lease, now_s)

    def _pump(self, wait_s: float) -> None:
        while (now_s := time.monotonic()) >= self._status_due_s:
            next(self._next_stations).send_status(now_s)
            self._status_due_s += STATUS_INTERVAL_S / len(self._stations)
        if now_s >= self._echo_due_s:
            self._roadside.publish(ECHO_TOPIC, repr(now_s))
            self._echo_due_s = now_s + ECHO_INTERVAL_S
        # A turn reads only one message.
        while all(client.turn(0.0) for client in self._clients):
            sockets = [sock for client in self._clients if (sock := client.socket())]
            if not select.select(sockets, [], [], wait_s)[0]:
                return
            wait_s = 0.0
        raise RunError("the broker has cut the crowd off")

    def _until(self, is_done: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not is_done():
            if time.monotonic() > deadline_s or self._agent.has_ended:
                raise RunError(f"the coordinator does not answer; {self._agent.last_words()}")
            self._pump(POLL_S)

    def _cpu_s(self) -> float:
        return sum(map(process_cpu_seconds, [self._agent.pid, *children(self._agent.pid)]))


def city(vehicles: int, stations: int) -> Stage:
    """The map and the feeder of `fleet-day`."""
    source = load_scenario("fleet-day")
    scenario = msgspec.structs.replace(
        source.scenario,
        fleet=(msgspec.structs.replace(source.scenario.fleet[0], count=vehicles),),
        stations=(msgspec.structs.replace(source.scenario.stations[0], count=stations),),
    )
    return set_stage(replace(source, scenario=scenario), seed=0, starts_now=True)
