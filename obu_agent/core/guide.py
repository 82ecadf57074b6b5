"""Builds the guidance for the driver, and shows it only when it has changed."""

import math

import msgspec

from obu_agent.core.booker import OwnBooking
from obu_agent.core.planning import Choice
from obu_agent.core.reach import Reach
from obu_agent.core.stations import Directory, Place
from roadwatt.core import Action, Turn
from roadwatt.records import DriverAnswered, Guidance
from roadwatt.roads import Drive

# A booking is shown again when its start has moved, or its power has changed, by more than this.
MOVED_S, POWER_SHARE = 60.0, 0.1
OVERRUN_H = 30 / 3600


class Show(Action, frozen=True):
    guidance: Guidance


class GuideState(msgspec.Struct):
    shown: Guidance | None = None
    """With its latest figures."""
    is_on_display: bool = False
    """A serial display keeps the last advice through the OBU's reboot, until it is told otherwise."""
    accepted: str | None = None
    """The station."""
    told_start_s: float = 0.0
    told_kw: float = 0.0
    """Of the booking, as the display was last sent them."""


class Guide:
    """The driver's guidance: the advice on display, and whether the driver has accepted it."""

    def __init__(self, directory: Directory, state: GuideState) -> None:
        self._directory, self._state = directory, state

    @property
    def accepted(self) -> str | None:
        return self._state.accepted

    def forget_shown(self) -> None:
        self._state.shown = None

    def start_over(self) -> None:
        """With a display that is clear."""
        self._state.shown, self._state.is_on_display = None, False

    def take_answer(self, station: str, accepts: bool, turn: Turn) -> bool:
        """Whether it answers what is shown now."""
        shown = self._state.shown
        if shown is None or shown.advice != "go" or shown.station != station:
            return False
        self._state.accepted = station if accepts else None
        turn.log(DriverAnswered(station, shown.decided_by, accepts))
        turn.save()
        return True

    def accept(self, station: str) -> None:
        """One that is about to be shown, since the driver has chosen it."""
        self._state.accepted = station

    def clear(self, reason: str, turn: Turn) -> None:
        shown = self._state.shown
        if self._state.is_on_display or (shown and shown.reason != reason):
            self.show(Guidance("none", reason), turn)

    def to_booking(
        self, booking: OwnBooking, drive: Drive, reach: Reach, leave_in_s: float | None, turn: Turn
    ) -> None:
        granted, choice, station = booking.granted, booking.choice, booking.place.station
        assert granted
        groups = [
            group
            for group in self._directory.fitting_groups(station)  # The booking is newer than the advert.
            if group.kind == choice.kind or (choice.kind is None and group.rating_kw >= granted.power_kw)
        ]
        start_in_s = max(0.0, booking.start_s - turn.mono_s)
        energy_kwh, shown_kw, departure_pct = booking.energy_kwh, round(granted.power_kw, 1), None
        if leave_in_s is not None and choice.kind != "swap":
            in_time_h = max(0.0, leave_in_s - max(start_in_s, drive.duration_s)) / 3600
            in_time_kwh = granted.power_kw * in_time_h
            if in_time_kwh < energy_kwh:
                departure_pct = round(choice.target_pct - (energy_kwh - in_time_kwh) / reach.kwh(1), 1)
                # At a low power, rounding up would show a charge that runs minutes past the departure.
                energy_kwh = min(in_time_kwh, math.floor(10 * shown_kw * (in_time_h + OVERRUN_H)) / 10)
        guidance = Guidance(
            "go",
            choice.reason,
            booking.decided_by,
            station,
            *booking.place.position,
            distance_km=round(drive.km, 2),
            arrive_in_s=round(drive.duration_s),
            point=granted.point,
            start_in_s=round(start_in_s),
            energy_kwh=round(energy_kwh, 1),
            power_kw=shown_kw,
            target_pct=choice.target_pct,
            price_per_kwh=self._directory.price_per_kwh(station, groups, booking.start_s),
            swap=choice.kind == "swap",
            departure_pct=departure_pct,
        )
        self.show(guidance, turn)

    def to_unbooked(self, choice: Choice, drive: Drive, energy_kwh: float, turn: Turn) -> None:
        station = choice.place.station
        guidance = Guidance(
            "go",
            choice.reason,
            "nearest",
            station,
            *choice.place.position,
            distance_km=round(drive.km, 2),
            arrive_in_s=round(drive.duration_s),
            energy_kwh=round(energy_kwh, 1),
            target_pct=choice.target_pct,
            price_per_kwh=self._directory.price_per_kwh(
                station, self._directory.connector_groups(station, turn.mono_s), turn.mono_s
            ),
            swap=choice.kind == "swap",
        )
        self.show(guidance, turn)

    def warn(self, reason: str, turn: Turn) -> None:
        self.show(Guidance("warning", reason), turn)

    def warn_of_range(self, nearest: Place, distance_km: float, range_km: float, turn: Turn) -> None:
        reason = f"the nearest station is {distance_km:.1f} km away, the safe range {range_km:.1f} km"
        self.show(
            Guidance("warning", reason, None, nearest.station, *nearest.position, round(distance_km, 2)), turn
        )

    def show(self, guidance: Guidance, turn: Turn) -> None:
        state = self._state
        before, state.shown = state.shown, guidance
        start_s, power_kw = turn.mono_s + (guidance.start_in_s or 0.0), guidance.power_kw or 0.0
        has_moved = abs(start_s - max(turn.mono_s, state.told_start_s)) > MOVED_S
        has_other_power = abs(power_kw - state.told_kw) > POWER_SHARE * abs(state.told_kw)
        if before is None or _gist(guidance) != _gist(before) or has_moved or has_other_power:
            state.told_start_s, state.told_kw = start_s, power_kw
            if guidance.station != state.accepted:
                state.accepted = None
            turn.log(guidance)
            turn.do(Show(guidance))
        if state.is_on_display != (guidance.advice != "none"):
            state.is_on_display = not state.is_on_display
            turn.save()


def _gist(guidance: Guidance) -> tuple[object, ...]:
    """A change in these is worth the driver's attention."""
    aim = guidance.target_pct, guidance.departure_pct is None
    return guidance.advice, guidance.decided_by, guidance.station, guidance.point, aim
