"""The charger behind the protocol: its rating, clock, flash and connectors."""

import math
from dataclasses import dataclass, field
from typing import Literal

from firmware_stubs.charger.connector import Connector
from firmware_stubs.charger.profiles import DEFAULT, MAXIMUM, TRANSACTION, Profile, stack
from firmware_stubs.charger.quirks import Quirks
from firmware_stubs.charger.wire import Payload, read_time, write_time

MIN_CURRENT_A = 6.0
BATTERY_VOLTS = 400.0
TOP_STACK_LEVEL = 3

_PURPOSES = {
    "TxProfile": TRANSACTION,
    "TxDefaultProfile": DEFAULT,
    "ChargePointMaxProfile": MAXIMUM,
    "ChargingStationMaxProfile": MAXIMUM,
}


@dataclass(slots=True)
class Device:
    id: str
    kw: float
    current: Literal["ac", "dc"]
    phases: int
    volts: float
    quirks: Quirks
    clock_offset_s: float
    connectors: dict[int, Connector]
    ignores_limits: bool = False
    mains_v: float = 230.0
    """The true voltage. Ratings and limits in kW stand for amps at `volts`, the nominal one."""
    profiles: list[Profile] = field(default_factory=list)
    flash_writes: int = 0
    local_list: frozenset[str] = frozenset()
    local_list_version: int = 0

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
        return self.kw if self.ignores_limits else connector.ramped_kw(now_s)

    def apply_profiles(self, now_s: float) -> None:
        for connector in self.connectors.values():
            self._apply(connector, now_s)

    def _catch_up(self, now_s: float) -> None:
        """Let what has expired by now do so at its own time, before the profiles or the clock change."""
        for connector in self.connectors.values():
            self.allowed_kw(connector, now_s)

    def _apply(self, connector: Connector, now_s: float) -> None:
        if transaction := connector.transaction:
            limit_kw, connector.limit_changes_s = stack(
                self.profiles, connector.number, now_s, transaction.started_s, self.clock_offset_s
            )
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
        if (
            purpose is None
            or (number != 0 and number not in self.connectors)
            or (purpose == TRANSACTION and transaction is None)
            or (purpose == MAXIMUM and (number != 0 or kind == "Relative"))
            or kind != ("Absolute" if "startSchedule" in schedule else "Relative")
            or not 0 <= level <= (0 if quirks.only_stack_level_zero else TOP_STACK_LEVEL)
            or unit != (quirks.only_unit or unit)
            or (quirks.rejects_relative and kind == "Relative")
            or (quirks.rejects_zero and 0 in rates)
            or (min(rates) < 0 and not (transaction and transaction.may_discharge))
            or (quirks.flash_writes is not None and self.flash_writes >= quirks.flash_writes)
        ):
            return False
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
            read_time(schedule["startSchedule"]) if kind == "Absolute" else None,
            (
                read_time(body["validFrom"]) if "validFrom" in body else -math.inf,
                read_time(body["validTo"]) if "validTo" in body else math.inf,
            ),
            now_s if quirks.relative_from_receipt else None,
        )
        kept = [
            old
            for old in self.profiles
            if old.id != new.id and (old.connector, old.purpose, old.level) != (number, purpose, level)
        ]
        self.flash_writes += 1
        self.replace_profiles([*kept, new], now_s)
        return True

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
            if any(
                want is not None and want != has
                for want, has in zip(wanted, (old.id, old.connector, old.purpose, old.level), strict=True)
            )
        ]
        found = len(kept) < len(self.profiles)
        self.replace_profiles(kept, now_s)
        return found
