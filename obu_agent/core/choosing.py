"""Puts the planner's first stops to the chooser, which may be a user's own. It runs beside the core."""

from msgspec.structs import replace

from obu_agent.config import Car, KnownStation, ObuPolicy
from obu_agent.core.planning import Choice, PlanDone, PlanWork, make_plans
from obu_agent.core.station_terms import terms_at
from obu_agent.core.stations import Directory
from roadwatt.plugins import Chooser, Stop, Trip
from roadwatt.plugins.names import PluginError
from roadwatt.roads import Roads

STOPS_FOR_A_PLUGIN = 8
REASON = "the trial's own rule chose it"


def best_plan(trip: Trip) -> str:
    """The built-in chooser."""
    return trip.stops[0].station


def plan_and_choose(
    work: PlanWork,
    car: Car,
    policy: ObuPolicy,
    listed: tuple[KnownStation, ...],
    roads: Roads,
    choose: Chooser,
) -> PlanDone:
    count = work.count if choose is best_plan else max(work.count, STOPS_FOR_A_PLUGIN)
    done = make_plans(replace(work, count=count), car, policy, listed, roads)
    choices = {it.place.station: it for it in (*(done.choices or done.nearby), *filter(None, [done.kept]))}
    if not choices:
        return done
    directory, wishes = Directory(listed, car, work.adverts), work.preferences
    stops = [_stop(choice, work, car, directory, roads) for choice in choices.values()]
    try:
        station = choose(
            Trip(work.soc_pct, car.battery_kwh, bool(wishes.destination), wishes.leave_in_s, stops)
        )
        if station not in choices:
            raise PluginError(f"named the station '{station[:40]}', which is not among the stops")
    except PluginError as error:
        return replace(done, plugin_failure=str(error))
    if choose is best_plan:
        return done
    chosen = choices.pop(station)
    if done.is_out_of_reach:
        return replace(done, nearby=(chosen, *choices.values()))
    return replace(done, choices=(replace(chosen, reason=REASON, is_by_plugin=True), *choices.values()))


def _stop(choice: Choice, work: PlanWork, car: Car, directory: Directory, roads: Roads) -> Stop:
    station, drive = choice.place.station, roads.drive(work.position, choice.place.position)
    arrival_s, quote = work.now_s + drive.duration_s, work.quotes.get(station)
    terms = terms_at(directory, station, car.inlet, work.now_s, arrival_s, kind=choice.kind, quote=quote)
    figures = terms.wait_s(work.now_s), terms.power_kw, terms.price_per_kwh
    is_offered = work.first is not None and work.first.station == station
    return Stop(station, drive.km, drive.duration_s, *figures, choice.objective_min, is_offered)
