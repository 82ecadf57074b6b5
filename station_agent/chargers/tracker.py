"""Keeps what one charger has told us, in terms of no particular OCPP version, and turns it into events."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Literal

from roadwatt.core import Now
from station_agent.chargers.clock import LATE_S, LEAD_S, ChargerClock, Dating
from station_agent.chargers.interface import (
    ChargeMetered,
    ChargerConfig,
    ChargerEvent,
    ChargeStarted,
    ChargeStopped,
    ChargingStateChanged,
    ConnectorChanged,
    ConnectorMetered,
    SignedValuesRead,
)
from station_agent.chargers.metering import Reading
from station_agent.chargers.quirks import Nameplate, quirks_of
from station_agent.chargers.settings import Access, Timing
from station_agent.chargers.signed_values import SignedValues

MAX_CHARGES = 64

Status = Literal["free", "occupied", "faulted"]
ChargingState = Literal["charging", "suspended_ev", "suspended_evse", "idle"]


@dataclass(slots=True)
class Charge:
    """One transaction at a charger, with its start, its stop and how its limit is timed."""

    id: str
    connector: int | None = None
    id_tag: str = ""
    start: Reading | None = None
    started_s: float | None = None
    """When its start arrived, if that was live. The true start was no later."""
    announced: bool = False
    stop: Reading | None = None
    timing: Timing | None = None
    """Of the profile that the charger may hold for it. An expired one counts: a clock step revives it."""
    dating: Dating | None = None
    """If that profile may be Absolute."""
    battery_volts: float | None = None
    limited_at_volts: float | None = None
    """The battery voltage by which its limit was turned into DC amps."""

    def forget_profile(self) -> None:
        self.timing = self.dating = None


class Tracker:
    """The known state of one charger: its connectors, its transactions and its clock."""

    def __init__(self, config: ChargerConfig, access: Access) -> None:
        self.config = config
        self.access = access
        self.clock = ChargerClock()
        self.events: list[ChargerEvent] = []
        self.nameplate: Nameplate | None = None
        self.quirks = quirks_of(None, config.quirks)
        self.shows_composite: bool | None = None
        """Whether it knows GetCompositeSchedule, once that has been tried since its boot."""
        self.deferral_offset_s: float | None = None
        """A deferred default that it may hold begins too early if the clock's offset is above this."""
        self.settings: dict[str, str] = {}
        """As the last set-up left them."""
        self.ready = False
        self.inherited_profiles = True
        """It may hold transaction profiles that we know nothing of."""
        self.is_swept = False
        """What a former backend left has been cleared since its boot."""
        self.passed_profile_ids: list[int] = []
        """Of the profiles that its backend set while the station observed. The next sweep clears them."""
        self.suspended_by_charger: set[int] = set()
        """The connectors at which it says that it gives the car nothing."""
        self.has_reported_maximum = False
        self.charges: dict[str, Charge] = {}
        self.running: dict[int, Charge] = {}
        self.booked_tags: frozenset[str] = frozenset()
        self._listed_tags = frozenset(tag.upper() for tag in access.tags)
        self._statuses: dict[int, Status] = {}
        self._meters_connectors = False
        self._signed_values = SignedValues(config.connectors)

    def may_charge(self, id_tag: str) -> bool:
        tag = id_tag.upper()  # OCPP compares tags in any case
        return self.access.who == "anyone" or tag in self._listed_tags or tag in self.booked_tags

    def has_connector(self, connector: int) -> bool:
        return 1 <= connector <= self.config.connectors

    def may_be_limited(self, connector: int) -> bool:
        return any(charge.timing and charge.connector == connector for charge in self.charges.values())

    def profiles_cleared(self) -> None:
        self.inherited_profiles = False
        for charge in self.charges.values():
            charge.forget_profile()

    def booted(self, nameplate: Nameplate, now: Now) -> float:
        """Returns the time to answer with."""
        self.nameplate, self.quirks = nameplate, quirks_of(nameplate, self.config.quirks)
        self._statuses.clear()
        self.shows_composite = self.shows_composite or None
        for charge in self.charges.values():
            charge.started_s = None  # a transaction that survives a reboot may be timed from the reboot
        told_s = self._tell_time(now)
        self.inherited_profiles, self.is_swept = True, False
        return told_s

    def heartbeat(self, now: Now) -> float | None:
        """The time to answer with, or None if every time would spoil a profile that the charger holds."""
        dating, most_s = self._dating(), self.deferral_offset_s
        if dating and (dating.is_short or (most_s is not None and dating.offset_s + LEAD_S + 1 > most_s)):
            return None
        return self._tell_time(now)

    def _dating(self) -> Dating | None:
        datings = [charge.dating for charge in self.charges.values() if charge.dating]
        return reduce(Dating.or_else, datings) if datings else None

    def _tell_time(self, now: Now) -> float:
        if dating := self._dating():
            return self.clock.tell_ahead_of(dating, now)
        keep = self.inherited_profiles or any(charge.timing for charge in self.charges.values())
        most_s = self.deferral_offset_s
        return self.clock.tell(keep, now, math.inf if most_s is None else most_s)

    def charging_state(self, connector: int, state: ChargingState) -> None:
        if self.has_connector(connector):
            self.suspended_by_charger.discard(connector)
            if state == "suspended_evse":
                self.suspended_by_charger.add(connector)
            self.events.append(ChargingStateChanged(self.config.id, connector, state))

    def is_current(self, stamp_s: float | None, now: Now) -> bool:
        return stamp_s is None or self.clock.is_live(stamp_s, now, LATE_S)

    def status(self, connector: int, status: Status) -> None:
        """Connector 0 is the charger as a whole, whose fault is a fault of every connector."""
        if connector == 0:
            changed = (status == "faulted") != (self._statuses.get(0) == "faulted")
            affected = range(1, self.config.connectors + 1 if changed else 1)
        elif self.has_connector(connector):
            affected = range(connector, connector + 1)
        else:
            return
        self._statuses[connector] = status
        if status == "free" and (charge := self.running.pop(connector, None)):
            charge.forget_profile()
        for each in affected:
            shown = "faulted" if self._statuses.get(0) == "faulted" else self._statuses.get(each)
            if shown:
                self.events.append(ConnectorChanged(self.config.id, each, shown))

    def charge(self, charge_id: str, connector: int | None = None) -> Charge:
        """The record of a charge, made on first mention."""
        charge = self.charges.get(charge_id)
        if charge is None:
            if len(self.charges) >= MAX_CHARGES:
                running = {each.id for each in self.running.values()}
                del self.charges[next(old for old in self.charges if old not in running)]
            charge = self.charges[charge_id] = Charge(charge_id)
        if charge.connector is None and connector is not None and self.has_connector(connector):
            charge.connector = connector
            # A mere mention does not displace a charge that was seen to start: some repeat an old id.
            rival = self.running.get(connector)
            if charge.stop is None and (rival is None or rival.start is None):
                self.running[connector] = charge
        return charge

    def began(self, charge: Charge, start: Reading, timed_from_here: bool, now: Now) -> None:
        if charge.start is None:
            charge.start = start
            if charge.connector is not None and charge.stop is None:
                self.running[charge.connector] = charge
            self.clock.confirm(start.stamp_s, now)
            if timed_from_here and self.ready and self.clock.is_live(start.stamp_s, now, LATE_S):
                charge.started_s = now.mono_s

    def announce(self, charge: Charge) -> None:
        if charge.connector is not None and (start := charge.start) is not None:
            charge.announced = True
            self.events.append(
                ChargeStarted(
                    self.config.id,
                    charge.connector,
                    charge.id,
                    charge.id_tag,
                    start.meter_kwh,
                    start.exported_kwh,
                )
            )

    def metered(self, named: Charge | None, connector: int | None, reading: Reading, now: Now) -> None:
        """Pass on a current reading, for the charge that it names or else for its connector."""
        if reading.stamp_s is not None and not self.clock.reported(reading.stamp_s, reading.triggered, now):
            return
        has_power = reading.power_kw is not None or reading.currents_a is not None
        if connector != 0:
            self._meters_connectors |= has_power
        elif self.config.connectors == 1 and not self._meters_connectors and has_power:
            # Its register need not be the one that starts and stops go by.
            connector, reading = 1, reading._replace(meter_kwh=None, exported_kwh=None)
        if named and named.stop is None:
            if named.connector is not None:
                self.running.setdefault(named.connector, named)
                self._pass_on(named.connector, named, reading, now)
        elif named and named.stop and (reading.stamp_s or 0) <= (named.stop.stamp_s or math.inf):
            return  # taken before that charge ended
        elif connector is not None and (running := self.running.get(connector)):
            # A triggered reading may have overtaken a queued stop.
            if not reading.triggered or running.started_s is not None:
                self._pass_on(connector, running, reading, now)
        elif connector is not None and self.has_connector(connector) and has_power:
            self.events.append(
                ConnectorMetered(
                    self.config.id, connector, reading.power_kw, reading.currents_a, reading.volts
                )
            )

    def _pass_on(self, connector: int, charge: Charge, reading: Reading, now: Now) -> None:
        charge.battery_volts = reading.battery_volts or charge.battery_volts
        self.events.append(
            ChargeMetered(
                self.config.id,
                connector,
                charge.id,
                reading.power_kw,
                reading.meter_kwh,
                reading.exported_kwh,
                reading.currents_a,
                reading.volts,
                reading.lowest_volts,
                self.clock.age_s(reading.stamp_s, now),
            )
        )

    def signed(
        self,
        meter_values: object,
        named: Charge | None,
        connector: int | None,
        now: Now,
        id_tag: str = "",
        *,
        is_boundary: bool = False,
    ) -> None:
        """Pass on a message's signed values, for the charge that it names or else for its connector's."""
        charge_id = None
        if charge := named or self.running.get(connector or 0):
            connector, charge_id, id_tag = charge.connector, charge.id, charge.id_tag or id_tag
        samples, loss = self._signed_values.take(meter_values, charge_id, is_boundary, now.mono_s)
        if samples or loss:
            self.events.append(
                SignedValuesRead(self.config.id, connector, charge_id, id_tag or None, samples, loss)
            )

    def stopped_unknown(self, stop: Reading, id_tag: str) -> None:
        """Its charge may be from before the station's restart, which only the core remembers."""
        self.events.append(ChargeStopped(self.config.id, "", stop.meter_kwh, stop.exported_kwh, id_tag))

    def stopped(self, charge: Charge, stop: Reading) -> None:
        charge.stop = stop
        charge.forget_profile()
        if charge.connector is not None and self.running.get(charge.connector) is charge:
            del self.running[charge.connector]
        self.events.append(ChargeStopped(self.config.id, charge.id, stop.meter_kwh, stop.exported_kwh))
