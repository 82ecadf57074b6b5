"""Notes on the parts of a scenario that are valid, but will do nothing."""

from collections.abc import Iterator

from hil.scenario.model import Scenario
from hil.scenario.places import south_west
from hil.scenario.radio import Spot
from roadwatt.geo import great_circle_km
from roadwatt.roads import RoadGraph


def idle_parts(scenario: Scenario, roads: RoadGraph) -> Iterator[str]:
    def off_road_km(spot: Spot) -> float:
        position = spot.position(south_west(roads))
        return great_circle_km(position, roads.snap(position))

    for unit in scenario.roadside_units:
        if scenario.radio and 1000 * (off_km := off_road_km(unit)) > scenario.radio.range_m:
            yield f"{unit.id} lies {off_km:,.1f} km from the nearest road, beyond its radio's range"
    for index, hole in enumerate(scenario.cellular_holes):
        if off_road_km(hole) > hole.radius_km:
            yield f"cellular_holes[{index}] covers no road"
    policy = scenario.settings.coordinator
    for fleet in scenario.fleet:
        if fleet.sell_down_to_pct is not None and policy.market is None:
            yield f"{fleet.id} will sell nothing: there is no [settings.coordinator.market]"
        if fleet.role == "truck" and policy.storage is None:
            yield f"{fleet.id} will get no V2G job: there is no [settings.coordinator.storage]"
