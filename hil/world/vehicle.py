"""A car with its driver, who makes trips, follows guidance or not, queues and plugs in."""

import math
from collections.abc import Mapping
from typing import Literal

from hil.scenario.fleet import VehiclePlan
from hil.scenario.source import draw, random_for
from hil.scenario.stage import Stage
from hil.world.car import Body, Leg
from hil.world.guidance import judge_guidance
from hil.world.home import Home
from hil.world.local_time import daily_factor
from hil.world.station import CONNECTOR, Bay, TrueStation
from hil.world.swap import begin_swap, end_swap, free_cabinet
from hil.world.truth import Charge, Journey, Need, Truth
from obu_agent.core.preferences import Preferences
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
# An OBU cannot know the charge or the consumption exactly, so only guidance beyond these is needless.
DOUBT_PCT, DOUBT_FACTOR = 4.0, 1.35

Mode = Literal["parked", "driving", "queueing", "plugged", "stranded"]


class Vehicle:
    """A simulated car and its driver, who drives, follows guidance or not, queues and charges."""

    def __init__(
        self, plan: VehiclePlan, stage: Stage, sites: Mapping[str, TrueStation], truth: Truth
    ) -> None:
        self.id = plan.id
        self._spec, self._stage, self._sites, self._truth = plan.spec, stage, sites, truth
        self._policy = stage.scenario.settings.obu
        rng = self._rng = random_for(stage.seed, f"driver {plan.id}")
        self._trip_rng = random_for(stage.seed, f"trips {plan.id}")
        kwh_per_km = plan.car.kwh_per_km * (1 + rng.uniform(-CONSUMPTION_SPREAD, CONSUMPTION_SPREAD))
        self.body = Body(
            plan.car, kwh_per_km, plan.soc_pct, plan.start, plan.own_profile, plan.spec.ac_phases
        )
        is_attentive = rng.random() >= plan.spec.driver.ignores
        self._heeds_guidance = is_attentive and stage.policy == "roadwatt" and not plan.spec.passive
        self.mode: Mode = "parked"
        self.leave_at_s = plan.depart_s
        self.awake_until_s = -math.inf
        self._trips_left = 0 if plan.trace else math.inf if plan.spec.trips is None else plan.spec.trips
        self._leg: Leg | None = None
        self._trace = Leg.along(plan.trace) if plan.trace else None
        self._trip_end: Position | None = None
        self._first_end = plan.destination
        self._home = Home(plan.spec.home, plan.start, stage.local_start, rng) if plan.spec.home else None
        self._is_on_ignition = plan.spec.obu_power == "ignition"
        self._unsaid: Preferences | None = None
        self._target_pct = self._policy.target_pct
        self._swaps = False
        self._arrived_s, self._plugged_in_s, self._plugged_in_kwh = 0.0, 0.0, 0.0
        self._heading: TrueStation | None = None
        self._booked_point: str | None = None
        self._bay: Bay | None = None
        self._shunned: set[str] = set()
        self._need: Need | None = None

    def is_awake(self, now_s: float) -> bool:
        """A parked car's bus and receiver are off."""
        return self.mode in ("driving", "queueing", "plugged") or now_s < self.awake_until_s

    def powers_obu(self, now_s: float) -> bool:
        return not self._is_on_ignition or (self.mode != "plugged" and self.is_awake(now_s))

    def take_preferences(self) -> Preferences | None:
        """What the driver has to enter, once the OBU is up."""
        preferences, self._unsaid = self._unsaid, None
        return preferences

    def step(self, now_s: float, step_s: float) -> None:
        self.body.speed_kmh, was_driving = 0.0, self.mode == "driving"
        if self.mode == "parked" and now_s >= self.leave_at_s:
            self._set_off(now_s)
        elif self.mode == "driving":
            self._drive(now_s, step_s)
        elif self.mode == "plugged":
            self._stay_or_unplug(now_s)
        is_at_the_wheel = self.mode in ("parked", "driving") and (was_driving or self.is_awake(now_s))
        if is_at_the_wheel and not self._spec.passive:
            self._watch_gauge(now_s)
        if self.mode == "queueing":
            self._look_for_bay(now_s)

    def see(self, guidance: Guidance, now_s: float) -> None:
        site = self._sites.get(guidance.station or "")
        if self._stage.policy != "roadwatt":
            return
        if guidance.advice == "none":
            if self._heading and self._trip_end and self.mode == "driving" and self._can_do_without(0, 1):
                self._heading = self._booked_point = None
                self._start_leg(self._trip_end)
            return
        self._judge(guidance, site, now_s)
        if site is None or not self._heeds_guidance or self.mode in ("plugged", "stranded"):
            return
        self._booked_point, self._target_pct = guidance.point, guidance.target_pct or self._policy.target_pct
        self._swaps = guidance.swap
        if site is self._heading or not (guidance.swap or site.bays_for(self.body, self._shunned)):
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
            self.awake_until_s = now_s if self._is_on_ignition else self.leave_at_s
        else:
            self._head_for(site)

    def end_run(self, now_s: float) -> None:
        if self._bay and not self._swaps:
            self._bay.unplug(now_s)
        self.mode, self.awake_until_s = "parked", -math.inf

    def _judge(self, guidance: Guidance, site: TrueStation | None, now_s: float) -> None:
        truth = self._truth
        if self._need and self._need.guided_s is None:
            self._need.guided_s = now_s
        if guidance.advice == "warning" or site is None:
            truth.tell(now_s, self.id, "guidance", f"is warned: {guidance.reason}")
            return
        judge_guidance(guidance, self.id, self.body, site, self._drive_to(site).km, truth, now_s)
        if site is not self._heading and self._can_do_without(DOUBT_PCT, DOUBT_FACTOR):
            text = f"is sent to {site.plan.id} with {self.body.soc_pct:.0f} %, and needs no charge"
            truth.incident("needless_guidance", now_s, self.id, text)

    def _can_do_without(self, spare_pct: float, spare_factor: float) -> bool:
        """By the truth, and by what the driver has told the OBU."""
        body, policy = self.body, self._policy
        end = self._trip_end if self._spec.driver.navigates else None
        has_charger = self._home and body.car.home and (end or body.position) == self._home.position
        is_low = body.gauge_pct < policy.threshold_pct + spare_pct
        if end is None:
            return bool(has_charger) or not is_low
        drive_kwh = self._stage.roads.drive(body.position, end).km * body.kwh_per_km * spare_factor
        left_pct = body.soc_pct - 100 * drive_kwh / body.car.battery_kwh
        is_enough = left_pct >= max(policy.reserve_pct, policy.arrival_pct or 0.0) + spare_pct
        return is_enough and (bool(has_charger) or policy.arrival_pct is not None or not is_low)

    def _watch_gauge(self, now_s: float) -> None:
        body = self.body
        if body.gauge_pct >= self._policy.threshold_pct or (self._need and self._heading):
            return
        if (body.car.home or self._spec.driver.navigates) and self._can_do_without(0, 1):
            return
        nearest = self._nearest_site()
        drive = self._drive_to(nearest) if nearest else Drive(0.0, 0.0)
        if self._need is None:
            self._need = Need(self.id, now_s, drive.duration_s)
            self._need.guided_s = now_s if self._heading else None
            self._truth.needs.append(self._need)
            self._truth.tell(now_s, self.id, "need", f"needs a charge, at {body.soc_pct:.0f} %")
        if nearest is None or self._heading:
            return
        is_nervous = body.range_km < NERVE_FACTOR * drive.km + NERVE_KM and self.mode == "driving"
        if is_nervous or not self._heeds_guidance:
            self._swaps = False
            self._head_for(nearest)
        else:
            self._wait_for_guidance()

    def _note_power(self, now_s: float) -> None:
        if self._need and self._need.powered_s is None:
            self._need.powered_s = now_s

    def _meet_need(self) -> None:
        if self._need:
            self._need.is_met = True
        self._need = None

    def _nearest_site(self) -> TrueStation | None:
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

    def _drive_to(self, site: TrueStation) -> Drive:
        return self._stage.roads.drive(self.body.position, site.plan.position)

    def _head_for(self, site: TrueStation) -> None:
        self._heading = site
        self._start_leg(site.plan.position)

    def _start_leg(self, end: Position) -> None:
        self.mode, self._leg = "driving", Leg(self._stage.roads.route(self.body.position, end))

    def _set_off(self, now_s: float) -> None:
        home = self._home
        if home and (kwh := home.unplug(self.body, self._policy.target_pct, now_s)):
            self._truth.home_kwh += kwh
            self._truth.tell(now_s, self.id, "charge", f"has charged at home, to {self.body.soc_pct:.0f} %")
            if self.body.gauge_pct >= self._policy.threshold_pct:
                self._meet_need()
        if self._heading:
            self._head_for(self._heading)
        elif home and not self._trip_end and (night_s := home.night_left_s(now_s)):
            if self.body.position == home.position:
                home.plug_in(now_s)
                if home.power_kw(self.body):
                    self._note_power(now_s)
                self._park(now_s, now_s + night_s)
            else:
                self._begin_trip(home.position)
        elif self._trace and not self._trace.is_done:
            left_at = self._trace.advance(0.0)
            if left_at == self.body.position:
                self.mode, self._leg = "driving", self._trace
            else:
                self._start_leg(left_at)
        elif self._trip_end:
            self._start_leg(self._trip_end)
        elif self._trips_left > 0:
            self._trips_left -= 1
            end, self._first_end = self._first_end or self._trip_rng.choice(self._stage.places), None
            self._begin_trip(end)
        else:
            self._park(now_s, math.inf)

    def _begin_trip(self, end: Position) -> None:
        self._trip_end = end
        self._unsaid = Preferences(destination=end) if self._spec.driver.navigates else None
        self._start_leg(end)

    def _end_trip(self, now_s: float) -> None:
        if self._trip_end:
            self._truth.journeys.append(Journey(self.id, now_s, self.body.soc_pct))
        self._trip_end, home = None, self._home
        is_home = home and self.body.position == home.position and home.night_left_s(now_s)
        pause_s = 0.0 if self._trace or is_home else draw(self._spec.pause_s, self._trip_rng)
        self._park(now_s, now_s + pause_s)

    def _drive(self, now_s: float, step_s: float) -> None:
        assert self._leg
        stage = self._stage
        factors = (1.0,) if self._leg is self._trace else stage.scenario.map.speed_factors
        speed_factor = daily_factor(factors, stage.local_start, now_s)
        self.body.drive(self._leg, step_s, speed_factor)
        if self._leg.is_done and self._heading:
            self.mode, self._arrived_s = "queueing", now_s
            self._heading.queue.append(self.body)
        elif self.body.energy_kwh <= 0:
            self.mode, self.leave_at_s, self.awake_until_s = "stranded", math.inf, -math.inf
            self._truth.incident("stranded", now_s, self.id, "has run empty")
        elif self._leg.is_done:
            self._end_trip(now_s)

    def _park(self, now_s: float, until_s: float) -> None:
        self.mode, self.leave_at_s = "parked", until_s
        self.awake_until_s = now_s + (0.0 if self._is_on_ignition else AWAKE_AFTER_PARKING_S)
        self._wait_for_guidance()

    def _wait_for_guidance(self) -> None:
        """A driver in need leaves the ignition on for a while."""
        if self._need and self._need.guided_s is None:
            self.awake_until_s = max(self.awake_until_s, self._need.since_s + PATIENCE_S)

    def _look_for_bay(self, now_s: float) -> None:
        site, body, point = self._heading, self.body, self._booked_point
        assert site
        bay = free_cabinet(site, point, now_s) if self._swaps else site.free_bay(body, point, self._shunned)
        if bay is None:
            return
        self._leave_queue()
        self.mode, self._bay = "plugged", bay
        self._plugged_in_s, self._plugged_in_kwh = now_s, body.energy_kwh
        if self._swaps:
            begin_swap(bay, now_s)
        else:
            bay.plug_in(body, now_s)
        deed = "swaps its battery" if self._swaps else "plugs in"
        self._truth.tell(now_s, self.id, "charge", f"{deed} at {bay.name}, with {body.soc_pct:.0f} %")

    def _leave_queue(self) -> None:
        if self.mode == "queueing" and self._heading:
            self._heading.queue.remove(self.body)

    def _stay_or_unplug(self, now_s: float) -> None:
        bay = self._bay
        assert bay
        if bay.draw_kw > 0 or self._swaps:
            self._note_power(now_s)
        is_full = self._swaps or self.body.soc_pct >= self._target_pct - 1e-6
        if now_s < bay.swapping_until_s or (not is_full and bay.charger.is_charging(CONNECTOR)):
            return
        if self._swaps:
            end_swap(bay, self.body, now_s)
        else:
            bay.unplug(now_s)
        self._swaps = False
        kwh = self.body.energy_kwh - self._plugged_in_kwh
        self._truth.charges.append(
            Charge(self.id, bay.station, self._arrived_s, self._plugged_in_s, now_s, kwh)
        )
        self._bay, self._heading, self._booked_point = None, None, None
        self._park(now_s, now_s)
        if is_full:
            self._truth.charges_completed += 1
            self._truth.tell(now_s, self.id, "charge", f"leaves {bay.name}, with {self.body.soc_pct:.0f} %")
            self._meet_need()
            self._target_pct = self._policy.target_pct
            self._shunned.clear()
        else:
            self._truth.tell(
                now_s, self.id, "charge", f"is cut off at {bay.name}, and looks for another point"
            )
            self._shunned.add(bay.name)
            if not self._nearest_site():
                self._shunned = set()
            self._heading = self._nearest_site()
