"""Holds the store's trips against the cars' true drives."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator

from coordinator.trial.analysis import Trip
from hil.results.books import SocSeries
from hil.results.check import Failure
from hil.results.log_errors.clock import has_true_times, is_real_time
from hil.results.log_errors.pauses import was_paused
from hil.results.outcome import Outcome
from hil.scenario.faults import CanNoise, CanSilence, GpsLoss, Kill
from hil.scenario.fleet import VehiclePlan
from hil.world.excuses import Excuses
from hil.world.guidance import HELD_BACK_S
from hil.world.truth import TrueDrive, clock_text
from roadwatt.geo import Position, great_circle_km

# By its manual, the log has a trip for 200 m or more between stops of three minutes or more.
STOP_S, SURE_TRIP_KM = 180.0, 0.4
FIX_S = 15.0
"""How old the position in a sample may be."""
OVER_SHARE, UNDER_SHARE, DISTANCE_KM = 0.02, 0.1, 0.1
"""A track of fixes cuts corners, so it is rather too short than too long."""
ENERGY_SHARE, GAUGE_PCT = 0.03, 1.5
FIXES_SHARE = 0.75
BLINDS = (Kill, GpsLoss, CanSilence, CanNoise)


def trip_errors(outcome: Outcome) -> Iterator[Failure]:
    logged, excuses = outcome.books.logged, Excuses(outcome.stage.faults)
    trips: dict[str, list[Trip]] = defaultdict(list)
    for trip in logged.trips:
        trips[trip.vehicle].append(trip)
    for plan in outcome.stage.vehicles:
        # The world knows no more of a recorded drive than the recording.
        is_recorded = plan.trace or plan.spec.can or plan.spec.gps
        if not (is_recorded or plan.id in outcome.truth.unwitnessed or plan.id in logged.incomplete):
            yield from _Car(outcome, excuses, plan).errors(outcome.truth.drives[plan.id], trips[plan.id])


class _Car:
    """The comparison for one vehicle, by outings: drives that no stop surely parts."""

    def __init__(self, outcome: Outcome, excuses: Excuses, plan: VehiclePlan) -> None:
        stage = outcome.stage
        self._outcome, self._plan, self._excuses, self._epoch_s = outcome, plan, excuses, stage.epoch_s
        self._fixes_s = outcome.books.logged.fixes_s.get(plan.id, [])
        self._socs = outcome.books.logged.socs.get(plan.id, SocSeries())
        self._reading_age_s = stage.scenario.settings.obu.stale_after_s + HELD_BACK_S
        self._plugged_in_s = [it.plugged_in_s for it in outcome.truth.charges if it.vehicle == plan.id]
        self._sample_s = max(stage.scenario.settings.obu.sample_interval_s, stage.scenario.step_s)
        self._lag_s = self._sample_s + FIX_S + stage.scenario.step_s
        self._is_on_ignition = plan.spec.obu_power == "ignition"
        self._carried_km = 0.0
        """Driven, and not yet seen by the OBU."""
        self._has_true_times, self._is_real_time = has_true_times(stage), is_real_time(stage)

    def errors(self, drives: list[TrueDrive], trips: list[Trip]) -> Iterator[Failure]:
        for outing in self._outings(drives):
            from_s, to_s = outing[0].start_s - self._lag_s, outing[-1].end_s + self._lag_s
            if outing[-1] is drives[-1] and self._was_blind(outing[-1].end_s, outing[-1].end_s):
                to_s = math.inf  # The rest of the way shows whenever the OBU sees again.
            if not self._has_true_times:
                from_s, to_s = -math.inf, math.inf
            earlier = [it for it in trips if it.end_utc - self._epoch_s < from_s]
            yield from self._errors_at_rest(earlier)
            own = [it for it in trips if it not in earlier and it.start_utc - self._epoch_s <= to_s]
            trips = [it for it in trips if it not in earlier and it not in own]
            if text := next(self._differences(outing, own, from_s, to_s), None):
                km, start_s = sum(drive.km for drive in outing), outing[0].start_s
                yield Failure(start_s, self._plan.id, f"drove {km:.2f} km from {clock_text(start_s)}, {text}")
            unlogged = itertools.takewhile(self._may_be_unsampled, reversed(outing))
            self._carried_km = sum(drive.km for drive in unlogged) + self._carried_km * (not own)
        yield from self._errors_at_rest(trips)

    def _may_be_unsampled(self, drive: TrueDrive) -> bool:
        """A drive that ends before the OBU's next sample shows only in where it next wakes."""
        return self._is_on_ignition and drive.end_s - drive.start_s <= self._lag_s

    def _errors_at_rest(self, trips: list[Trip]) -> Iterator[Failure]:
        for trip in trips:
            if trip.distance_km <= (1 + OVER_SHARE) * self._carried_km:
                self._carried_km = max(0.0, self._carried_km - trip.distance_km)
                continue
            text = f"stood still, but the store has a trip of {trip.distance_km:.2f} km"
            yield Failure(max(0.0, trip.start_utc - self._epoch_s), self._plan.id, text)

    def _outings(self, drives: list[TrueDrive]) -> list[list[TrueDrive]]:
        outings: list[list[TrueDrive]] = []
        for drive in drives:
            if outings and not self._parts(outings[-1][-1].end_s, drive.start_s):
                outings[-1].append(drive)
            else:
                outings.append([drive])
        return outings

    def _parts(self, from_s: float, to_s: float) -> bool:
        """Whether the log must show this stop, and where it lies."""
        is_long = to_s - from_s > STOP_S + 2 * self._lag_s
        return self._has_true_times and is_long and not self._was_blind(from_s, to_s)

    def _was_blind(self, from_s: float, to_s: float) -> bool:
        vehicle, span_s = self._plan.id, (from_s - self._lag_s, to_s + self._lag_s)
        return self._excuses.struck([vehicle], *span_s, BLINDS) or was_paused(self._outcome, vehicle, *span_s)

    def _differences(
        self, outing: list[TrueDrive], trips: list[Trip], from_s: float, to_s: float
    ) -> Iterator[str]:
        km, logged_km = sum(drive.km for drive in outing), sum(trip.distance_km for trip in trips)
        km_per_s = max(drive.max_kmh for drive in outing) / 3600
        lag_km, u_turn_km = km_per_s * self._lag_s, km_per_s * FIX_S
        if logged_km > (1 + OVER_SHARE) * km + DISTANCE_KM + self._carried_km:
            yield f"but the store has {logged_km:.2f} km"
        if self._was_blind(from_s, to_s):
            return
        # An OBU on the ignition dies with its last sample unwritten, and a real-time run ends before it.
        cuts = len(outing) if self._is_on_ignition else self._is_real_time
        cut_km = lag_km * cuts
        short_km = sum(drive.km for drive in outing if drive.km < SURE_TRIP_KM)
        if logged_km < (1 - UNDER_SHARE) * km - DISTANCE_KM - u_turn_km - cut_km - short_km:
            yield f"but the store has {logged_km:.2f} km"
        if self._has_true_times:
            yield from self._soc_differences(outing)
        if not trips:
            return
        first, last = trips[0], trips[-1]
        for true, lat, lon, carried_km in (
            (outing[0].start, first.start_lat, first.start_lon, self._carried_km),
            (outing[-1].end, last.end_lat, last.end_lon, 0.0),
        ):
            off_km = math.inf if lat is None or lon is None else great_circle_km(true, Position(lat, lon))
            if off_km > DISTANCE_KM + cut_km + short_km + carried_km:
                yield f"but the store has an end of it {off_km:.2f} km away"
        # A gauge shows only the sum of a charge and the driving around it, and only in its steps.
        parts = len(trips) + sum(
            any(trip.start_utc < self._epoch_s + at_s < trip.end_utc - self._lag_s for trip in trips)
            for at_s in self._plugged_in_s
        )
        yield from self._energy_differences(outing, trips, parts, lag_km * parts + cut_km + short_km)
        fixes = bisect_right(self._fixes_s, self._epoch_s + to_s) - bisect_left(
            self._fixes_s, self._epoch_s + from_s
        )
        due = sum((drive.end_s - drive.start_s) // self._sample_s for drive in outing)
        if fixes < FIXES_SHARE * due:
            yield f"but the store has {fixes} of the {due:.0f} positions on the way"

    def _soc_differences(self, outing: list[TrueDrive]) -> Iterator[str]:
        """Of the samples whose reading was surely taken on the drive."""
        for drive in outing:
            high_pct, low_pct = (
                drive.start_soc_pct - 100 * kwh / self._plan.car.battery_kwh
                for kwh in (drive.least_used_kwh, drive.most_used_kwh)
            )
            first, last = (
                bisect_left(self._socs.times_s, self._epoch_s + at_s)
                for at_s in (drive.start_s + self._reading_age_s, drive.end_s - FIX_S)
            )
            for pct in self._socs.socs_pct[first:last]:
                if not low_pct - GAUGE_PCT <= pct <= high_pct + GAUGE_PCT:
                    yield f"going from {high_pct:.0f} % to {low_pct:.0f} %, but the store has {pct:.0f} %"

    def _energy_differences(
        self, outing: list[TrueDrive], trips: list[Trip], parts: int, unseen_km: float
    ) -> Iterator[str]:
        kwh = sum(drive.used_kwh for drive in outing)
        unsampled_km = self._carried_km + sum(drive.km for drive in outing if self._may_be_unsampled(drive))
        for trip in trips:
            if trip.energy_kwh is None:
                unseen_km += trip.distance_km
                # A car that must be asked for its charge may not have answered by the end of a short trip.
                is_unanswered = self._plan.is_polled and trip.end_utc - trip.start_utc <= 2 * self._lag_s
                if not is_unanswered and trip.distance_km > (1 + OVER_SHARE) * unsampled_km:
                    yield f"on {kwh:.2f} kWh, but the store has no energy for it"
        logged_kwh = sum(trip.energy_kwh or 0.0 for trip in trips)
        gauge_kwh = parts * GAUGE_PCT / 100 * self._plan.car.battery_kwh
        unseen_kwh = unseen_km * max(drive.steepest_kwh_per_km for drive in outing)
        if abs(logged_kwh - kwh) > ENERGY_SHARE * abs(kwh) + unseen_kwh + gauge_kwh:
            yield f"on {kwh:.2f} kWh, but the store has {logged_kwh:.2f} kWh"
