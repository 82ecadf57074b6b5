"""Follows the vehicle through the pilot's states, and decides what it is offered. Currents are in 0.1 A."""

import os

import flash
from hardware import Hardware

MIN_DA, MAX_DA = 60, 800
HEARTBEAT_MS = 5000
# From the end of an offer until the relay opens under load: IEC 61851-1, table A.6, sequence 10.2.
STOP_GRACE_MS = 6000
STEADY_PASSES = 3

# Each state's least level, half-way to the next. Below them all is F.
_STATES = (("A", 10500), ("B", 7500), ("C", 4500), ("D", 1500), ("E", -1500))
_DIODE_MV = -10500
_BELOW_GROUND_MV = -1500


def state_at(high_mv: int) -> str:
    for state, least_mv in _STATES:
        if high_mv >= least_mv:
            return state
    return "F"


class ChargePoint:
    """The control-pilot state machine, with the current limit and the fallback that follows it."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self.boot = os.urandom(6).hex()
        self.now_ms = 0
        self.lapses = 0
        self.state = "-"  # until the pilot has been steady
        self.charge = 0  # the latest one's number
        self.is_running = False
        self.drawn_da = 0
        self.drawn_da_ms = 0  # by the latest charge
        self.offered_da = 0
        self.lacks_diode = False
        self._fallback_da = flash.load()
        self._limit_da = self._limit_ends_ms = 0
        self._heartbeat_due_ms: int | None = None
        self._was_unplugged = True
        self._has_diode = False
        self._relay_opens_ms = 0
        self._level, self._level_passes = "-", 0
        self._diode_doubts = 0

    def heard_station(self) -> None:
        self._heartbeat_due_ms = self.now_ms + HEARTBEAT_MS

    def set_fallback(self, current_da: int) -> bool:
        current_da = _offerable(current_da)
        if current_da != self._fallback_da and not flash.store(current_da):
            return False
        self._fallback_da = current_da
        return True

    def set_limit(self, charge: int, current_da: int, ends_ms: int) -> bool:
        if charge != self.charge or not self.is_running:
            return False
        self._limit_da, self._limit_ends_ms = _offerable(current_da), ends_ms
        return True

    def stop(self, charge: int) -> bool:
        """A repeat succeeds too, since the first answer may have been lost."""
        if charge == self.charge:
            self.is_running = False
        return charge == self.charge

    def release(self) -> bool:
        if not self.set_fallback(0):
            return False
        self._limit_ends_ms = 0
        return True

    def sense(self, elapsed_ms: int) -> None:
        self.now_ms += elapsed_ms
        self.drawn_da = self._hardware.current_da()
        if self.is_running:
            self.drawn_da_ms += self.drawn_da * elapsed_ms
        if self._heartbeat_due_ms is not None and self.now_ms >= self._heartbeat_due_ms:
            self._heartbeat_due_ms = None
            self._limit_da = min(self._limit_da, self._fallback_da)
            self.lapses += 1

        high_mv, low_mv = self._hardware.pilot_mv()
        level = state_at(high_mv)
        self._level_passes = min(self._level_passes + 1, STEADY_PASSES) if level == self._level else 1
        self._level = level
        if self._level_passes == STEADY_PASSES:
            self._enter(level)
        if level in "BC" and self.state in "BC":
            self._check_diode(low_mv)

    def drive(self) -> None:
        may_charge = self.is_running and self.state in "BC" and not self.lacks_diode
        limit_da = self._limit_da if self.now_ms < self._limit_ends_ms else self._fallback_da
        was_charging = self.offered_da and self._relay_opens_ms
        self.offered_da = limit_da if may_charge else 0
        # Closing waits for a steady state; opening does not.
        if self.state != "C" or self._level != "C" or not self._has_diode:
            self._relay_opens_ms = 0
        elif self.offered_da or was_charging:
            self._relay_opens_ms = self.now_ms + STOP_GRACE_MS
        self._hardware.offer(self.offered_da)
        self._hardware.set_relay(self.now_ms < self._relay_opens_ms)

    def _enter(self, state: str) -> None:
        self.state = state
        if state == "A":
            self.is_running = self._has_diode = self.lacks_diode = False
            self._was_unplugged, self._diode_doubts = True, 0
        elif state in "BC" and self._was_unplugged:
            self.charge += 1
            self.is_running, self._was_unplugged = True, False
            self.drawn_da_ms = self._limit_ends_ms = 0

    def _check_diode(self, low_mv: int) -> None:
        """A vehicle's diode leaves the low half at -12 V. A wet plug or a plain resistor loads it too."""
        if low_mv <= _DIODE_MV:
            self._has_diode, self._diode_doubts = True, 0
        elif low_mv <= _BELOW_GROUND_MV:  # else no sample fell in a low half
            self._diode_doubts += 1
            if self._diode_doubts >= STEADY_PASSES:
                self._has_diode, self.lacks_diode = False, True


def _offerable(current_da: int) -> int:
    return min(current_da, MAX_DA) if current_da >= MIN_DA else 0
