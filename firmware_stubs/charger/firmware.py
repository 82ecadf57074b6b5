"""The firmware logic that a simulated charger has in every version of OCPP."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from firmware_stubs.charger.connector import Connector, Reservation, Transaction
from firmware_stubs.charger.hardware import TOP_STACK_LEVEL, ChargerHardware
from firmware_stubs.charger.meter import ENERGY_IN, MEASURANDS, VOLTAGE
from firmware_stubs.charger.wire import Call, Outbox, Payload, read_time


class Keys(NamedTuple):
    """A version's names for the settings."""

    rate_units: str
    stack_level: str
    interval: str
    measurands: str
    list_enabled: str
    listed_offline: str
    unknown_offline: str


def status(accepted: bool, otherwise: str = "Rejected") -> Payload:
    return {"status": "Accepted" if accepted else otherwise}


class Firmware(ABC):
    """The base of a simulated charger's OCPP firmware: transactions, authorisation and reservations."""

    keys: Keys
    unit_names: tuple[str, str]
    """For amps and watts."""

    def __init__(self, device: ChargerHardware) -> None:
        self.device = device
        self.outbox = Outbox()
        self.online = False
        """Connected, and accepted by the server."""
        self.must_reboot = False
        """It has accepted a reset, and restarts once that answer is out."""
        self._transactions_begun = 0
        keys, quirks = self.keys, device.quirks
        self.settings = {
            keys.stack_level: str(TOP_STACK_LEVEL),
            keys.interval: "60",
            keys.measurands: ENERGY_IN,
            keys.list_enabled: "false",
            keys.listed_offline: "false",
            keys.unknown_offline: "true",
        }
        if not quirks.hides_unit:
            units = zip("AW", self.unit_names, strict=True)
            self.settings[keys.rate_units] = ",".join(
                name for unit, name in units if quirks.only_unit in (None, unit)
            )
        self.handlers: dict[str, Callable[[Payload, float], Payload]] = {
            "CancelReservation": self._cancel_reservation
        }
        if not quirks.no_composite_schedule:
            self.handlers["GetCompositeSchedule"] = self.composite_schedule

    @abstractmethod
    def composite_schedule(self, request: Payload, now_s: float) -> Payload: ...

    def composite(self, number: int, request: Payload, now_s: float) -> Payload:
        """The fields of a composite schedule that all versions name alike."""
        unit, duration_s = request.get("chargingRateUnit", "A"), request["duration"]
        periods = self.device.composite(number, duration_s, unit, now_s)
        return {"duration": duration_s, "chargingRateUnit": unit, "chargingSchedulePeriod": periods}

    @abstractmethod
    def boot_payload(self) -> Payload: ...

    @abstractmethod
    def status_call(self, connector: Connector, now_s: float) -> Call: ...

    @abstractmethod
    def start_call(self, connector: Connector, transaction: Transaction, now_s: float) -> Call: ...

    @abstractmethod
    def reading_call(self, connector: Connector, context: str, now_s: float) -> Call: ...

    @abstractmethod
    def stop_call(
        self, connector: Connector, transaction: Transaction, reason: str, now_s: float
    ) -> Call: ...

    @property
    def measurands(self) -> list[str]:
        return self.settings[self.keys.measurands].split(",")

    def report_status(self, connector: Connector, now_s: float) -> None:
        if self.online:
            self.outbox.prompt.append(self.status_call(connector, now_s))

    def report_reading(self, connector: Connector, now_s: float) -> None:
        call = self.reading_call(connector, "Sample.Periodic", now_s)
        call.is_reading, call.not_before_s = True, now_s + self.device.quirks.reading_delay_s
        self.outbox.store(call)
        self._plan_reading(connector, now_s)
        transaction = connector.transaction
        if transaction and transaction.reported_state != self.device.charging_state(connector, now_s):
            self.report_charging_state(connector, now_s)

    def report_charging_state(self, connector: Connector, now_s: float) -> None:
        self.report_status(connector, now_s)

    def _plan_reading(self, connector: Connector, now_s: float) -> None:
        if connector.transaction:
            interval_s = int(self.settings[self.keys.interval]) or math.inf
            connector.reading_due_s = now_s + max(interval_s, self.device.quirks.min_interval_s)

    def begin(self, connector: Connector, id_tag: str, now_s: float) -> None:
        """Online it starts at once, and stops again if the server refuses the tag."""
        reservation = connector.reservation
        if reservation and reservation.id_tag.upper() != id_tag.upper():
            return
        if not (self.online or reservation or self._allowed_offline(id_tag)):
            return
        self._transactions_begun += 1
        own_id = f"{self.device.id[-24:]}-{self._transactions_begun}"
        transaction = Transaction(id_tag, now_s, own_id, reservation=reservation.id if reservation else None)
        transaction.may_discharge = self.device.quirks.no_energy_transfer_notice
        connector.transaction, connector.reservation = transaction, None
        self.device.replace_profiles(self.device.profiles, now_s)
        self._plan_reading(connector, now_s)
        self._store_transaction_call(self.start_call(connector, transaction, now_s), now_s)

    def _allowed_offline(self, id_tag: str) -> bool:
        keys, settings = self.keys, self.settings
        uses_list = settings[keys.list_enabled] == settings[keys.listed_offline] == "true"
        return settings[keys.unknown_offline] == "true" or (
            uses_list and id_tag.upper() in self.device.local_list
        )

    def end(self, connector: Connector, reason: str, now_s: float) -> None:
        if transaction := connector.transaction:
            connector.switch_off()
            self.device.clear(None, connector.number, "TxProfile", None, now_s)
            self._store_transaction_call(self.stop_call(connector, transaction, reason, now_s), now_s)

    def _store_transaction_call(self, call: Call, now_s: float) -> None:
        if self.device.quirks.opens_no_transaction:
            return
        call.not_before_s = now_s + self.device.quirks.transaction_delay_s
        self.outbox.store(call)
        if self.device.quirks.repeats_transactions:
            self.outbox.store(replace(call))

    def judged(self, connector: Connector, transaction: Transaction, verdict: str, now_s: float) -> None:
        if verdict != "Accepted" and connector.transaction is transaction:
            self.end(connector, "DeAuthorized", now_s)
            self.report_status(connector, now_s)

    def stop_remotely(self, connector: Connector | None, now_s: float) -> Payload:
        if self.device.quirks.rejects_stops:
            return status(False)
        if connector:
            self.end(connector, "Remote", now_s)
            self.report_status(connector, now_s)
        return status(connector is not None)

    def reset(self, reason: str, now_s: float) -> Payload:
        for connector in self.device.connectors.values():
            self.end(connector, reason, now_s)
        self.must_reboot = True
        return status(True)

    def change_setting(self, key: str, value: str, now_s: float) -> str | None:
        """The status, or None for an unknown key."""
        keys = self.keys
        if key not in self.settings:
            return None
        if key == keys.interval:
            valid = value.isdecimal()
        elif key == keys.measurands:
            refused = {VOLTAGE} if self.device.quirks.no_voltage else set()
            valid = set(value.split(",")) <= set(MEASURANDS) - refused
        else:
            valid = key not in (keys.rate_units, keys.stack_level) and value in ("true", "false")
        if not valid:
            return "Rejected"
        self.settings[key] = value
        for connector in self.device.connectors.values():
            self._plan_reading(connector, now_s)
        return "Accepted"

    def chosen(self, number: int | None) -> list[Connector]:
        """The connector that a request names, or all if it names none."""
        return [each for each in self.device.connectors.values() if number in (None, each.number)]

    def store_list(self, version: int, update: str, id_tags: Iterable[str]) -> Payload:
        if update == "Full":
            self.device.local_list = frozenset(tag.upper() for tag in id_tags)
            self.device.local_list_version = version if self.device.local_list else 0
            self.device.flash_writes += 1
        return status(update == "Full", "Failed")

    def reserve(self, reservation_id: int, number: int, id_tag: str, expiry: str, now_s: float) -> Payload:
        connector = self.device.connectors.get(number)
        if connector is None or read_time(expiry) <= now_s + self.device.clock_offset_s:
            return status(False)
        if connector.plugged or (connector.reservation and connector.reservation.id != reservation_id):
            return status(False, "Occupied")
        if not connector.reservation:
            self._cancel_reservation({"reservationId": reservation_id}, now_s)
        connector.reservation = Reservation(reservation_id, id_tag, read_time(expiry))
        self.report_status(connector, now_s)
        return status(True)

    def _cancel_reservation(self, request: Payload, now_s: float) -> Payload:
        for connector in self.device.connectors.values():
            if connector.reservation and connector.reservation.id == request["reservationId"]:
                connector.reservation = None
                self.report_status(connector, now_s)
                return status(True)
        return status(False)

    def expire_reservation(self, connector: Connector, now_s: float) -> None:
        connector.reservation = None
        self.report_status(connector, now_s)
