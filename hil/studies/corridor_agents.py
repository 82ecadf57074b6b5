"""The corridor in the simulator, where real OBUs plan their trips and book with real stations."""

from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import msgspec

from hil.results.outcome import Watcher
from hil.scenario.faults import AnyFault, Kill, Partition
from hil.scenario.fleet_spec import DriverSpec, FleetSpec
from hil.scenario.model import AgentSettings, Scenario
from hil.scenario.source import Source
from hil.scenario.stage import Stage, set_stage
from hil.scenario.station_spec import ChargerSpec, StationSpec
from hil.sim import simulate
from hil.street_map import DEFAULT_ORIGIN
from hil.studies.corridor import (
    AC_KW,
    CONSUMPTION_FACTOR,
    DC_KW,
    FLOOR_PCT,
    FULL_PCT,
    PEAK_FROM_H,
    PEAK_TO_H,
    Corridor,
    CorridorStation,
    Policy,
    Result,
    Visit,
    result_of,
)
from hil.studies.corridor_trips import KM_PER_MILE, KWH_PER_KM, ROUTE
from obu_agent.config import ObuPolicy
from roadwatt.agent_config import JournalConfig
from roadwatt.geo import Position, offset
from roadwatt.messages import COORDINATOR
from roadwatt.roads import NetworkBuilder, RoadGraph
from roadwatt.roads.drives import TOWN_KMH
from station_agent.config import StationPolicy, Tariff

# An OBU weighs each stretch of its route at every reading, so a straight road has few.
STRETCH_MILES = 10


def run_agents(corridor: Corridor, policy: Policy, end_s: float, seed: int) -> Result:
    """No station swaps batteries here. An unfinished trip counts until `end_s`."""
    stage = _stage(corridor, policy, end_s, seed)
    truth, sites = simulate(stage, Watcher()).truth, {site.id: site for site in corridor.stations}
    ended_s = {journey.vehicle: journey.arrived_s for journey in truth.journeys}
    visits = [
        Visit(sites[it.station], it.arrived_s, it.plugged_in_s, it.until_s(end_s), it.energy_kwh)
        for it in truth.charges
        if it.arrived_s < ended_s.get(it.vehicle, end_s)
    ]
    trips_s = [ended_s.get(plan.id, end_s) - plan.depart_s for plan in stage.vehicles]
    return result_of(policy, visits, trips_s, [journey.arrival_pct for journey in truth.journeys])


def _stage(corridor: Corridor, policy: Policy, end_s: float, seed: int) -> Stage:
    faults: list[AnyFault] = [Kill(at_s=0, target=COORDINATOR)]
    faults += [] if policy.knows_queues else [Partition(at_s=0, target="car-*")]
    obu = ObuPolicy(
        threshold_pct=FLOOR_PCT + 0.1,
        target_pct=FULL_PCT,
        reserve_pct=FLOOR_PCT,
        arrival_pct=FLOOR_PCT,
        consumption_factor=CONSUMPTION_FACTOR,
        margin_sigmas=0,
        stop_min=0,
        offer_wait_s=0,
        min_per_money=policy.min_per_money,
        charge_step_pct=10 if policy.may_charge_partly else 100,
        sample_interval_s=600,
    )
    # The paper's cars take a constant power, so their own limits are set too high to taper.
    fleet = FleetSpec(
        count=len(corridor.travellers),
        kwh_per_km=KWH_PER_KM,
        max_ac_kw=100 if policy.may_use_ac else 0,
        max_dc_kw=200,
        trips=1,
        driver=DriverSpec(navigates=True),
    )
    station = StationPolicy(meter_interval_s=60, status_interval_s=600, max_wait_s=end_s)
    scenario = Scenario(
        end_s,
        tuple(_station(site, policy) for site in corridor.stations),
        (fleet,),
        step_s=10,
        start=datetime(2026, 6, 1, tzinfo=UTC),
        faults=tuple(faults),
        settings=AgentSettings(station=station, obu=obu, journal=JournalConfig(upload_interval_s=600)),
    )
    stage = set_stage(Source("corridor", Path("corridor"), scenario), seed)
    vehicles = [
        replace(
            plan,
            car=msgspec.structs.replace(
                plan.car, battery_kwh=traveller.battery_kwh, usual_kmh=max(TOWN_KMH, ROUTE.speed_kmh)
            ),
            soc_pct=traveller.soc_pct,
            start=_at(traveller.from_mile),
            destination=_at(traveller.to_mile),
            depart_s=traveller.depart_s,
        )
        for plan, traveller in zip(stage.vehicles, corridor.travellers, strict=True)
    ]
    return replace(stage, roads=_roads(corridor), vehicles=vehicles)


def _station(site: CorridorStation, policy: Policy) -> StationSpec:
    position = _at(site.mile, site.detour_km)
    return StationSpec(
        site.id,
        lat=position.lat,
        lon=position.lon,
        floor_kw=DC_KW * site.dc_points + AC_KW * site.ac_points,
        chargers=(ChargerSpec(DC_KW, site.dc_points, "dc"), ChargerSpec(AC_KW, site.ac_points)),
        prices=tuple(Tariff(site.price(3600 * hour, policy), hour) for hour in (0.0, PEAK_FROM_H, PEAK_TO_H)),
    )


def _roads(corridor: Corridor) -> RoadGraph:
    builder = NetworkBuilder()
    miles = {*range(0, corridor.miles, STRETCH_MILES), corridor.miles, *(it.mile for it in corridor.stations)}
    road = {mile: builder.node(mile, _at(mile)) for mile in sorted(miles)}
    spurs = [(road[it.mile], builder.node(it.id, _at(it.mile, it.detour_km))) for it in corridor.stations]
    for one, other in (*pairwise(road.values()), *spurs):
        builder.connect(one, other, ROUTE.speed_kmh)
        builder.connect(other, one, ROUTE.speed_kmh)
    return RoadGraph(builder.build())


def _at(mile: int, east_km: float = 0.0) -> Position:
    return offset(offset(DEFAULT_ORIGIN, 0.0, mile * KM_PER_MILE), east_km, 0.0)
