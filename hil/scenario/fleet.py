"""The vehicles of a scenario."""

import re
from dataclasses import dataclass

from msgspec.structs import replace

from firmware_stubs.battery import MODELS
from hil.controllers import broadcaster, is_built_in
from hil.inputs.traces import Trace, read_traces
from hil.scenario.model import FleetSpec
from hil.scenario.places import PlacedStation, south_west
from hil.scenario.source import Source, draw, random_for
from obu_agent.config import Car, Home
from obu_agent.profiles import Profile, load_profile
from roadwatt.config import suggest
from roadwatt.errors import InputError
from roadwatt.geo import Position, great_circle_km
from roadwatt.roads import RoadGraph

FAR_KM = 100.0


@dataclass(frozen=True)
class VehiclePlan:
    """One vehicle of a scenario, with the seed's choices made: its car, charge, start and departure."""

    id: str
    car: Car
    soc_pct: float
    start: Position
    depart_s: float
    trace: Trace | None
    spec: FleetSpec
    destination: Position | None = None
    """Of its first trip. By default a random place."""
    own_profile: Profile | None = None
    """The user's, from which the stand-in is made."""

    @property
    def is_polled(self) -> bool:
        return self.spec.profile is not None and broadcaster(self.spec.profile, self.own_profile) is None


def plan_fleet(
    source: Source,
    seed: int,
    roads: RoadGraph,
    stations: list[PlacedStation],
    places: list[Position],
    notes: list[str],
) -> list[VehiclePlan]:
    positions = {station.id: station.position for station in stations}
    vehicles: list[VehiclePlan] = []
    for index, spec in enumerate(source.scenario.fleet):
        own = _own_profile(source, spec, f"fleet[{index}].profile")
        if spec.start_at and spec.start_at not in positions:
            cause = f"there is no station '{spec.start_at}'; {suggest(spec.start_at, positions)}"
            raise source.error(f"fleet[{index}].start_at", cause)
        if spec.start_spot and spec.start_at:
            raise source.error(f"fleet[{index}].start_spot", "give only one of start_at and start_spot")
        spot = spec.start_spot and roads.snap(spec.start_spot.position(south_west(roads)))
        if spec.home and spec.trace:
            raise source.error(f"fleet[{index}].home", "a car that follows a trace has no day of its own")
        if spec.start_at and spec.trace:
            raise source.error(
                f"fleet[{index}].start_at", "a car that follows a trace starts where that does"
            )
        members = _members(source, spec, notes)
        if ends := [trace.points[end].position for _, trace in members if trace for end in (0, -1)]:
            away_km = min(great_circle_km(end, station.position) for end in ends for station in stations)
            if away_km > FAR_KM and not spec.passive:
                notes.append(
                    f"{spec.trace} begins and ends {away_km:,.0f} km or more from any station; "
                    f"place one near lat = {ends[0].lat:.4f}, lon = {ends[0].lon:.4f}"
                )
        for name, trace in members:
            rng = random_for(seed, f"plan {name}")
            car = Car(
                profile=spec.profile or MODELS[len(vehicles) % len(MODELS)],
                battery_kwh=round(draw(spec.battery_kwh, rng), 1) or 0.1,
                kwh_per_km=spec.kwh_per_km,
                max_ac_kw=spec.max_ac_kw,
                max_dc_kw=spec.max_dc_kw,
                can_swap=spec.can_swap,
                plugs=spec.plugs,
                id_tags=(f"RW{len(vehicles) + 1:06d}",),
                discharge=spec.discharge,
                role=spec.role,
            )
            soc_pct, depart_s = draw(spec.soc_pct, rng), draw(spec.depart_s, rng)
            start = positions[spec.start_at] if spec.start_at else spot or rng.choice(places)
            if trace:
                start, depart_s = trace.points[0].position, trace.points[0].time_s
                soc_pct = next(
                    (point.soc_pct for point in trace.points if point.soc_pct is not None), soc_pct
                )
            if spec.home and spec.home.kw:
                car = replace(car, home=Home(*start))
            vehicles.append(VehiclePlan(name, car, soc_pct, start, depart_s, trace, spec, own_profile=own))
    return vehicles


def _own_profile(source: Source, spec: FleetSpec, place: str) -> Profile | None:
    if not spec.profile or is_built_in(spec.profile):
        return None
    try:
        return load_profile(spec.profile, source.file.parent)
    except InputError as error:
        raise source.error(place, str(error)) from None


def _members(source: Source, spec: FleetSpec, notes: list[str]) -> list[tuple[str, Trace | None]]:
    if spec.trace is None:
        return (
            [(f"{spec.id}-{n}", None) for n in range(1, spec.count + 1)] if spec.count else [(spec.id, None)]
        )
    map_file = source.scenario.map.file
    net = source.path(map_file) if map_file and re.search(r"\.net\.xml(\.gz)?$", map_file) else None
    traces = read_traces(source.path(spec.trace), net=net)[: spec.count]
    notes += dict.fromkeys(note for trace in traces for note in trace.notes)
    if len(traces) == 1:
        return [(spec.id, traces[0])]
    return [(f"{spec.id}-{number}", trace) for number, trace in enumerate(traces, start=1)]
