import itertools

import msgspec
import pytest

from obu_agent.config import Car, ObuPolicy
from obu_agent.core.guide import Show
from obu_agent.core.preferences import Preferences, PreferencesSet
from obu_agent.core.vehicle_state import ObuSetup, VehicleState
from obu_agent.role import OBU
from obu_agent.sensors import PositionRead, SocRead
from roadwatt.core import Booted, Log, Now, Received, Save, Send, SetTimer, TimerFired, Work
from roadwatt.geo import Position, offset
from roadwatt.messages import COORDINATOR, Advert, BookingRequest, BookingUpdate, ConnectorGroup, Offer, Stamp

ORIGIN = Position(52.0, 10.0)


class Drive:
    """A core on a road that runs east, where places are kilometres. By default 1 % lasts 2.5 km, and the
    margin is a flat 1.15, so that distances can be worked out by hand."""

    def __init__(self, car=None, has_page=False, **policy):
        car = Car(**{"profile": "obd2", "battery_kwh": 50} | (car or {}))
        self.setup = ObuSetup(
            car, ObuPolicy(**{"detour_factor": 1, "margin_sigmas": 0} | policy), (), None, has_page=has_page
        )
        self.now_s, self.km, self.pct, self.boot = 0.0, 0.0, 20.0, 0
        self.actions, self._saved, self._sequence = [], None, itertools.count(1)
        self.unplanned, self.plans_at_once = [], True
        self.reboot()

    @staticmethod
    def at(km, north_km=0.0):
        return offset(ORIGIN, km, north_km)

    def reboot(self, off_s=0.0):
        """As after a power cut: only what was saved is left."""
        self.now_s += off_s
        self.boot, self._timers = self.boot + 1, {}
        state = self._saved and msgspec.msgpack.decode(self._saved, type=VehicleState)
        self.core = OBU.make_core(self.setup, state)
        self.post(Booted(self.boot, 0.0))

    def post(self, event):
        actions = self.core.handle(event, Now(self.now_s, 0.0))
        self.actions += actions
        for action in actions:
            if isinstance(action, SetTimer):
                self._timers[action.name] = action.at_s
            elif isinstance(action, Save):
                self._saved = msgspec.msgpack.encode(OBU.state_to_save(self.core.state))
            elif isinstance(action, Work):
                self.unplanned.append(action)
        if self.plans_at_once:
            self.finish_plans()

    def finish_plans(self):
        while self.unplanned:
            self.post(self.plan(self.unplanned.pop(0)))

    def plan(self, work):
        return OBU.make_worker(self.setup)(work)

    def idle(self, seconds):
        end_s = self.now_s + seconds
        while due := [
            (at_s, name) for name, at_s in self._timers.items() if at_s is not None and at_s <= end_s
        ]:
            self.now_s, name = min(due)
            del self._timers[name]
            self.post(TimerFired(name))
        self.now_s = end_s

    def read(self, pct=None, km=None):
        self.pct, self.km = self.pct if pct is None else pct, self.km if km is None else km
        self.post(PositionRead(*self.at(self.km), None))
        self.post(SocRead(self.pct))

    def stand(self, seconds):
        for _ in range(round(seconds / 10)):
            self.idle(10)
            self.read()

    def until_it_asks(self):
        asked = len(self.sent(BookingRequest))
        for _ in range(60):
            self.stand(10)
            if len(self.sent(BookingRequest)) > asked:
                return self.sent(BookingRequest)[-1]
        pytest.fail("it asked no station")

    def hear(self, sender, message):
        self.post(Received(sender, Stamp(7, next(self._sequence), self.now_s), message))

    def advert(self, station, km, north_km=0.0, plug="ccs2", kw=50, **details):
        option = ConnectorGroup("ac" if plug.startswith("type") else "dc", plug, kw, 2, 1, **details)
        self.hear(station, Advert(*self.at(km, north_km), (option,)))

    def offer(self, station, km, age_s=0.0, said_km=0.0, sender=COORDINATOR, wait_limit_s=None):
        answers = Stamp(self.boot, 1, self.now_s - age_s)
        self.hear(
            sender,
            Offer(
                answers, 60, station, Stamp(7, 0, 0), *self.at(km), said_km, 50, "it is free", wait_limit_s
            ),
        )

    def answer(self, state="confirmed", wait_s=0.0, **details):
        station, request = self.sent(BookingRequest)[-1]
        start_in_s = request.arrive_in_s + wait_s
        self.hear(station, BookingUpdate(request.booking, state, "cp1/1", start_in_s, 1800, 50, **details))

    def book(self, station, km):
        self.read()
        self.offer(station, km)
        self.answer()

    def prefer(self, to_km=None, **preferences):
        self.post(PreferencesSet(Preferences(None if to_km is None else self.at(to_km), **preferences)))

    def sent(self, kind):
        return [
            (a.receiver, a.message) for a in self.actions if isinstance(a, Send) and type(a.message) is kind
        ]

    def logged(self, kind):
        return [a.record for a in self.actions if isinstance(a, Log) and isinstance(a.record, kind)]

    @property
    def shown(self):
        return [action.guidance for action in self.actions if isinstance(action, Show)]

    @property
    def told(self):
        return [(guidance.advice, guidance.station, guidance.decided_by) for guidance in self.shown]

    @property
    def view(self):
        return self.core.view(Now(self.now_s, 0.0))


@pytest.fixture(scope="session")
def new_drive():
    return Drive


@pytest.fixture
def drive():
    return Drive()
