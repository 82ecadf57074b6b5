"""A car with its driver, who makes trips, follows guidance or not, queues and plugs in."""

import math
from collections.abc import Mapping
from typing import Literal

from hil.scenario.fleet import VehiclePlan
from hil.scenario.source import draw, draw_whole, random_for
from hil.scenario.stage import Stage
from hil.world.bay import CONNECTOR, Bay
from hil.world.car import Body, Leg
from hil.world.climbing import Drivetrain
from hil.world.guidance import judge_guidance
from hil.world.home import Home
from hil.world.local_time import daily_factor
from hil.world.onboard_charger import OnboardCharger, usual_phases
from hil.world.station import TrueStation
from hil.world.swap import begin_swap, end_swap, free_cabinet
from hil.world.truth import Charge, ChargeKind, Journey, Need, TrueDrive, Truth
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
        kwh_per_km *= stage.consumption_factor
        habits_rng = random_for(stage.seed, f"charging {plan.id}")
        phases = draw_whole(plan.spec.ac_phases or usual_phases(plan.car.max_ac_kw), habits_rng)
        onboard = OnboardCharger(plan.spec.charging, phases, habits_rng)
        self.body = Body(plan.car, kwh_per_km, plan.soc_pct, plan.start, plan.own_profile, onboard)
        if stage.roads.has_hills:
            build_rng = random_for(stage.seed, f"drivetrain {plan.id}")
            self.body.drivetrain = Drivetrain.draw(plan.car, stage.consumption_factor, build_rng)
        is_attentive = rng.random() >= plan.spec.driver.ignores
        self._stays_s = plan.spec.driver.stays_s if is_attentive else None
        self._heeds_guidance = is_attentive and stage.is_guided and not plan.spec.passive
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
        self._stay_rng, self._departure_s = random_for(stage.seed, f"stays {plan.id}"), math.inf
        self.arrived_s = 0.0
        """At the station that it was last heading for."""
        self.charge: Charge | None = None
        self.heading: TrueStation | None = None
        """The station that it drives to, or is at."""
        self._booked_point: str | None = None
        self.bay: Bay | None = None
        self._shunned: set[str] = set()
        self._need: Need | None = None
        self._advice: tuple[object, ...] = ()
        """What stands on the display, but for its figures. A booking that only moves is no new guidance."""

    @property
    def trace_s(self) -> float | None:
        """How far into its trace it is, while it drives along that."""
        return (
            self._trace.elapsed_s
            if self._trace and self.mode == "driving" and self._leg is self._trace
            else None
        )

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
        if self.heading and self.mode == "driving" and self._stays_s:
            self._state_departure(self._stays_s, now_s)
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
        if not self._stage.is_guided:
            return
        if guidance.advice != "go":
            self._advice = ()
        if guidance.advice == "none":
            if self.heading and self._trip_end and self.mode == "driving" and self._can_do_without(0, 1):
                self.heading = self._booked_point = None
                self._start_leg(self._trip_end)
            return
        self._judge(guidance, site, now_s)
        if site is None or not self._heeds_guidance or self.mode in ("plugged", "stranded"):
            return
        if guidance.advice == "warning" and self._spec.trips == 0 and self.mode == "parked":
            return  # A driver with nowhere to be does not chance it.
        self._booked_point, self._target_pct = guidance.point, guidance.target_pct or self._policy.target_pct
        self._swaps = guidance.swap
        # A booking says that the point works again.
        self._shunned -= {bay.name for bay in site.bays if bay.point == guidance.point}
        if site is self.heading or not (guidance.swap or site.bays_for(self.body, self._shunned)):
            return
        self._leave_queue()
        habits, luck = self._spec.driver, self._rng.random()
        if luck < habits.no_show:
            self._truth.tell(now_s, self.id, "need", "parks for an hour instead")
            self.heading = None
            self._park(now_s, now_s + NO_SHOW_S)
        elif luck < habits.no_show + habits.late:
            self.heading = site
            self._park(now_s, now_s + draw(habits.late_s, self._rng))
            self.awake_until_s = now_s if self._is_on_ignition else self.leave_at_s
        else:
            self._head_for(site)

    def end_run(self, now_s: float) -> None:
        if self.bay and not self._swaps:
            self.bay.unplug(now_s)
        self.mode, self.awake_until_s = "parked", -math.inf

    def _judge(self, guidance: Guidance, site: TrueStation | None, now_s: float) -> None:
        truth = self._truth
        if self._need and self._need.guided_s is None:
            self._need.guided_s = now_s
        if guidance.advice == "warning" or site is None:
            truth.tell(now_s, self.id, "guidance", f"is warned: {guidance.reason}")
            return
        advice = guidance.decided_by, guidance.station, guidance.point, guidance.target_pct
        truth.guidance[guidance.decided_by or ""] += advice != self._advice
        self._advice = advice
        km = self.body.level_km_to(site.plan.position, self._stage.roads)
        reserve_pct = self._stage.scenario.expect.min_arrival_pct
        judge_guidance(guidance, self.id, self.body, site, km, reserve_pct, truth, now_s)
        if site is not self.heading and self._can_do_without(DOUBT_PCT, DOUBT_FACTOR):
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
        drive_kwh = body.level_km_to(end, self._stage.roads) * body.kwh_per_km * spare_factor
        left_pct = body.soc_pct - 100 * drive_kwh / body.car.battery_kwh
        is_enough = left_pct >= max(policy.reserve_pct, policy.arrival_pct or 0.0) + spare_pct
        return is_enough and (bool(has_charger) or policy.arrival_pct is not None or not is_low)

    def _watch_gauge(self, now_s: float) -> None:
        body = self.body
        if body.gauge_pct >= self._policy.threshold_pct or (self._need and self.heading):
            return
        if (body.car.home or self._spec.driver.navigates) and self._can_do_without(0, 1):
            return
        nearest = self._nearest_site()
        drive = self._drive_to(nearest) if nearest else Drive(0.0, 0.0)
        if self._need is None:
            self._need = Need(self.id, now_s, drive.duration_s, detour_km=-drive.km)
            self._need.guided_s = now_s if self.heading else None
            self._truth.needs.append(self._need)
            self._truth.tell(now_s, self.id, "need", f"needs a charge, at {body.soc_pct:.0f} %")
        if nearest is None or self.heading:
            return
        km = body.level_km_to(nearest.plan.position, self._stage.roads) if body.drivetrain else drive.km
        is_nervous = body.range_km < NERVE_FACTOR * km + NERVE_KM and self.mode == "driving"
        if is_nervous or not self._heeds_guidance:
            self._swaps = False
            self._head_for(nearest)
        else:
            self._wait_for_guidance()

    def _state_departure(self, stays_s: float | tuple[float, ...], now_s: float) -> None:
        if not now_s < self._departure_s < math.inf:
            self._departure_s = now_s + draw(stays_s, self._stay_rng)
            end = self._trip_end if self._spec.driver.navigates else None
            self._unsaid = Preferences(destination=end, leave_in_s=self._departure_s - now_s)

    def _note_power(self, now_s: float) -> None:
        if self._need and self._need.powered_s is None:
            self._need.powered_s = now_s

    def _meet_need(self, now_s: float) -> None:
        if self._need:
            self._need.met_s = now_s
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
        self.heading = site
        self._start_leg(site.plan.position)

    def _start_leg(self, end: Position) -> None:
        self.mode, self._leg = "driving", Leg(self._stage.roads.route(self.body.position, end))

    def _set_off(self, now_s: float) -> None:
        home = self._home
        if home and (kwh := home.unplug(self.body, self._policy.target_pct, now_s)):
            self._truth.home_kwh += kwh
            self._truth.tell(now_s, self.id, "charge", f"has charged at home, to {self.body.soc_pct:.0f} %")
            if self.body.gauge_pct >= self._policy.threshold_pct:
                self._meet_need(now_s)
        if self.heading:
            self._head_for(self.heading)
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
        body = self.body
        position, energy_kwh, soc_pct = body.position, body.energy_kwh, body.soc_pct
        body.drive(self._leg, step_s, speed_factor)
        if self._need and self._need.powered_s is None:
            self._need.detour_km += body.speed_kmh * step_s / 3600
        if body.speed_kmh:
            drives = self._truth.drives[self.id]
            if not drives or now_s - drives[-1].end_s > 1.5 * step_s:
                drives.append(TrueDrive(now_s - step_s, position, now_s, position, soc_pct))
            drives[-1].add(body.position, body.speed_kmh, energy_kwh - body.energy_kwh, now_s, step_s)
        if self._leg.is_done and self.heading:
            self.mode, self.arrived_s = "queueing", now_s
            self.heading.queue.append(self.body)
        elif self.body.energy_kwh <= 0:
            self.mode, self.leave_at_s, self.awake_until_s = "stranded", math.inf, -math.inf
            self._truth.incident("stranded", now_s, self.id, "has run empty")
        elif self._leg.is_done:
            self._end_trip(now_s)

    def _park(self, now_s: float, until_s: float) -> None:
        self.mode, self.leave_at_s, self._leg = "parked", until_s, None
        self.awake_until_s = now_s + (0.0 if self._is_on_ignition else AWAKE_AFTER_PARKING_S)
        self._wait_for_guidance()

    def _wait_for_guidance(self) -> None:
        """A driver in need leaves the ignition on for a while."""
        if self._need and self._need.guided_s is None:
            self.awake_until_s = max(self.awake_until_s, self._need.since_s + PATIENCE_S)

    def _look_for_bay(self, now_s: float) -> None:
        site, body, point = self.heading, self.body, self._booked_point
        assert site
        bay = free_cabinet(site, point, now_s) if self._swaps else site.free_bay(body, point, self._shunned)
        if bay is None:
            return
        self._leave_queue()
        self.mode, self.bay = "plugged", bay
        charge = self.charge = Charge(
            self.id,
            bay.station,
            bay.point,
            self.arrived_s,
            now_s,
            body.soc_pct,
            body.soc_pct,
            self._kind_of_stay,
        )
        charge.is_booked = point is not None
        if now_s < self._departure_s:
            charge.departure_s, charge.target_pct = self._departure_s, self._target_pct
        self._truth.charges.append(charge)
        if self._swaps:
            begin_swap(bay, now_s)
        else:
            bay.plug_in(body, now_s, charge)
        deed = "swaps its battery" if self._swaps else "plugs in"
        self._truth.tell(now_s, self.id, "charge", f"{deed} at {bay.name}, with {body.soc_pct:.0f} %")

    @property
    def _kind_of_stay(self) -> ChargeKind:
        return "swap" if self._swaps else "charge"

    def _leave_queue(self) -> None:
        if self.mode == "queueing" and self.heading:
            self.heading.queue.remove(self.body)

    def _stay_or_unplug(self, now_s: float) -> None:
        bay, charge = self.bay, self.charge
        assert bay
        assert charge
        if bay.draw_kw > 0 or self._swaps:
            self._note_power(now_s)
        is_full = self._swaps or self.body.soc_pct >= self._target_pct - 1e-6
        is_due = now_s >= charge.departure_s
        if now_s < bay.swapping_until_s or (not (is_full or is_due) and bay.charger.is_charging(CONNECTOR)):
            return
        if self._swaps:
            end_swap(bay, self.body, charge, now_s)
        else:
            bay.unplug(now_s)
        self._swaps = False
        charge.left_s, charge.is_finished = now_s, is_full
        self.bay, self.charge, self.heading, self._booked_point = None, None, None, None
        self._park(now_s, now_s)
        if is_full or is_due:
            self._departure_s = math.inf
        if is_full:
            self._truth.charges_completed += 1
            self._truth.tell(now_s, self.id, "charge", f"leaves {bay.name}, with {self.body.soc_pct:.0f} %")
            self._meet_need(now_s)
            self._target_pct = self._policy.target_pct
            self._shunned.clear()
        elif is_due:
            self._truth.tell(
                now_s, self.id, "charge", f"has to leave {bay.name}, with {self.body.soc_pct:.0f} %"
            )
        else:
            self._truth.tell(
                now_s, self.id, "charge", f"is cut off at {bay.name}, and looks for another point"
            )
            self._shunned.add(bay.name)
            if not self._nearest_site():
                self._shunned = set()
            self.heading = self._nearest_site()
