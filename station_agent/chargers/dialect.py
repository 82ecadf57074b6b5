"""What the driver needs from one version of OCPP: its answers to a charger's calls, and its requests."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

from ocpp.exceptions import GenericError

from roadwatt.core import Now
from station_agent.chargers.interface import NO_ANSWER
from station_agent.chargers.profiles import Criteria, Profile, Purpose
from station_agent.chargers.quirks import Nameplate
from station_agent.chargers.settings import RateUnit
from station_agent.chargers.tracker import Tracker
from station_agent.chargers.values import Payload, stamp, text

# Heartbeats only set the clock; the server watches the link.
HEARTBEAT_INTERVAL_S = 3600
CLOCK_REQUESTS = 3

T = TypeVar("T")


class Request(NamedTuple):
    action: str
    payload: Payload
    is_optional: bool = False
    """If it is ignored, the exchange goes on with the status `NO_ANSWER`, and the link is kept."""


class Outcome(NamedTuple):
    """The result of a command, as in `CommandAnswered`."""

    refusal: str = ""
    unit: RateUnit | None = None
    shown_kw: float | None = None


Exchange = Generator[Request, Payload, T]
"""Yields requests and is sent each answer. An error comes as an answer whose `status` is the error's code."""
Handler = Callable[[Payload, Now], Payload]


def refusal_in(answer: Payload, *also_fine: str) -> str:
    """Why a request was not carried out, or nothing if it was."""
    status = text(answer.get("status"))
    return "" if status == "Accepted" or status in also_fine else status or "an answer without a status"


class SettingNames(NamedTuple):
    rate_units: str
    top_stack_level: str
    meter_interval: str
    measurands: str
    list_enabled: str
    listed_offline: str
    unknown_offline: str


class Dialect(ABC):
    """The base class of an OCPP version: its handlers of a charger's calls, and the requests it builds."""

    names: SettingNames
    cap_purpose: str
    max_tag_length: int
    two_way = False

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self._answers_triggers = False
        self.handlers: dict[str, Handler] = {
            "Heartbeat": self._heartbeat,
            "DataTransfer": lambda payload, now: {"status": "UnknownVendorId"},
        }

    def _heartbeat(self, payload: Payload, now: Now) -> Payload:
        time_s = self.tracker.heartbeat(now)
        if time_s is None:
            raise GenericError("The time is withheld while a charging profile depends on your clock")
        return {"currentTime": stamp(time_s)}

    def _accept_boot(self, nameplate: Nameplate, now: Now) -> Payload:
        time_s = self.tracker.booted(nameplate, now)
        return {"status": "Accepted", "currentTime": stamp(time_s), "interval": HEARTBEAT_INTERVAL_S}

    def _verdict(self, id_tag: str) -> Payload:
        return {"status": "Accepted" if self.tracker.may_charge(id_tag) else "Invalid"}

    def _only_acknowledge(self, *actions: str) -> None:
        self.handlers |= dict.fromkeys(actions, lambda payload, now: {})

    def _trigger_reading(self, payload: Payload) -> Exchange[bool]:
        self.tracker.clock.asked()
        status = (yield Request("TriggerMessage", payload, is_optional=True)).get("status")
        self._answers_triggers |= status != NO_ANSWER
        if status != "Accepted":
            self.tracker.clock.refused()
        return bool(status == "Accepted")

    def read_clock(self, connector: int, now: Callable[[], Now]) -> Exchange[None]:
        """Try for a fresh proof of the charger's time."""
        # The reading follows the answer to our request, so it may take another round to be here.
        for _ in range(CLOCK_REQUESTS):
            if not self.tracker.clock.is_fresh(now()) and self._answers_triggers:
                yield from self.ask_for_reading(connector)

    def remove_profile(self, profile_id: int) -> Exchange[str]:
        """Returns why the profile may still be there, or nothing."""
        return refusal_in((yield self.clear_profile(profile_id)._replace(is_optional=True)), "Unknown")

    def _purpose(self, purpose: Purpose) -> str:
        names = {"transaction": "TxProfile", "default": "TxDefaultProfile", "deferred": "TxDefaultProfile"}
        return names.get(purpose, self.cap_purpose)

    def _criteria(self, criteria: Criteria, connector_key: str) -> Payload:
        fields = {
            "chargingProfilePurpose": self._purpose(criteria.purpose),
            connector_key: criteria.connector,
            "stackLevel": criteria.level,
        }
        return {name: value for name, value in fields.items() if value is not None}

    @abstractmethod
    def read_settings(self, names: Sequence[str]) -> Exchange[dict[str, str]]: ...

    @abstractmethod
    def write_setting(self, name: str, value: str) -> Exchange[str]:
        """Returns the status."""

    @abstractmethod
    def ask_for_reading(self, connector: int) -> Exchange[None]: ...

    @abstractmethod
    def ask_for_statuses(self) -> Exchange[None]: ...

    @abstractmethod
    def set_profile(self, profile: Profile) -> Request: ...

    @abstractmethod
    def clear_profile(self, profile_id: int) -> Request: ...

    @abstractmethod
    def clear_profiles(self, criteria: Criteria) -> Request: ...

    @abstractmethod
    def composite_schedule(self, connector: int, duration_s: int, unit: RateUnit) -> Request: ...

    @abstractmethod
    def stop(self, charge: str) -> Request: ...

    @abstractmethod
    def reset(self) -> Request: ...

    @abstractmethod
    def unlock(self, connector: int) -> Request: ...

    @abstractmethod
    def reserve(self, reservation: int, connector: int, id_tag: str, expiry: str) -> Request: ...

    @abstractmethod
    def list_version(self) -> Exchange[int | None]: ...

    @abstractmethod
    def send_list(self, version: int, id_tags: Sequence[str]) -> Request: ...

    def knows_charge_id(self, charge: str) -> bool:
        """Whether this version can name such a charge."""
        return 0 < len(charge) <= 36
