"""One vehicle's trips, and what became of its guidance."""

from coordinator.trial.analysis.device_log import DeviceLog
from coordinator.trial.analysis.rows import Advice, Handover
from coordinator.trial.analysis.trips import STOP_S, Trips
from roadwatt.geo import Position, great_circle_km
from roadwatt.records import (
    DriverAnswered,
    Guidance,
    PositionLogging,
    VehicleDescribed,
    VehicleSample,
    ZoneEntered,
)

THERE_KM = 0.1
# Guidance ends as a charge begins, which can be before the first sample at the station.
AFTERGLOW_S = 90.0
FIRST_FIX_S = 1.0
LONGEST_S = 4 * 3600.0
CHARGED_PCT = 5.0
"""A rise of this much ends a need."""


class VehicleLog:
    """Finds in a vehicle's log its trips, its zone handovers, and whether it followed its guidance."""

    def __init__(self, log: DeviceLog) -> None:
        self._log, self.trips = log, Trips(log)
        self.advice: list[Advice] = []
        self.handovers: list[Handover] = []
        self.needs_s: list[tuple[float, float]] = []
        """Each from its first advice, shown or not, until the car was seen to have charged."""
        self._need_s: float | None = None
        self._lowest_pct = 100.0
        self._first_fix_s: float | None = None
        self.id_tags: set[str] = set()
        self._pauses_s: list[tuple[float, float]] = []
        self._paused_s: float | None = None
        self._standing: Advice | None = None
        self._watched: tuple[Advice, Position] | None = None
        self._watched_until_s = 0.0
        log.on(VehicleDescribed, self._described)
        log.on(VehicleSample, self._sampled)
        log.on(Guidance, self._guided)
        log.on(DriverAnswered, self._answered)
        log.on(ZoneEntered, self._entered)
        log.on(PositionLogging, lambda change, time_s: self._set_paused(change.is_paused, time_s))
        log.at_boot_end.append(self._boot_ended)

    def close(self) -> None:
        self.trips.close()
        if self._need_s is not None:
            self.needs_s.append((self._need_s, float("inf")))
        self._stop_watching(float("inf"))
        self._set_paused(False, float("inf"))

    def was_paused(self, time_s: float) -> bool:
        """Whether its driver had paused the logging of positions."""
        return any(from_s <= time_s < to_s for from_s, to_s in self._pauses_s)

    def _set_paused(self, is_paused: bool, time_s: float) -> None:
        if is_paused and self._paused_s is None:
            self._paused_s = time_s
        elif not is_paused and self._paused_s is not None:
            self._pauses_s.append((self._paused_s, time_s))
            self._paused_s = None

    def _described(self, car: VehicleDescribed, _: float) -> None:
        self.trips.car = car
        self.id_tags.update(car.id_tags)

    def _sampled(self, sample: VehicleSample, time_s: float) -> None:
        self.trips.take(sample, time_s)
        if sample.lat is not None:  # An OBU that has lost its state logs no end of its pause.
            self._set_paused(False, time_s)
        if self._need_s is not None and sample.soc_pct is not None:
            self._lowest_pct = min(self._lowest_pct, sample.soc_pct)
            if sample.soc_pct >= self._lowest_pct + CHARGED_PCT:
                self.needs_s.append((self._need_s, time_s))
                self._need_s = None
        if self._first_fix_s is None and sample.lat is not None:
            self._first_fix_s = time_s
        if self._watched and sample.lat is not None and sample.lon is not None:
            self._look_for_arrival(*self._watched, Position(sample.lat, sample.lon), time_s)

    def _guided(self, guidance: Guidance, time_s: float) -> None:
        standing, context = self._standing, self._log.context
        if guidance.advice == "none":
            self._standing, self._watched_until_s = None, min(self._watched_until_s, time_s + AFTERGLOW_S)
            return
        if self._need_s is None:
            self._need_s, self._lowest_pct = time_s, 100.0
        if standing and time_s < standing.time_utc + LONGEST_S:
            gist = standing.advice, standing.station, standing.context.mode
            if gist == (guidance.advice, guidance.station, context.mode):
                return
        drive_s, start_s = guidance.arrive_in_s, guidance.start_in_s
        advice = self._standing = Advice(
            context,
            self._log.id,
            None,
            time_s,
            guidance.advice,
            guidance.station,
            guidance.decided_by,
            guidance.reason,
            shown=context.mode == "active",
            distance_km=guidance.distance_km,
            predicted_arrival_utc=None if drive_s is None else time_s + drive_s,
            predicted_wait_s=None if drive_s is None or start_s is None else max(0.0, start_s - drive_s),
        )
        self.advice.append(advice)
        if guidance.advice == "go" and guidance.lat is not None and guidance.lon is not None:
            self._stop_watching(time_s)
            self._watched = advice, Position(guidance.lat, guidance.lon)
            self._watched_until_s = time_s + LONGEST_S

    def _answered(self, answer: DriverAnswered, _: float) -> None:
        if self._standing and self._standing.station == answer.station:
            self._standing.accepted = answer.accepted

    def _entered(self, entered: ZoneEntered, time_s: float) -> None:
        """At a boot's first fix it only finds out where it stands."""
        log = self._log
        if self._first_fix_s is not None and time_s > self._first_fix_s + FIRST_FIX_S:
            self.handovers.append(Handover(log.context, log.id, None, time_s, log.summary.zone, entered.zone))
        log.summary.zone = entered.zone

    def _boot_ended(self, _: float) -> None:
        self._first_fix_s = None

    def _look_for_arrival(self, advice: Advice, station: Position, position: Position, time_s: float) -> None:
        is_there, is_late = great_circle_km(position, station) <= THERE_KM, time_s > self._watched_until_s
        if advice.arrival_utc is None:
            if is_late:
                self._watched = None
            elif is_there:
                advice.arrival_utc = time_s
        elif time_s - advice.arrival_utc >= STOP_S:
            self._stop_watching(time_s)
        elif not is_there:
            advice.arrival_utc = None  # It drove past.

    def _stop_watching(self, time_s: float) -> None:
        if self._watched:
            advice, self._watched = self._watched[0], None
            advice.followed = advice.arrival_utc is not None and time_s - advice.arrival_utc >= STOP_S
