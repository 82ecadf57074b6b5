"""Finds a vehicle's trips in its samples, and the times at which it lacked a reading."""

from math import cos, hypot, radians

from coordinator.trial.analysis.device_log import DeviceLog
from coordinator.trial.analysis.rows import Trip
from roadwatt.geo import KM_PER_DEGREE, Position, great_circle_km
from roadwatt.records import VehicleDescribed, VehicleSample

STOP_S = 180.0
SHORTEST_TRIP_KM = 0.2
STANDING_KM = 0.03
SAMPLE_S = 30.0
# Where nobody saw it, a car is taken to drive at the first, and to have stopped if below the second.
TOWN_KMH, CRAWL_KMH = 30.0, 8.0
ODOMETER_LAG_KM, UNSEEN_KM = 0.05, 0.3
# On waking and on falling asleep, one reading is a sample ahead of the other.
BRIEF_S = 45.0


class Absence:
    """Finds the gaps in one of a vehicle's readings, while the other shows that the car is awake."""

    def __init__(self, log: DeviceLog, kind: str) -> None:
        self._log, self._kind = log, kind
        self._since_s: float | None = None
        self._stale_s = 0.0

    def follow(self, is_absent: bool, time_s: float, stale_s: float) -> bool:
        """Whether this ends a gap. `stale_s` is for how long the reading had been too old to count."""
        since_s = self._since_s
        if is_absent and since_s is None:
            self._since_s, self._stale_s = time_s, stale_s
        elif not is_absent and since_s is not None:
            self._since_s = None
            if time_s - since_s > BRIEF_S:
                self._log.gap(self._kind, since_s - self._stale_s, time_s)
                return True
        return False


class Trips:
    """Splits one vehicle's samples into trips, each with its distance and energy."""

    def __init__(self, log: DeviceLog) -> None:
        self.found: list[Trip] = []
        self.car: VehicleDescribed | None = None
        self._log = log
        self._no_position, self._no_soc = Absence(log, "no_position"), Absence(log, "no_soc")
        self._is_whole = False
        self._trip: Trip | None = None
        self._fix: tuple[float, float, float] | None = None
        self._soc_pct: float | None = None
        self._metres: int | None = None
        log.at_boot_end.append(self._end_boot)

    def take(self, sample: VehicleSample, time_s: float) -> None:
        lat, lon, soc_pct = sample.lat, sample.lon, sample.soc_pct
        from_pct, is_told = self._soc_pct, False
        if soc_pct is not None:
            self._soc_pct = soc_pct
        if not self._is_whole or lat is None or soc_pct is None:
            is_told = self._follow_absences(lat is not None, soc_pct is not None, time_s)
        if lat is None or lon is None or not (-90 <= lat <= 90 and -180 <= lon <= 180):
            return
        fix, metres = self._fix, self._metres
        self._fix, self._metres = (time_s, lat, lon), sample.m
        if fix is None:
            return
        from_s, from_lat, from_lon = fix
        if not from_s <= time_s < from_s + 1e8:  # One of the two boots is not dated.
            self.close()
            return
        line_km = KM_PER_DEGREE * hypot(lat - from_lat, (lon - from_lon) * cos(radians(lat)))
        if line_km > 5:
            line_km = great_circle_km(Position(from_lat, from_lon), Position(lat, lon))
        seen_km = 0.0 if metres is None else (sample.m - metres) / 1000
        km = line_km if line_km > seen_km + ODOMETER_LAG_KM else seen_km
        trip = self._trip
        if line_km <= STANDING_KM and seen_km <= 2 * ODOMETER_LAG_KM:
            if trip and time_s - trip.end_utc <= STOP_S:
                trip.distance_km += km
            return
        if trip and time_s - trip.end_utc > STOP_S and 3600 * km < CRAWL_KMH * (time_s - trip.end_utc):
            self.close()
            trip = None
        if trip is None or line_km > seen_km + UNSEEN_KM:
            start_s = max(from_s, time_s - max(SAMPLE_S, 3600 * (km - seen_km) / TOWN_KMH))
            if line_km > seen_km + UNSEEN_KM and not is_told:
                self._log.gap("no_position", start_s, time_s)
            if trip is None:
                log, start = self._log, (from_lat, from_lon)
                trip = self._trip = Trip(log.context, log.id, 0, start_s, 0, *start, *start, from_pct, None)
        trip.end_utc, trip.end_lat, trip.end_lon = time_s, lat, lon
        trip.distance_km += km
        _follow_charge(trip, sample, from_pct)

    def close(self) -> None:
        trip, self._trip = self._trip, None
        if trip and trip.distance_km >= SHORTEST_TRIP_KM:
            self.found.append(trip)
            trip.trip, trip.distance_km = len(self.found), round(trip.distance_km, 3)
            if self.car and trip.start_soc_pct is not None and trip.end_soc_pct is not None:
                trip.energy_kwh = round(
                    (trip.start_soc_pct - trip.end_soc_pct) / 100 * self.car.battery_kwh, 2
                )

    def _follow_absences(self, has_fix: bool, has_soc: bool, time_s: float) -> bool:
        stale_s = self.car.stale_after_s if self.car and self._is_whole else 0.0
        self._is_whole = has_fix and has_soc
        self._no_soc.follow(has_fix and not has_soc, time_s, stale_s)
        return self._no_position.follow(has_soc and not has_fix, time_s, stale_s)

    def _end_boot(self, time_s: float) -> None:
        self._follow_absences(False, False, time_s)
        self._metres = self._soc_pct = None


def _follow_charge(trip: Trip, sample: VehicleSample, before_pct: float | None) -> None:
    """`sample` is the trip's latest, and `before_pct` the reading before it."""
    trip.end_soc_pct = soc_pct = sample.soc_pct
    if trip.start_soc_pct is None and trip.end_utc - trip.start_utc <= BRIEF_S:
        trip.start_soc_pct = soc_pct
    if soc_pct is not None and before_pct is not None and not sample.speed_kmh:
        trip.end_soc_pct = min(soc_pct, before_pct)  # It may have plugged in since it stopped.
