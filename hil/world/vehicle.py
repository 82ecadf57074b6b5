"""A car with its driver, who makes trips, follows guidance or not, queues and plugs in."""

import math
from collections.abc import Mapping
from typing import Literal

from hil.scenario.fleet import VehiclePlan
from hil.scenario.source import draw, random_for
from hil.scenario.stage import Stage
from hil.world.car import Body, Leg
from hil.world.site import CONNECTOR, Bay, Site
from hil.world.truth import Need, Truth
from roadwatt.geo import Position, great_circle_km
from roadwatt.records import Guidance
from roadwatt.roads import Drive

# No car uses exactly what its config says.
CONSUMPTION_SPREAD = 0.05
AWAKE_AFTER_PARKING_S = 60.0
NO_SHOW_S = 3600.0
# Without guidance, a driver heads for the nearest station when the range is down to this much more.
NERVE_FACTOR, NERVE_KM = 1.5, 3.0
PATIENCE_S = 600.0

Mode = Literal["parked", "driving", "queueing", "plugged", "stranded"]


class Vehicle:
    def __init__(self, plan: VehiclePlan, stage: Stage, sites: Mapping[str, Site], truth: Truth) -> None:
        self.id = plan.id
        self._spec, self._stage, self._sites, self._truth = plan.spec, stage, sites, truth
        self._policy = stage.scenario.settings.obu
        rng = self._rng = random_for(stage.seed, f"driver {plan.id}")
        self._trip_rng = random_for(stage.seed, f"trips {plan.id}")
        kwh_per_km = plan.car.kwh_per_km * (1 + rng.uniform(-CONSUMPTION_SPREAD, CONSUMPTION_SPREAD))
        self.body = Body(plan.car, kwh_per_km, plan.soc_pct, plan.start)
        is_attentive = rng.random() >= plan.spec.driver.ignores
        self._heeds_guidance = is_attentive and stage.policy == "roadwatt" and not plan.spec.passive
        self.mode: Mode = "parked"
        self.leave_at_s = plan.depart_s
        self.awake_until_s = -math.inf
        self._trips_left = 0 if plan.trace else math.inf if plan.spec.trips is None else plan.spec.trips
        self._leg: Leg | None = None
        self._trace = Leg.along(plan.trace) if plan.trace else None
        self._trip_end: Position | None = None
        self._heading: Site | None = None
        self._booked_point: str | None = None
        self._bay: Bay | None = None
        self._shunned: set[str] = set()
        self._need: Need | None = None

    def is_awake(self, now_s: float) -> bool:
        """A parked car's bus and receiver are off."""
        return self.mode in ("driving", "queueing", "plugged") or now_s < self.awake_until_s

    def step(self, now_s: float, step_s: float) -> None:
        self.body.speed_kmh = 0.0
        if self.mode == "parked" and now_s >= self.leave_at_s:
            self._set_off(now_s)
        elif self.mode == "driving":
            self._drive(now_s, step_s)
        elif self.mode == "plugged":
            self._stay_or_unplug(now_s)
        if self.mode in ("parked", "driving") and not self._spec.passive and self.is_awake(now_s):
            self._watch_gauge(now_s)
        if self.mode == "queueing":
            self._look_for_bay(now_s)

    def see(self, guidance: Guidance, now_s: float) -> None:
        site = self._sites.get(guidance.station or "")
        if guidance.advice == "none" or self._stage.policy != "roadwatt":
            return
        self._judge(guidance, site, now_s)
        if site is None or not self._heeds_guidance or self.mode in ("plugged", "stranded"):
            return
        self._booked_point = guidance.point
        if site is self._heading or not site.bays_for(self.body, self._shunned):
            return
        self._leave_queue()
        habits, luck = self._spec.driver, self._rng.random()
        if luck < habits.no_show:
            self._truth.tell(now_s, self.id, "need", "parks for an hour instead")
            self._heading = None
            self._park(now_s, now_s + NO_SHOW_S)
        elif luck < habits.no_show + habits.late:
            self._heading = site
            self._park(now_s, now_s + draw(habits.late_s, self._rng))
            self.awake_until_s = self.leave_at_s
        else:
            self._head_for(site)

    def end_run(self, now_s: float) -> None:
        if self._bay:
            self._bay.unplug(now_s)
        self.mode, self.awake_until_s = "parked", -math.inf

    def _judge(self, guidance: Guidance, site: Site | None, now_s: float) -> None:
        truth = self._truth
        if self._need and self._need.guided_s is None:
            self._need.guided_s = now_s
        if guidance.advice == "warning" or site is None:
            truth.tell(now_s, self.id, "guidance", f"is warned: {guidance.reason}")
            return
        truth.guidance[guidance.decided_by or ""] += 1
        booked = f", booked on {guidance.point} at {guidance.power_kw:g} kW" if guidance.point else ""
        text = f"is guided to {site.plan.id}, {guidance.distance_km:g} km{booked}: {guidance.reason}"
        truth.tell(now_s, self.id, "guidance", text)
        distance_km = self._drive_to(site).km
        if distance_km > self.body.range_km:
            text = (
                f"is sent {distance_km:.1f} km to {site.plan.id} with a range of {self.body.range_km:.1f} km"
            )
            truth.incident("sent_out_of_range", now_s, self.id, text)

    def _watch_gauge(self, now_s: float) -> None:
        body = self.body
        if body.gauge_pct >= self._policy.threshold_pct or (self._need and self._heading):
            return
        nearest = self._nearest_site()
        drive = self._drive_to(nearest) if nearest else Drive(0.0, 0.0)
        if self._need is None:
            self._need = Need(self.id, now_s, drive.duration_s, self._heeds_guidance)
            self._need.guided_s = now_s if self._heading else None
            self._truth.needs.append(self._need)
            self._truth.tell(now_s, self.id, "need", f"needs a charge, at {body.soc_pct:.0f} %")
        if nearest is None or self._heading:
            return
        is_nervous = body.range_km < NERVE_FACTOR * drive.km + NERVE_KM and self.mode == "driving"
        if is_nervous or not self._heeds_guidance:
            self._head_for(nearest)
        elif self._need.guided_s is None:
            self.awake_until_s = max(self.awake_until_s, self._need.since_s + PATIENCE_S)

    def _nearest_site(self) -> Site | None:
        position = self.body.position
        best, best_km = None, math.inf
        for site in sorted(
            self._sites.values(), key=lambda site: great_circle_km(position, site.plan.position)
        ):
            if great_circle_km(position, site.plan.position) >= best_km:
                break
            if site.bays_for(self.body, self._shunned) and (km := self._drive_to(site).km) < best_km:
                best, best_km = site, km
        return best

    def _drive_to(self, site: Site) -> Drive:
        return self._stage.roads.drive(self.body.position, site.plan.position)

    def _head_for(self, site: Site) -> None:
        self._heading = site
        self._start_leg(site.plan.position)

    def _start_leg(self, end: Position) -> None:
        self.mode, self._leg = "driving", Leg(self._stage.roads.route(self.body.position, end))

    def _set_off(self, now_s: float) -> None:
        if self._heading:
            self._head_for(self._heading)
        elif self._trace and not self._trace.is_done:
            left_at = self._trace.advance(0.0)
            if left_at == self.body.position:
                self.mode, self._leg = "driving", self._trace
            else:
                self._start_leg(left_at)
        elif self._trip_end or self._trips_left > 0:
            if self._trip_end is None:
                self._trips_left -= 1
                self._trip_end = self._trip_rng.choice(self._stage.places)
            self._start_leg(self._trip_end)
        else:
            self._park(now_s, math.inf)

    def _drive(self, now_s: float, step_s: float) -> None:
        assert self._leg
        self.body.drive(self._leg, step_s)
        if self._leg.is_done and self._heading:
            self.mode = "queueing"
            self._heading.queue.append(self.body)
        elif self.body.energy_kwh <= 0:
            self.mode, self.leave_at_s, self.awake_until_s = "stranded", math.inf, -math.inf
            self._truth.incident("stranded", now_s, self.id, "has run empty")
        elif self._leg.is_done:
            self._trip_end = None
            self._park(now_s, now_s + (0.0 if self._trace else draw(self._spec.pause_s, self._trip_rng)))

    def _park(self, now_s: float, until_s: float) -> None:
        self.mode, self.leave_at_s, self.awake_until_s = "parked", until_s, now_s + AWAKE_AFTER_PARKING_S

    def _look_for_bay(self, now_s: float) -> None:
        assert self._heading
        if bay := self._heading.free_bay(self.body, self._booked_point, self._shunned):
            self._leave_queue()
            self.mode, self._bay = "plugged", bay
            bay.plug_in(self.body, now_s)
            self._truth.tell(
                now_s, self.id, "charge", f"plugs in at {bay.name}, with {self.body.soc_pct:.0f} %"
            )

    def _leave_queue(self) -> None:
        if self.mode == "queueing" and self._heading:
            self._heading.queue.remove(self.body)

    def _stay_or_unplug(self, now_s: float) -> None:
        bay = self._bay
        assert bay
        if self._need and self._need.powered_s is None and bay.draw_kw > 0:
            self._need.powered_s = now_s
        is_full = self.body.soc_pct >= self._policy.target_pct - 1e-6
        if not is_full and bay.charger.is_charging(CONNECTOR):
            return
        bay.unplug(now_s)
        self._bay, self._heading, self._booked_point = None, None, None
        self._park(now_s, now_s)
        if is_full:
            self._truth.charges_completed += 1
            self._truth.tell(now_s, self.id, "charge", f"leaves {bay.name}, with {self.body.soc_pct:.0f} %")
            self._need = None
            self._shunned.clear()
        else:
            self._truth.tell(
                now_s, self.id, "charge", f"is cut off at {bay.name}, and looks for another point"
            )
            self._shunned.add(bay.name)
            if not self._nearest_site():
                self._shunned = set()
            self._heading = self._nearest_site()
