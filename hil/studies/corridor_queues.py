"""The corridor as the paper runs it: the real planner chooses each stop, and cars queue as they come."""

import heapq

from hil.studies.corridor import (
    AC_KW,
    DC_KW,
    FLOOR_PCT,
    FULL_PCT,
    Corridor,
    CorridorStation,
    Policy,
    Result,
    Traveller,
    Visit,
    result_of,
)
from hil.studies.corridor_trips import KM_PER_MILE, KWH_PER_KM, ROUTE
from hil.world.timeline import Timeline
from obu_agent import planner
from obu_agent.planner.trip import Kind, Stop

POINT_KW: dict[Kind, float | None] = {"dc": DC_KW, "ac": AC_KW, "swap": None}
PARTIAL_SOCS = tuple(pct / 100 for pct in range(20, round(FULL_PCT) + 1, 10))
S_PER_KM = 3600 / ROUTE.speed_kmh


def run_queues(corridor: Corridor, policy: Policy) -> Result:
    return _Traffic(corridor, policy).run()


class _Traffic:
    """A car plans as it sets off and after each stop. It books nothing."""

    def __init__(self, corridor: Corridor, policy: Policy) -> None:
        self._corridor, self._policy, self._timeline = corridor, policy, Timeline()
        allowed: dict[Kind, bool] = {"dc": True, "ac": policy.may_use_ac, "swap": policy.may_swap}
        self._kinds = [kind for kind, is_allowed in allowed.items() if is_allowed]
        self._free_s = {
            (site, kind): [0.0] * getattr(site, f"{kind}_points")
            for site in corridor.stations
            for kind in self._kinds
        }
        """A heap of the times at which each point has served all who are there."""
        self._visits: list[Visit] = []
        self._trips_s: list[float] = []
        self._arrivals_pct: list[float] = []

    def run(self) -> Result:
        for car in self._corridor.travellers:
            self._timeline.after(
                car.depart_s, self._plan, car, car.from_mile, car.battery_kwh * car.soc_pct / 100
            )
        while len(self._trips_s) < len(self._corridor.travellers):
            self._timeline.run_until(self._timeline.now_s + 3600)
        return result_of(self._policy, self._visits, self._trips_s, self._arrivals_pct)

    def _plan(self, car: Traveller, mile: int, energy_kwh: float) -> None:
        ahead = {site.id: site for site in self._corridor.stations if mile < site.mile <= car.to_mile}
        places = [((site.mile - mile) * KM_PER_MILE, site.detour_km) for site in ahead.values()]
        trip = planner.Trip(
            planner.Vehicle(car.battery_kwh, energy_kwh, KWH_PER_KM, FLOOR_PCT / 100),
            tuple(
                self._as_told(site, sum(place)) for site, place in zip(ahead.values(), places, strict=True)
            ),
            PARTIAL_SOCS if self._policy.may_charge_partly else PARTIAL_SOCS[-1:],
            self._policy.min_per_money,
        )
        plan = planner.plan_trip(
            trip, planner.Corridor((car.to_mile - mile) * KM_PER_MILE, ROUTE.speed_kmh, places)
        )
        assert plan, "only travellers who can arrive are drawn"
        if plan.stops:
            stop = plan.stops[0]
            self._timeline.after(60 * stop.arrival_min, self._queue, car, ahead[stop.station], stop)
        else:
            self._trips_s.append(self._timeline.now_s + 60 * plan.total_min - car.depart_s)
            self._arrivals_pct.append(100 * plan.arrival_soc)

    def _as_told(self, site: CorridorStation, distance_km: float) -> planner.Station:
        now_s = self._timeline.now_s
        price = site.price(now_s + distance_km * S_PER_KM, self._policy)
        busy_s = {kind: max(0.0, self._free_s[site, kind][0] - now_s) for kind in self._kinds}
        options = (
            planner.EnergySource(
                kind, price, POINT_KW[kind], free_in_min=self._policy.knows_queues * for_s / 60
            )
            for kind, for_s in busy_s.items()
        )
        return planner.Station(site.id, tuple(options))

    def _queue(self, car: Traveller, site: CorridorStation, stop: Stop) -> None:
        now_s, free_s = self._timeline.now_s, self._free_s[site, stop.option]
        began_s = max(now_s, free_s[0])
        left_s = began_s + 60 * stop.service_min
        heapq.heapreplace(free_s, left_s)
        self._visits.append(Visit(site, now_s, began_s, left_s, stop.energy_kwh))
        on_road_kwh = stop.target_soc * car.battery_kwh - site.detour_km * KWH_PER_KM
        self._timeline.after(
            left_s - now_s + site.detour_km * S_PER_KM, self._plan, car, site.mile, on_road_kwh
        )
