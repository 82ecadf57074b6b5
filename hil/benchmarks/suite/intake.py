"""How many signed reports a second the coordinator verifies, stores on disk and acknowledges."""

import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec

from coordinator.clerk import Clerk
from coordinator.role import COORDINATOR_ROLE
from coordinator.store import Store
from hil.benchmarks.figures import Figure
from hil.scenario.enrolment import Enrolment
from hil.scenario.source import load_scenario
from hil.scenario.stage import ZONE, Stage, set_stage
from roadwatt.agent_config import AgentConfig
from roadwatt.core import Action, Now
from roadwatt.envelope import read_envelope
from roadwatt.journal.opening import journal_database
from roadwatt.journal.writer import Journal
from roadwatt.messages import COORDINATOR, AnyMessage, Entry, Upload, VehicleReport
from roadwatt.node import Node
from roadwatt.records import VehicleSample
from roadwatt.trust.guard import Guard
from roadwatt.trust.signatures import ED25519

VEHICLES, ROUNDS, ARRIVALS_PER_S = 2000, 5, 2000
TARGET_PER_S = 2000


def run() -> Iterator[Figure]:
    source = load_scenario("fleet-day")
    fleet = (msgspec.structs.replace(source.scenario.fleet[0], count=VEHICLES),)
    stage = set_stage(replace(source, scenario=msgspec.structs.replace(source.scenario, fleet=fleet)), seed=0)
    signed, unsigned = (_per_s(stage, is_signed=is_signed) for is_signed in (True, False))
    yield Figure(
        "reports, each in its own upload", signed, "/s", ("unsigned", unsigned), at_least=TARGET_PER_S
    )


def _per_s(stage: Stage, *, is_signed: bool) -> float:
    """By the wall clock, so that waiting for the disk counts."""
    with (
        tempfile.TemporaryDirectory(dir=Path.cwd()) as folder,
        closing(_Zone(stage, Path(folder), is_signed)) as zone,
    ):
        zone.take(zone.sealed(VehicleReport(52.0, 10.0, 50.0, None)))
        zone.take(zone.answers_to_challenges())
        body = msgspec.json.encode(VehicleSample(52.0, 10.0, 30.0, 50.0)).decode()
        uploads = [Upload([Entry(1, n + 1, 0.0, 0.0, VehicleSample.kind, body)]) for n in range(ROUNDS)]
        messages = [message for upload in uploads for message in zone.sealed(upload)]
        began_s = time.perf_counter()
        zone.take(messages)
        elapsed_s = time.perf_counter() - began_s
        stored = sum(len(zone.store.keys(vehicle.id)) for vehicle in stage.vehicles)
        return min(stored, len(zone.answers)) / elapsed_s


class _Zone:
    def __init__(self, stage: Stage, folder: Path, is_signed: bool) -> None:
        enrolment = Enrolment(stage, ED25519, secrets.token_bytes)
        credentials = enrolment.credentials if is_signed else lambda device: None
        self._sent: list[bytes] = []
        self.answers: list[tuple[str, bytes]] = []
        self._guards = {
            vehicle.id: Guard(
                vehicle.id, ZONE, 1, credentials(vehicle.id), lambda _, data: self._sent.append(data)
            )
            for vehicle in stage.vehicles
        }
        self.store, config = Store.open(folder / "store.sqlite"), AgentConfig(zone=ZONE)
        self._database = journal_database(folder / "journal.sqlite", COORDINATOR, COORDINATOR_ROLE.name)
        self._clerk, self._now = Clerk(self.store, ZONE, "benchmark"), Now(0.0, stage.epoch_s)
        self._node = Node(
            COORDINATOR,
            COORDINATOR_ROLE,
            stage.coordinator_setup(),
            config,
            Journal(self._database, config.journal, boot=2),
            self,
            credentials=credentials(COORDINATOR),
            archive=self._clerk.archive,
        )
        self._node.boot(self._now)

    def sealed(self, message: AnyMessage) -> list[bytes]:
        """From every vehicle."""
        self._sent = []
        for guard in self._guards.values():
            guard.send(COORDINATOR, message, self._now.mono_s)
        return self._sent

    def answers_to_challenges(self) -> list[bytes]:
        self._sent = []
        for vehicle, data in self.answers:
            self._guards[vehicle].open(data, self._now.mono_s)
        return self._sent

    def take(self, messages: list[bytes]) -> None:
        self.answers = []
        for data in messages:
            self._pass(1 / ARRIVALS_PER_S)
            self._node.receive(data, read_envelope(data).sender, self._now)
        self._pass(1.0)

    def transmit(self, receiver: str, data: bytes) -> None:
        self.answers.append((receiver, data))

    def radiate(self, datagram: bytes) -> None:
        pass

    def listen(self, on: bool) -> None:
        pass

    def perform(self, action: Action) -> None:
        self._node.post(self._clerk.perform(action), self._now)

    def close(self) -> None:
        self.store.close()
        self._database.close()

    def _pass(self, duration_s: float) -> None:
        self._now = Now(self._now.mono_s + duration_s, self._now.wall_s + duration_s)
        if self._node.due_s <= self._now.mono_s:
            self._node.advance(self._now)
