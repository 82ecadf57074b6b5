"""Drivers without an OBU, who come unannounced, take any free point, and leave at their own time."""

from collections import deque
from collections.abc import Mapping
from typing import get_args

from hil.scenario.source import random_for
from hil.scenario.stage import Stage
from hil.scenario.walk_ins import WalkInPlan
from hil.world.bay import CONNECTOR, Bay
from hil.world.car import Body
from hil.world.onboard_charger import OnboardCharger
from hil.world.station import TrueStation
from hil.world.truth import Charge, Truth
from obu_agent.config import Car
from roadwatt.messages import Plug

# A driver whose charge was stopped finds out after so long, and tries again.
NOTICES_AFTER_S = 120.0


class WalkIn:
    """One walk-in at its station. Its battery is just the energy that it came for."""

    def __init__(self, plan: WalkInPlan, id_tag: str, site: TrueStation, seed: int, truth: Truth) -> None:
        self._plan, self._site, self._truth = plan, site, truth
        car = Car(
            "obd2",
            max(plan.energy_kwh, 1e-9),
            max_ac_kw=plan.max_ac_kw,
            max_dc_kw=plan.max_dc_kw,
            plugs=get_args(Plug),
            id_tags=(id_tag,),
        )
        onboard = OnboardCharger(site.plan.spec.walk_ins.charging, plan.ac_phases, random_for(seed, plan.id))
        self._body = Body(car, car.kwh_per_km, 0.0, site.plan.position, None, onboard)
        self._body.tapers = False
        self._bay: Bay | None = None
        self._last_charging_s: float | None = None
        site.queue.append(self._body)

    def step(self, now_s: float) -> bool:
        """Whether it is still there."""
        if now_s >= self._plan.departure_s:
            self._leave(now_s)
            return False
        if self._bay is None:
            self._look_for_bay(now_s)
        elif self._body.is_full or self._bay.charger.is_charging(CONNECTOR):
            self._last_charging_s = now_s
        elif now_s >= (self._last_charging_s or 0.0) + NOTICES_AFTER_S:
            self._truth.tell(
                now_s, self._plan.id, "charge", f"is cut off at {self._bay.name}, and tries again"
            )
            self._unplug(self._bay, now_s)
            self._site.queue.append(self._body)
        return True

    def end_run(self, now_s: float) -> None:
        if self._bay and self._bay.charge:
            self._bay.charge.is_finished = self._body.is_full
            self._truth.charges_completed += self._body.is_full
            self._bay.unplug(now_s)

    def _look_for_bay(self, now_s: float) -> None:
        plan, site = self._plan, self._site
        if bay := site.free_bay(self._body, None, set()):
            site.queue.remove(self._body)
            charge = Charge(plan.id, plan.station, bay.point, plan.arrival_s, now_s, is_walk_in=True)
            self._truth.charges.append(charge)
            self._bay, self._last_charging_s = bay, now_s
            bay.plug_in(self._body, now_s, charge)
            self._truth.tell(
                now_s, plan.id, "charge", f"plugs in at {bay.name}, for {plan.energy_kwh:.1f} kWh"
            )

    def _leave(self, now_s: float) -> None:
        if self._bay:
            text = f"leaves {self._bay.name}, with {self._body.energy_kwh:.1f} kWh"
            self._truth.charges_completed += self._body.is_full
            self._unplug(self._bay, now_s)
        else:
            text = "leaves, as no point came free"
            self._truth.walk_ins_turned_away += 1
            self._site.queue.remove(self._body)
        self._truth.tell(now_s, self._plan.id, "charge", text)

    def _unplug(self, bay: Bay, now_s: float) -> None:
        assert bay.charge
        bay.charge.left_s, bay.charge.is_finished = now_s, self._body.is_full
        bay.unplug(now_s)
        self._bay = None


class WalkIns:
    """Brings each walk-in to its station when it is due."""

    def __init__(self, stage: Stage, sites: Mapping[str, TrueStation], truth: Truth) -> None:
        self._seed, self._sites, self._truth = stage.seed, sites, truth
        self._coming = deque(enumerate(stage.walk_ins, start=1))
        self._present: list[WalkIn] = []

    def step(self, now_s: float) -> None:
        # Not in the first step, in which the chargers are switched on and meet their station.
        while now_s and self._coming and self._coming[0][1].arrival_s <= now_s:
            number, plan = self._coming.popleft()
            site = self._sites[plan.station]
            self._present.append(WalkIn(plan, f"CARD{number:06d}", site, self._seed, self._truth))
        self._present = [walk_in for walk_in in self._present if walk_in.step(now_s)]

    def end_run(self, now_s: float) -> None:
        for walk_in in self._present:
            walk_in.end_run(now_s)
