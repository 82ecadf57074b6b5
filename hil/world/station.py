"""A station in the simulated world: its bays, its supply, its building, and who waits there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random

from msgspec.structs import replace

from firmware_stubs.charger import Charger
from hil.scenario.places import PlacedStation
from hil.scenario.source import draw, random_for
from hil.scenario.stage import Stage, charger_name
from hil.scenario.station_spec import BuildingSpec
from hil.world.bay import Bay, ChargerDevice
from hil.world.building import Building
from hil.world.car import Body
from hil.world.mains import Mains
from hil.world.phases import EVENLY, NO_LOAD, ByPhase, shares, total
from hil.world.sunshine import Sunshine

CHANGEOVER_S = 15.0
SUDDEN_KW = 10.0
"""A greater rise lowers the voltage for the other bays at once, and not a step later."""
# A driver who was told a point takes another only once that has stood empty for so long.
STRAY_AFTER_S = 90.0


@dataclass(eq=False)
class TrueStation:
    """The physical state of a station: its bays, its queue of cars and its building."""

    plan: PlacedStation
    bays: list[Bay]
    mains: Mains
    building: Building | None = None
    end_s: float = math.inf
    queue: list[Body] = field(default_factory=list)
    chargers_kw: ByPhase = field(default_factory=ByPhase)
    load_kw: ByPhase = field(default_factory=ByPhase)
    """Of the chargers and the building together."""

    def building_kw(self, from_s: float, to_s: float) -> list[ByPhase]:
        """Each load of all but the chargers between two times; none at a site without a meter."""
        return self.building.loads_kw(from_s, to_s) if self.building else []

    def step(self, now_s: float, step_s: float) -> None:
        self.mains.carry(self.load_kw)
        draws_kw, risen_kw = [], self.load_kw
        for bay in self.bays:
            before_kw = bay.draw_kw
            bay.step(self.mains.volts, now_s, step_s)
            if bay.draw_kw > before_kw + SUDDEN_KW:
                risen_kw = total([risen_kw, bay.shares.times(bay.draw_kw - before_kw)])
                self.mains.carry(risen_kw)
            if bay.draw_kw:
                draws_kw.append(bay.shares.times(bay.draw_kw))
        self.mains.carry(self.load_kw)  # Currents are worked out at the voltage that the first bay had.
        self.load_kw = self.chargers_kw = total(draws_kw) if draws_kw else NO_LOAD
        # After the run the meter stands still, or the station would never be done with its log.
        if self.building and now_s < self.end_s:
            self.load_kw = total([self.load_kw, *self.building.loads_kw(now_s, now_s)])
            self.building.measure(self.load_kw, self.mains.volts, step_s)

    def bays_for(self, body: Body, shunned: set[str]) -> list[Bay]:
        return [bay for bay in self.bays if bay.max_kw_for(body) and bay.name not in shunned]

    def free_bay(self, body: Body, booked_point: str | None, shunned: set[str]) -> Bay | None:
        """The booked point if it is free, else the fastest. Drivers take turns in the order they came."""
        free = [
            bay
            for bay in self.bays_for(body, shunned)
            if bay.body is None and bay.empty_s >= CHANGEOVER_S and bay.is_open_to(body)
        ]
        if kept := next((bay for bay in free if bay.kept_for), None):
            return kept
        free = [bay for bay in free if booked_point in (None, bay.point) or bay.empty_s >= STRAY_AFTER_S]
        for earlier in self.queue[: self.queue.index(body)] if free and not booked_point else ():
            if claimed := next((bay for bay in free if bay.max_kw_for(earlier)), None):
                free.remove(claimed)
        return max(free, key=lambda bay: (bay.point == booked_point, bay.max_kw_for(body)), default=None)


def build_station(
    plan: PlacedStation, stage: Stage, real_chargers: Mapping[str, ChargerDevice]
) -> TrueStation:
    """With the flaws that the seed draws for it."""
    flaws_rng, step_s, bays = random_for(stage.seed, f"mains {plan.id}"), stage.scenario.step_s, []
    mains = Mains(plan, flaws_rng)
    for index, (config, spec) in enumerate(zip(plan.chargers, plan.charger_specs, strict=True)):
        name = charger_name(plan.id, config.id)
        delay_s = spec.quirks.reading_delay_s or step_s * round(
            draw(spec.reading_delay_s, flaws_rng) / step_s
        )
        charger = real_chargers.get(name) or Charger(
            config.id,
            config.kw,
            config.current,
            phases=config.phases,
            protocol=spec.protocol,
            quirks=replace(spec.quirks, reading_delay_s=delay_s),
            epoch_s=stage.epoch_s,
        )
        is_rotated = plan.spec.rotated and config.phases == 3 and not spec.phase and name not in real_chargers
        phase = spec.true_phase or (index % 3 + 1 if is_rotated else config.phase or 1)
        bays.append(Bay(name, plan.id, config, charger, phase))
    building = _building(plan, stage, flaws_rng) if plan.spec.has_meter else None
    return TrueStation(plan, bays, mains, building, stage.scenario.duration_s)


def _building(plan: PlacedStation, stage: Stage, flaws_rng: Random) -> Building:
    spec, loads_rng = plan.spec.building or BuildingSpec(0.0), random_for(stage.seed, f"building {plan.id}")
    if (pv := plan.spec.pv) is None:
        return Building(spec, loads_rng, flaws_rng)
    sun = Sunshine(stage.local_start, plan.position.lat, pv.clouds, random_for(stage.seed, f"sky {plan.id}"))
    peak_kw = (shares((1,), pv.phase) if pv.phase else EVENLY).times(pv.peak_kw)
    return Building(spec, loads_rng, flaws_rng, lambda now_s: peak_kw.times(sun.share(now_s)))
