"""A driver wired to a stand-in charger in virtual time. Every frame is checked against the OCPP schemas."""

import asyncio
import json
from collections import deque
from decimal import Decimal

import pytest
from ocpp.messages import get_validator

from firmware_stubs.charger import RAMP_S, Charger, Quirks
from roadwatt.core import Now
from station_agent.chargers.driver import OcppDriver
from station_agent.chargers.interface import (
    ChargerConfig,
    ChargeStarted,
    CommandAnswered,
    LimitCharge,
    SetDefaultLimit,
)
from station_agent.chargers.pilot.driver import PilotDriver
from station_agent.chargers.server import ChargerServer
from station_agent.chargers.settings import Access, ChargerQuirks, OcppServerConfig, PilotWiring

EPOCH_S = 1_780_000_000.0
TIMEOUT_S = 20


class Wire:
    ramp_s = RAMP_S

    def __init__(self, protocol, quirks=None, access=None, overrides=None, validate=True, **rating):
        rating = {"kw": 22.08} | rating
        quirks = quirks or Quirks()
        self.protocol, self.access = protocol, access or Access()
        self.config = ChargerConfig("cp", quirks=overrides or ChargerQuirks(), **rating)
        self.charger = Charger("cp", protocol=protocol, quirks=quirks, epoch_s=EPOCH_S, **rating)
        self.driver = OcppDriver(self.config, access=self.access)
        self._check_down, self._check_up = validate, validate and quirks.meter_format in ("standard", "kilo")
        self._lay_cable()

    def _lay_cable(self):
        self.now_s, self.booted_s, self.wall_offset_s = 0.0, -500.0, EPOCH_S
        self.up_delay_s = self.down_delay_s = 0.0
        self.events, self.calls_down, self.calls_up = [], [], []
        self._up, self._down, self._actions = deque(), deque(), {}
        self.linked, self._timed = False, (None, 0.0)

    @property
    def now(self):
        return Now(self.now_s - self.booted_s, self.now_s + self.wall_offset_s)

    def connect(self):
        self.cut()
        self.linked = True
        self.from_driver(self.driver.connected(self.protocol, self.now))
        self.from_charger(self.charger.connected(self.now_s))
        return self.settle()

    def cut(self):
        self.linked = False
        self._up.clear()
        self._down.clear()
        self.charger.disconnected(self.now_s)
        self.from_driver(self.driver.disconnected(self.now))

    def restart_station(self):
        self.cut()
        self.driver, self.booted_s = OcppDriver(self.config, access=self.access), self.now_s

    def from_driver(self, output):
        self.events += output.events
        self._queue(output.frames, self._down, self.down_delay_s, self.calls_down, self._check_down)
        if self.driver.call_in_flight != self._timed[0]:
            self._timed = self.driver.call_in_flight, self.now_s

    def from_charger(self, frames):
        self._queue(frames, self._up, self.up_delay_s, self.calls_up, self._check_up)

    def _queue(self, frames, lane, delay_s, calls, check):
        for frame in frames:
            assert self.linked
            kind, call_id, *rest = json.loads(frame, parse_float=Decimal)
            if kind == 2:
                self._actions[call_id] = rest[0]
                calls.append(tuple(json.loads(frame)[2:]))
            if check and kind != 4:
                version = self.protocol.removeprefix("ocpp")
                get_validator(kind, self._actions[call_id], version, Decimal).validate(rest[-1])
            lane.append((self.now_s + delay_s, frame))

    def settle(self):
        while True:
            if self._down and self._down[0][0] <= self.now_s:
                self.from_charger(self.charger.received(self._down.popleft()[1], self.now_s))
            elif self._up and self._up[0][0] <= self.now_s:
                self.from_driver(self.driver.received(self._up.popleft()[1], self.now))
            else:
                return self

    def run(self, seconds):
        """The vehicles take all that they are allowed."""
        for _ in range(seconds):
            for connector in range(1, self.config.connectors + 1):
                self.charger.deliver(connector, self.kw(connector), 1)
            self.now_s += 1
            if self.now_s >= self.charger.due_s:
                self.from_charger(self.charger.step(self.now_s))
            if self.driver.awaiting_answer and self.now_s >= self._timed[1] + TIMEOUT_S:
                self.from_driver(self.driver.timed_out(self.now))
            self.settle()

    def kw(self, connector=1):
        return self.charger.allowed_kw(connector, self.now_s)

    def plug_in(self, connector=1, id_tag="CAR"):
        self.from_charger(self.charger.plug_in(connector, id_tag, self.now_s))
        self.settle()

    def unplug(self, connector=1):
        self.from_charger(self.charger.unplug(connector, self.now_s))
        self.settle()

    def reboot(self):
        self.from_charger(self.charger.reboot(self.now_s))
        self.settle()

    def command(self, command):
        """Its answer, if that comes at once."""
        seen = len(self.events)
        self.from_driver(self.driver.command(command, self.now))
        self.settle()
        return next((event for event in self.events[seen:] if isinstance(event, CommandAnswered)), None)

    def default(self, limit_kw):
        return self.command(SetDefaultLimit("cp", limit_kw))

    def limit(self, limit_kw, for_s, connector=1):
        return self.command(
            LimitCharge("cp", connector, self.charge(connector), limit_kw, self.now.mono_s + for_s)
        )

    def charge(self, connector=1):
        return [start.charge for start in self.seen(ChargeStarted) if start.connector == connector][-1]

    def seen(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def sent(self, action):
        return [payload for name, payload in self.calls_down if name == action]

    def profiles(self):
        requests = self.sent("SetChargingProfile")
        return [request.get("csChargingProfiles") or request["chargingProfile"] for request in requests]


class PilotWire(Wire):
    """The same for a pilot board, whose stand-in runs the real firmware."""

    ramp_s = 0

    def __init__(self, board, current_sensor=True, **rating):
        wiring = PilotWiring("port", "CAR", current_sensor)
        self.config = ChargerConfig("cp", pilot=wiring, **{"kw": 22.08} | rating)
        self.charger, self.driver = board, PilotDriver(self.config)
        self.noise = lambda data: data
        self._lay_cable()

    def connect(self):
        self.cut()
        self.linked = True
        self.from_driver(self.driver.connected(self.now))
        return self.settle()

    def cut(self):
        self.linked = False
        self._up.clear()
        self._down.clear()
        self.from_driver(self.driver.disconnected(self.now))

    def restart_station(self):
        self.cut()
        self.driver, self.booted_s = PilotDriver(self.config), self.now_s

    def from_driver(self, output):
        self.events += output.events
        self.calls_down += output.frames
        self._down += [(self.now_s + self.down_delay_s, self.noise(line.encode())) for line in output.frames]

    def from_charger(self, data):
        if data and self.linked:
            self._up.append((self.now_s + self.up_delay_s, self.noise(data)))

    def run(self, seconds):
        for _ in range(seconds):
            self.now_s += 1
            self.from_charger(self.charger.step(self.now_s))
            self.from_driver(self.settle().driver.tick(self.now))
            self.settle()

    def kw(self, connector=1):
        return self.charger.drawn_a * self.config.volts * self.config.phases / 1000

    def plug_in(self):
        self.from_charger(self.charger.plug_in(self.now_s))
        self.settle()

    def unplug(self):
        self.from_charger(self.charger.unplug(self.now_s))
        self.settle()


class Station:
    """A real server on loopback, with a host that only keeps what it is told. Its clock stands still."""

    def __init__(self, settings):
        self.events, self.alarms, self.react = [], [], lambda event: None
        self._news = asyncio.Event()
        self.server = ChargerServer(OcppServerConfig(port=0, **settings), [ChargerConfig("cp", 22)], self, 5)

    def now(self):
        return Now(0.0, EPOCH_S)

    def post(self, event):
        self.events.append(event)
        self._news.set()
        self.react(event)

    def alarm(self, kind, text):
        self.alarms.append(text)

    async def until(self, kind, count=1):
        while len(found := [event for event in self.events if isinstance(event, kind)]) < count:
            self._news.clear()
            await self._news.wait()
        return found


@pytest.fixture
def on_a_station():
    async def run(scenario, settings):
        station = Station(settings)
        async with asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            serving = tasks.create_task(station.server.run())
            await station.server.listening.wait()
            await scenario(station)
            serving.cancel()

    return lambda scenario, **settings: asyncio.run(run(scenario, settings))


@pytest.fixture(params=["ocpp1.6", "ocpp2.0.1", "ocpp2.1"])
def protocol(request):
    return request.param


@pytest.fixture(scope="session")
def wire_for():
    return Wire


@pytest.fixture
def wired(protocol, pilot_board):
    """Makes a connected wire, once for each protocol."""
    if protocol.startswith("pilot"):
        return lambda **options: PilotWire(pilot_board(protocol == "pilot-micropython"), **options).connect()
    return lambda *quirks, **options: Wire(protocol, *quirks, **options).connect()
