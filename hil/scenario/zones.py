"""The zones of a scenario. One that names none has a single zone."""

from dataclasses import dataclass

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.grid import SegmentSetup
from hil.scenario.model import ZoneSpec
from hil.scenario.places import PlacedStation
from hil.scenario.source import Source
from hil.scenario.wiring import FEEDER_ID, wire_up
from roadwatt.config import suggest
from roadwatt.messages import COORDINATOR

# Not the agents' default, so that a run on a borrowed broker stays clear of a trial there.
ZONE = "bench"


@dataclass(frozen=True)
class ZonePlan:
    """One zone of a scenario: its coordinator, any standby, and its grid segment."""

    name: str
    """As in topics and configs."""
    coordinator: str
    segment: SegmentSetup
    has_standby: bool

    @property
    def agents(self) -> list[str]:
        """The processes that can hold it. They are one device, with one id and one key."""
        return [self.coordinator, f"{self.coordinator}.standby"] if self.has_standby else [self.coordinator]

    @property
    def stations(self) -> list[str]:
        return [site.id for site in self.segment.sites]

    def own_part(self, policy: CoordinatorPolicy, vehicles: set[str]) -> CoordinatorPolicy:
        """Of a policy that all zones share. `vehicles` are those that start here."""
        if (storage := policy.storage) is None:
            return policy
        trucks = tuple(truck for truck in storage.trucks if truck in vehicles)
        costs = {station: cost for station, cost in storage.source_costs.items() if station in self.stations}
        return replace(
            policy, storage=replace(storage, trucks=trucks, source_costs=costs) if trucks else None
        )


def plan_zones(source: Source, stations: list[PlacedStation], notes: list[str]) -> list[ZonePlan]:
    scenario = source.scenario
    specs = scenario.zones or (ZoneSpec(ZONE, scenario.feeder, scenario.shared_cap_kw),)
    ids = [spec.id for spec in scenario.zones]
    for index, station in enumerate(scenario.stations):
        if station.zone not in ids and (station.zone or len(ids) > 1):
            cause = f"needs the id of one of the [[zones]]; {suggest(station.zone or '', ids)}"
            raise source.error(f"stations[{index}].zone", cause)
    zones = []
    for index, spec in enumerate(specs):
        if not (own := [station for station in stations if station.spec.zone in (None, spec.id)]):
            raise source.error(f"zones[{index}]", f"no station has zone = '{spec.id}'")
        suffix = f"-{spec.id}" if len(specs) > 1 else ""
        segment = wire_up(source, spec, FEEDER_ID + suffix, own, notes)
        zones.append(ZonePlan(ZONE + suffix, COORDINATOR + suffix, segment, spec.standby))
    return zones
