"""The coordinator's core with its real store and worker, and a test in the place of every other device."""

import itertools

import msgspec

from coordinator.clerk import Clerk
from coordinator.config import CoordinatorPolicy, StationSite
from coordinator.core.zone import CoordinatorSetup, CoordinatorState
from coordinator.grid import twelve_bus
from coordinator.role import COORDINATOR_ROLE, make_worker
from coordinator.store import Store
from coordinator.supply import SupplySetup
from roadwatt.core import Booted, Log, Now, Received, Send, SetTimer, TimerFired, Work
from roadwatt.geo import Position, offset
from roadwatt.messages import Inlet, Lease, Need, Offer, Option, Stamp, StationStatus, VehicleReport
from roadwatt.records import Alarm

MIDNIGHT_S = 1_780_272_000.0
ORIGIN = Position(50.0, 8.0)
DC_CAR = Inlet(("type2", "ccs2"), 11, 50)


def site(name, east_km=0.0, max_kw=150.0, **more):
    return StationSite(name, *offset(ORIGIN, east_km, 0), max_kw, **more)


def capped(cap_kw=100.0, floor_kw=10.0):
    """Two stations, 4 km apart, that share a cap."""
    return SupplySetup(
        "cap", (site("west", floor_kw=floor_kw), site("east", 4, floor_kw=floor_kw)), cap_kw=cap_kw
    )


def on_feeder(daily_load=(2.5,), feeder=None, **more):
    sites = (site("west", bus=10), site("east", 4, bus=11))
    return SupplySetup("feeder", sites, feeder or twelve_bus().scaled(0.02), daily_load, **more)


class Desk:
    def __init__(self, supply, road_map=None, **policy):
        self.supply, self.setup = supply, CoordinatorSetup(CoordinatorPolicy(**policy), (supply,), road_map)
        self.store, self.worker = Store.open(None), make_worker(self.setup)
        self.now_s, self.wall_offset_s = 1000.0, MIDNIGHT_S - 1000.0
        self.sent, self.records, self.solved = [], [], []
        self.unsolved, self.solves_at_once = [], True
        self._numbers = itertools.count(1)
        self.boot()

    def boot(self):
        boot = next(self._numbers)
        self.clerk, self._timers = Clerk(self.store, "zone", f"boot {boot}"), {}
        self.core = COORDINATOR_ROLE.make_core(self.setup, None)
        self.post(Booted(boot, 0.0))

    def checkpoint(self):
        """Go on with a core that is built from the encoded state, as replay does."""
        state = msgspec.msgpack.decode(msgspec.msgpack.encode(self.core.state), type=CoordinatorState)
        self.core = COORDINATOR_ROLE.make_core(self.setup, state)

    def post(self, event):
        results = []
        for action in self.core.handle(event, Now(self.now_s, self.now_s + self.wall_offset_s)):
            if isinstance(action, SetTimer):
                self._timers[action.name] = action.at_s
            elif isinstance(action, Send):
                self.sent.append(action)
            elif isinstance(action, Log):
                self.records.append(action.record)
            elif isinstance(action, Work):
                self.unsolved.append(action)
            else:
                results.append(self.clerk.perform(action))
        for result in results:
            self.post(result)
        if self.solves_at_once:
            self.solve()

    def solve(self):
        while self.unsolved:
            self.solved.append(self.unsolved.pop(0))
            self.post(self.worker(self.solved[-1]))

    def wait(self, duration_s):
        end_s = self.now_s + duration_s
        while due := [
            (at_s, name) for name, at_s in self._timers.items() if at_s is not None and at_s <= end_s
        ]:
            at_s, name = min(due)
            self.now_s, self._timers[name] = max(self.now_s, at_s), None
            self.post(TimerFired(name))
        self.now_s = end_s

    def receive(self, sender, message, stamp=None):
        stamp = stamp or Stamp(7, next(self._numbers), self.now_s - 500)
        self.post(Received(sender, stamp, message))
        return stamp

    def status(self, station, wanted_kw=0.0, *, booked_kw=0.0, confirms=True, free=3, stamp=None, **fields):
        """The station holds the last lease that it was sent; with `confirms`, its chargers comply."""
        number = lease.number if (lease := self.lease(station)) else 0
        defaults = {
            "lease_held": number,
            "lease_confirmed": number if confirms else 0,
            "standing_kw": 0.0,
            "options": (Option("dc", "ccs2", 50, 3, free),),
            "wall_s": MIDNIGHT_S + self.now_s - 1000,
        }
        status = StationStatus(booked_kw=booked_kw, wanted_kw=max(wanted_kw, booked_kw), **defaults | fields)
        return self.receive(station, status, stamp)

    def report(self, vehicle, east_km=0.0, stored_kwh=10.0, *, inlet=DC_CAR, wanted_kwh=25.0, in_need=True):
        need = Need(stored_kwh, wanted_kwh, 1.0, 0.2, inlet) if in_need else None
        return self.receive(vehicle, VehicleReport(*offset(ORIGIN, east_km, 0), 20.0, need))

    def messages(self, kind, receiver=None):
        return [
            s.message for s in self.sent if isinstance(s.message, kind) and receiver in (None, s.receiver)
        ]

    def lease(self, station):
        return next(reversed(self.messages(Lease, station)), None)

    def offers(self):
        return {send.receiver: send.message for send in self.sent if isinstance(send.message, Offer)}

    def logged(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    def alarms(self):
        return [alarm.name for alarm in self.logged(Alarm)]
