"""A month of cellular data for a car that drives 2 h and charges once each day.

A simulated day gives the car's messages. They then go through mosquitto with TLS, and are counted on the
car's socket. The month has 31 such days, each with 4 connections and a ping in every keepalive interval.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from hil.bench.broker import find_mosquitto
from hil.benchmarks.figures import Figure
from hil.benchmarks.tls_meter import count_on_socket
from hil.results.outcome import Watcher
from hil.scenario.fleet_spec import FleetSpec
from hil.scenario.model import AgentSettings, Scenario
from hil.scenario.source import Source
from hil.scenario.stage import set_stage
from hil.scenario.station_spec import ChargerSpec, StationSpec
from hil.sim import simulate
from hil.sim.network import Carried
from obu_agent.page_config import PageConfig
from roadwatt.radio.budget import CONNECTION_BYTES, PING_BYTES
from roadwatt.radio_config import CellularConfig
from roadwatt.runtime.keepalive import Keepalive

DAY_S, DAYS = 86_400, 31
CONNECTIONS_PER_DAY = 4
TRIPS = 22
STATIONS = 10
TARGET_MB = 3
UNBATCHED = CellularConfig(batch_s=0, keepalive_s=60, idle_keepalive_s=60)
"""The intervals of a wired link."""


def run() -> Iterator[Figure]:
    for charger_kw in (50, 11):
        yield from _month(charger_kw)


def _month(charger_kw: float) -> Iterator[Figure]:
    name = f"{charger_kw:g} kW"
    day, baseline = _Day(charger_kw, CellularConfig()), _Day(charger_kw, UNBATCHED)
    yield Figure(f"{name}: driving each day", day.driving_h, "h", at_least=2)
    yield Figure(f"{name}: charging each day", day.charging_h, "h", at_least=0.5)
    if mosquitto := find_mosquitto():
        wired_mb = baseline.on_socket_mb(mosquitto)
        yield Figure(
            f"{name}: on the socket",
            day.on_socket_mb(mosquitto),
            "MB",
            ("wired intervals", wired_mb),
            TARGET_MB,
        )
    yield Figure(
        f"{name}: with TCP/IP, estimated",
        day.estimate_mb,
        "MB",
        ("wired intervals", baseline.estimate_mb),
        TARGET_MB,
    )
    yield Figure(f"{name}: of that, pings", day.pings_mb, "MB", ("wired intervals", baseline.pings_mb))
    yield Figure(f"{name}: if the carrier allows no idle pings", day.strict_nat_mb, "MB")


def _pings_in_day(cellular: CellularConfig, messages_s: list[float]) -> float:
    """One in every interval that the link has in force, as if no message ever stood in for one."""
    keepalive = Keepalive(cellular.keepalive_s, cellular.idle_keepalive_s)
    busy_s = {int(at_s) for at_s in messages_s} | set(range(0, DAY_S, DAY_S // CONNECTIONS_PER_DAY))
    pings = 0.0
    for second in range(DAY_S):
        if second in busy_s:
            keepalive.message_passed(second)
        pings += 1 / keepalive.interval_s(second)
    return pings


class _Day:
    def __init__(self, charger_kw: float, cellular: CellularConfig) -> None:
        scenario = Scenario(
            duration_s=DAY_S,
            step_s=10,
            stations=(StationSpec(count=STATIONS, chargers=(ChargerSpec(charger_kw),)),),
            fleet=(FleetSpec(soc_pct=40, trips=TRIPS, pause_s=0, page=PageConfig()),),
            settings=AgentSettings(cellular=cellular),
        )
        self._messages: list[Carried] = []
        stage = set_stage(Source("cellular", Path(), scenario), seed=0)
        truth = simulate(stage, Watcher(), self._messages.append).truth
        moves = pairwise(truth.tracks["car"])
        self.driving_h = sum(b.time_s - a.time_s for a, b in moves if a.position != b.position) / 3600
        self.charging_h = (
            sum(charge.left_s - charge.plugged_in_s for charge in truth.charges if charge.left_s) / 3600
        )
        self._pings = _pings_in_day(cellular, [message.time_s for message in self._messages])
        self.estimate_mb = self._month_mb(CONNECTION_BYTES, truth.cellular_bytes, PING_BYTES)
        self.pings_mb = self._month_mb(0, 0, PING_BYTES)
        self.strict_nat_mb = (
            self.estimate_mb - self.pings_mb + DAYS * DAY_S / cellular.keepalive_s * PING_BYTES / 1e6
        )

    def on_socket_mb(self, mosquitto: str) -> float:
        return self._month_mb(*count_on_socket(mosquitto, "car", self._messages))

    def _month_mb(self, connecting_bytes: int, message_bytes: int, ping_bytes: int) -> float:
        return (
            DAYS * (CONNECTIONS_PER_DAY * connecting_bytes + message_bytes + self._pings * ping_bytes) / 1e6
        )
