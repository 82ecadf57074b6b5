"""Logs how the nearest stations compared with the one that the driver is sent to, and why each lost."""

import heapq

from obu_agent.core.reach import Reach
from obu_agent.core.station_selector import SelectorState
from obu_agent.core.station_terms import terms_at
from obu_agent.core.stations import Directory, Place
from roadwatt.core import Turn
from roadwatt.geo import Position, great_circle_km
from roadwatt.records import OTHERS_WEIGHED, Guidance, StationsWeighed, Verdict, WeighedStation
from roadwatt.roads import Roads

LEAST_KW = 0.1
ONWARD_KMH = 60.0


class Weighing:
    """Explains a choice of station from the figures that the vehicle had. It decides nothing."""

    def __init__(self, directory: Directory, roads: Roads, selector: SelectorState) -> None:
        self._directory, self._roads, self._selector = directory, roads, selector

    def follow(
        self,
        before: Guidance | None,
        told: Guidance | None,
        reach: Reach,
        destination: Position | None,
        turn: Turn,
    ) -> None:
        """Logs once for each new choice."""
        if not (told and told.advice == "go" and told.station and told.decided_by):
            return
        if before and (before.advice, before.station, before.decided_by) == (
            "go",
            told.station,
            told.decided_by,
        ):
            return
        assert told.lat is not None
        assert told.lon is not None
        goal = Place(told.station, Position(told.lat, told.lon))
        chosen = self._figures(goal, "chosen", reach, turn.mono_s)
        if told.start_in_s is not None:  # Its advert may already count this very booking.
            wait_s = max(0, round(told.start_in_s) - chosen.drive_s)
            chosen = chosen._replace(wait_s=wait_s, power_kw=told.power_kw, price_per_kwh=told.price_per_kwh)
        others = (place for place in self._directory.known() if place.station != goal.station)
        weighed, to_beat = [chosen], _costs_min(chosen, goal, told, reach, destination)
        for place in heapq.nsmallest(
            OTHERS_WEIGHED, others, lambda it: great_circle_km(reach.position, it.position)
        ):
            other = self._figures(place, "worse_plan", reach, turn.mono_s)
            if (verdict := self._objection(place, told, reach, turn.mono_s)) is None:
                costs = _costs_min(other, place, told, reach, destination)
                losses = {name: costs[name] - to_beat[name] for name in costs if name in to_beat}
                worst = max(losses, key=losses.__getitem__)
                verdict = worst if losses[worst] > 0 else "worse_plan"
            weighed.append(other._replace(verdict=verdict))
        turn.log(StationsWeighed(told.decided_by, tuple(weighed)))

    def _figures(self, place: Place, verdict: Verdict, reach: Reach, now_s: float) -> WeighedStation:
        station, drive = place.station, self._roads.drive(reach.position, place.position)
        arrival_s, quote = now_s + drive.duration_s, self._selector.quotes.get(station)
        terms = terms_at(self._directory, station, reach.car.inlet, now_s, arrival_s, quote=quote)
        return WeighedStation(
            station,
            verdict,
            round(drive.km, 1),
            round(drive.duration_s),
            wait_s=terms.wait_s(arrival_s),
            power_kw=terms.power_kw and round(terms.power_kw, 1),
            price_per_kwh=terms.price_per_kwh and round(terms.price_per_kwh, 4),
        )

    def _objection(self, place: Place, told: Guidance, reach: Reach, now_s: float) -> Verdict | None:
        """What ruled it out before any comparison."""
        if not self._directory.connector_groups(place.station, now_s):
            is_unfit = self._directory.rules_out(place.station) or not self._directory.heard(place.station)
            return "no_plug" if is_unfit else "closed"
        if not reach.can_reach(self._roads, place.position):
            return "out_of_range"
        if told.decided_by == "coordinator":
            return "not_offered"
        if told.decided_by == "nearest":
            is_farther = self._roads.drive(reach.position, place.position).km >= (told.distance_km or 0.0)
            return "longer_drive" if is_farther else "worse_plan"
        return "refused" if self._selector.shunned_until_s.get(place.station, now_s) > now_s else None


def _costs_min(
    station: WeighedStation, place: Place, told: Guidance, reach: Reach, destination: Position | None
) -> dict[Verdict, float]:
    """The known parts of a stop's cost, in minutes, each under the verdict for being worst at it."""
    energy_kwh = told.energy_kwh or 0.0
    costs: dict[Verdict, float] = {"longer_drive": station.drive_s / 60}
    if destination:
        onward_min = 60 * great_circle_km(place.position, destination) / ONWARD_KMH
        costs = {"out_of_the_way": station.drive_s / 60 + onward_min}
    if station.wait_s is not None:
        costs["longer_wait"] = station.wait_s / 60
    if station.power_kw is not None:
        costs["less_power"] = 60 * energy_kwh / max(LEAST_KW, station.power_kw)
    if station.price_per_kwh is not None:
        costs["dearer"] = reach.policy.min_per_money * energy_kwh * station.price_per_kwh
    return costs
