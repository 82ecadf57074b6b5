"""The charger behind the protocol: its rating, clock, flash and connectors."""

import math
from dataclasses import dataclass, field
from typing import Literal

from firmware_stubs.charger.connector import SUSPENDED_AFTER_S, Connector
from firmware_stubs.charger.profiles import DEFAULT, MAXIMUM, TRANSACTION, Profile, stack
from firmware_stubs.charger.quirks import Quirks
from firmware_stubs.charger.wire import Payload, read_time, write_time

MIN_CURRENT_A = 6.0
BATTERY_VOLTS = 400.0
TOP_STACK_LEVEL = 3
START_OF_2010_S = 1_262_304_000
MAX_COMPOSITE_PERIODS = 24

_PURPOSES = {
    "TxProfile": TRANSACTION,
    "TxDefaultProfile": DEFAULT,
    "ChargePointMaxProfile": MAXIMUM,
    "ChargingStationMaxProfile": MAXIMUM,
}


@dataclass(slots=True)
class ChargerHardware:
    """A simulated charger's state below OCPP: its rating, clock, connectors and stored profiles."""

    id: str
    kw: float
    current: Literal["ac", "dc"]
    phases: int
    volts: float
    quirks: Quirks
    clock_offset_s: float
    connectors: dict[int, Connector]
    ignores_limits: bool = False
    mains_v: tuple[float, float, float] = (230.0, 230.0, 230.0)
    """The truth on its L1, L2 and L3. Ratings and limits in kW stand for amps at the nominal `volts`."""
    profiles: list[Profile] = field(default_factory=list)
    flash_writes: int = 0
    local_list: frozenset[str] = frozenset()
    local_list_version: int = 0
    awaits_boot_answer: bool = False
    """After a power cut that a charge has outlived."""

    def __post_init__(self) -> None:
        for number, left in enumerate(self.quirks.leftovers, 1):
            periods = ((0, self._kw(left.amps, "A", self.phases)),)
            heading = number, left.connector, _PURPOSES[left.purpose], left.stack_level
            always = -math.inf, math.inf
            self.profiles.append(Profile(*heading, periods, math.inf, None, always, is_locked=left.locked))

    def time(self, now_s: float) -> str:
        return write_time(now_s + self.clock_offset_s)

    def set_clock(self, text: str, now_s: float) -> None:
        if not self.quirks.ignores_time:
            offset_s = read_time(text) - now_s
            self._catch_up(now_s)
            self.clock_offset_s = offset_s
            self.apply_profiles(now_s)

    def allowed_kw(self, connector: Connector, now_s: float) -> float:
        if connector.transaction is None:
            return 0.0
        while connector.limit_changes_s <= now_s:
            self._apply(connector, connector.limit_changes_s)
        if self.ignores_limits or self.awaits_boot_answer:
            return self.kw
        return connector.ramped_kw(now_s, connector.lag_s)

    def charging_state(self, connector: Connector, now_s: float) -> str:
        """Of a connector with a transaction, in the words that all versions share."""
        assert connector.transaction
        if not self.allowed_kw(connector, now_s):
            return "SuspendedEVSE"
        is_unused = connector.transaction.unused_offer_s >= SUSPENDED_AFTER_S
        return "SuspendedEV" if is_unused and not self.quirks.never_suspended_ev else "Charging"

    def composite(self, number: int, duration_s: int, unit: str, now_s: float) -> list[Payload]:
        """The periods of a composite schedule. Without a transaction, as if one began now.

        Connector 0 shows the maximum of the whole charger.
        """
        connector = self.connectors[number] if number else None
        started_s = connector.transaction.started_s if connector and connector.transaction else now_s
        rating_kw = self.kw * (1 if connector else len(self.connectors))
        kw_per_unit = self._kw(MIN_CURRENT_A, "A", self.phases) / MIN_CURRENT_A if unit == "A" else 0.001
        periods: list[Payload] = []
        at_s = now_s
        while at_s < now_s + duration_s and len(periods) < MAX_COMPOSITE_PERIODS:
            limit_kw, change_s = self._stack(connector, at_s, started_s) if connector else self._maximum(at_s)
            rate = round(max(min(limit_kw, rating_kw), 0) / kw_per_unit, 1)
            periods.append({"startPeriod": math.floor(at_s - now_s), "limit": rate})
            at_s = change_s
        return periods

    def _maximum(self, at_s: float) -> tuple[float, float]:
        profiles = [profile for profile in self.profiles if profile.purpose == MAXIMUM]
        return stack(profiles, 0, at_s, at_s, self.clock_offset_s, 1)

    def _stack(self, connector: Connector, at_s: float, started_s: float) -> tuple[float, float]:
        profiles = self.profiles
        if self.quirks.opens_no_transaction:
            profiles = [profile for profile in profiles if profile.purpose == MAXIMUM]
        in_use = sum(each is connector or bool(each.transaction) for each in self.connectors.values())
        return stack(profiles, connector.number, at_s, started_s, self.clock_offset_s, in_use)

    def apply_profiles(self, now_s: float) -> None:
        for connector in self.connectors.values():
            self._apply(connector, now_s)

    def _catch_up(self, now_s: float) -> None:
        """Let what has expired by now do so at its own time, before the profiles or the clock change."""
        for connector in self.connectors.values():
            self.allowed_kw(connector, now_s)

    def _apply(self, connector: Connector, now_s: float) -> None:
        if transaction := connector.transaction:
            limit_kw, connector.limit_changes_s = self._stack(connector, now_s, transaction.started_s)
            connector.set_limit(max(-self.kw, min(limit_kw, self.kw)), now_s)

    def replace_profiles(self, profiles: list[Profile], now_s: float) -> None:
        self._catch_up(now_s)
        self.profiles = profiles
        self.apply_profiles(now_s)

    def install(self, profile_id: int, number: int, body: Payload, schedule: Payload, now_s: float) -> bool:
        """Store a profile, unless OCPP or a quirk forbids it."""
        quirks, purpose = self.quirks, _PURPOSES.get(body["chargingProfilePurpose"])
        kind, level, unit = body["chargingProfileKind"], body["stackLevel"], schedule["chargingRateUnit"]
        periods = schedule["chargingSchedulePeriod"]
        rates = [period.get("setpoint", period.get("limit")) for period in periods]
        transaction = self.connectors[number].transaction if number in self.connectors else None
        slot = number, purpose, level
        rivals = [old for old in self.profiles if (old.connector, old.purpose, old.level) == slot]
        if (
            purpose is None
            or (number != 0 and number not in self.connectors)
            or (purpose == TRANSACTION and transaction is None)
            or (purpose == MAXIMUM and (number != 0 or kind == "Relative"))
            or kind != ("Absolute" if "startSchedule" in schedule else "Relative")
            or not 0 <= level <= (0 if quirks.only_stack_level_zero else TOP_STACK_LEVEL)
            or unit != (quirks.only_unit or unit)
            or (quirks.rejects_relative and kind == "Relative")
            or (quirks.rejects_absolute and kind == "Absolute")
            or any(old.is_locked or (quirks.rejects_taken_level and old.id != profile_id) for old in rivals)
            or (quirks.rejects_zero and 0 in rates)
            or (min(rates) < 0 and not (transaction and transaction.may_discharge))
            or (quirks.flash_writes is not None and self.flash_writes >= quirks.flash_writes)
        ):
            return False
        start_clock_s, valid_clock_s = self._dates(body, schedule, now_s)
        new = Profile(
            profile_id,
            number,
            purpose,
            level,
            tuple(
                (period["startPeriod"], self._kw(rate, unit, period.get("numberPhases", 3)))
                for period, rate in zip(periods, rates, strict=True)
            ),
            schedule.get("duration", math.inf),
            start_clock_s,
            valid_clock_s,
            now_s if quirks.relative_from_receipt else None,
        )
        kept = [old for old in self.profiles if old.id != new.id and old not in rivals]
        self.flash_writes += 1
        self.replace_profiles([*kept, new], now_s)
        return True

    def _dates(
        self, body: Payload, schedule: Payload, now_s: float
    ) -> tuple[float | None, tuple[float, float]]:
        """A profile's start and validity, as this charger takes them."""
        quirks = self.quirks
        start_s = read_time(schedule["startSchedule"]) if "startSchedule" in schedule else None
        from_s = read_time(body["validFrom"]) if "validFrom" in body else -math.inf
        to_s = read_time(body["validTo"]) if "validTo" in body else math.inf
        if quirks.ignores_validity:
            from_s, to_s = -math.inf, math.inf
        if start_s is not None and quirks.starts_profiles_early:
            start_s, from_s = min(start_s, now_s + self.clock_offset_s - 1), -math.inf
        is_too_old = quirks.ignores_old_profiles and start_s is not None and start_s < START_OF_2010_S
        if is_too_old or (quirks.ignores_absolute and start_s is not None):
            to_s = -math.inf
        return start_s, (from_s, to_s)

    def _kw(self, rate: float, unit: str, phases: int) -> float:
        if self.current == "dc":
            return rate * (BATTERY_VOLTS if unit == "A" else 1) / 1000
        watts_per_amp = self.volts * min(phases, self.phases)
        amps = rate if unit == "A" else rate / watts_per_amp
        if abs(amps) < MIN_CURRENT_A - 1e-3:
            amps = MIN_CURRENT_A if amps > 0 and self.quirks.rounds_up_to_minimum else 0.0
        return amps * watts_per_amp / 1000

    def clear(
        self, profile_id: int | None, number: int | None, purpose: str | None, level: int | None, now_s: float
    ) -> bool:
        """Remove the profiles that match all that is given. False if there were none."""
        wanted = profile_id, number, purpose and _PURPOSES.get(purpose, purpose), level
        kept = [
            old
            for old in self.profiles
            if old.is_locked
            or any(
                want is not None and want != has
                for want, has in zip(wanted, (old.id, old.connector, old.purpose, old.level), strict=True)
            )
        ]
        found = len(kept) < len(self.profiles)
        self.replace_profiles(kept, now_s)
        return found
