"""What the driver says to a charger, step by step: the set-up, and each of the core's commands."""

from collections.abc import Callable

from roadwatt.core import Now
from station_agent.chargers import metering
from station_agent.chargers.dialect import Dialect, Exchange, Outcome, Request, refusal_in
from station_agent.chargers.interface import (
    NO_ANSWER,
    TOO_LATE,
    AnyCommand,
    CancelReservation,
    CapCharger,
    LimitCharge,
    Release,
    Reserve,
    ResetCharger,
    SetDefaultLimit,
    SettingChanged,
    SettingRefused,
    StopCharge,
    SwapBattery,
    UnlockConnector,
)
from station_agent.chargers.limits import NOT_RUNNING, Limiter
from station_agent.chargers.maximum import CLEARED_MAXIMUM, restore_maximum
from station_agent.chargers.ocpp2 import Ocpp21
from station_agent.chargers.ocpp16 import Ocpp16
from station_agent.chargers.profiles import MAX_TERM_S, PROFILE_IDS, Criteria
from station_agent.chargers.tracker import Tracker
from station_agent.chargers.values import derived_id, stamp

LOCAL_LIST = "local list"
"""Stands among the changed settings once our tags are on the charger."""


class Procedures:
    """The sequences of OCPP calls that set a charger up, carry out commands and release it."""

    def __init__(self, tracker: Tracker, meter_interval_s: int, now: Callable[[], Now]) -> None:
        self._tracker, self._meter_interval_s, self._now = tracker, meter_interval_s, now
        self._connectors = range(1, tracker.config.connectors + 1)
        self._originals: dict[str, str] = {}
        self._refused: set[str] = set()
        self.is_released = False

    def set_up(self, dialect: Dialect) -> Exchange[Limiter]:
        tracker = self._tracker
        if self.is_released:
            return Limiter(dialect, {}, self._now)
        if tracker.inherited_profiles:
            # First of all, so that no time that we answer with finds a profile to stretch.
            answer = yield dialect.clear_profiles(Criteria("transaction"))._replace(is_optional=True)
            if not refusal_in(answer, "Unknown"):
                tracker.profiles_cleared()
        # Next, so that the reports are in by the time that the core hears of the charger.
        yield from self._ask_for_reports(dialect)
        settings = tracker.settings = yield from dialect.read_settings(dialect.names)
        yield from self._configure(dialect, settings)
        if tracker.access.tags or tracker.access.who == "listed":
            yield from self._store_tags(dialect)
        yield from dialect.remove_profile(PROFILE_IDS["cap"])
        return Limiter(dialect, settings, self._now)

    def _ask_for_reports(self, dialect: Dialect) -> Exchange[None]:
        for connector in self._connectors:
            yield from dialect.ask_for_reading(connector)
        yield from dialect.ask_for_statuses()

    def _wanted_settings(self, dialect: Dialect, settings: dict[str, str]) -> dict[str, list[str]]:
        """By name, the values to try. The measurands are added to these."""
        names, access = dialect.names, self._tracker.access
        wanted = {names.meter_interval: [str(self._meter_interval_s)]}
        if names.unknown_offline in settings:
            wanted[names.unknown_offline] = ["true" if access.who == "anyone" else "false"]
        if access.tags:
            wanted |= {names.list_enabled: ["true"], names.listed_offline: ["true"]}
        return wanted

    def _configure(self, dialect: Dialect, settings: dict[str, str]) -> Exchange[None]:
        names, quirks, wanted = dialect.names, self._tracker.quirks, self._wanted_settings(dialect, settings)
        # Some OCPP 1.6 models crash on this setting, so it is left alone until we know the model.
        needs_model = isinstance(dialect, Ocpp16) and not self._tracker.nameplate
        needs_model &= quirks.keep_measurands is None
        measurands = settings.get(names.measurands)
        if measurands is not None and not needs_model and not quirks.keep_measurands:
            wanted[names.measurands] = _with_our_measurands(measurands, dialect.two_way)
        for name, choices in wanted.items():
            yield from self._change(dialect, name, choices, settings.get(name))
        if needs_model and measurands is not None and metering.CURRENT not in measurands:
            yield Request("TriggerMessage", {"requestedMessage": "BootNotification"})

    def _change(
        self, dialect: Dialect, name: str, choices: list[str], original: str | None
    ) -> Exchange[None]:
        """Set the first of the choices that the charger takes."""
        refusal = ""
        for value in choices:
            if original is not None:
                if original.replace(" ", "").lower() == value.lower():
                    return
                self._note_original(name, original)
            if not (refusal := (yield from _write(dialect, name, value))):
                self._tracker.settings[name] = value
                return
            if refusal == NO_ANSWER:
                break
        self._note_refusal(name, refusal)

    def _note_refusal(self, name: str, refusal: str) -> None:
        if name not in self._refused:
            self._refused.add(name)
            self._tracker.events.append(SettingRefused(self._tracker.config.id, name, refusal))

    def _note_original(self, name: str, original: str) -> None:
        if name not in self._originals:
            self._originals[name] = original
            self._tracker.events.append(SettingChanged(self._tracker.config.id, name, original))

    def _store_tags(self, dialect: Dialect) -> Exchange[None]:
        tags = sorted({tag.upper() for tag in self._tracker.access.tags})
        version = derived_id(tags)
        if (yield from dialect.list_version()) != (version if tags else 0):
            self._note_original(LOCAL_LIST, "")
            if refusal := refusal_in((yield dialect.send_list(version, tags))):
                self._note_refusal(LOCAL_LIST, refusal)

    def carry_out(self, command: AnyCommand, dialect: Dialect, limiter: Limiter) -> Exchange[Outcome]:
        match command:
            case Release():
                self.is_released = True
                return Outcome((yield from self._undo(dialect, self._originals | dict(command.originals))))
            case _ if self.is_released:
                return Outcome("the charger has been released")
            case LimitCharge() | StopCharge() | UnlockConnector() | Reserve() if (
                command.connector not in self._connectors
            ):
                return Outcome("no such connector")
            case LimitCharge() | StopCharge() if not dialect.knows_charge_id(command.charge):
                return Outcome(NOT_RUNNING)
            case Reserve() | SwapBattery() if len(command.id_tag) > dialect.max_tag_length:
                return Outcome(f"a tag has at most {dialect.max_tag_length} characters")
            case ResetCharger() | UnlockConnector() if self._now().mono_s > command.until_s:
                return Outcome(TOO_LATE)
            case ResetCharger():
                return Outcome(refusal_in((yield dialect.reset()), "Scheduled"))
            case UnlockConnector():
                return Outcome(refusal_in((yield dialect.unlock(command.connector)), "Unlocked"))
            case SetDefaultLimit():
                return (yield from limiter.default.set(command))
            case CapCharger():
                return (yield from limiter.default.cap(command))
            case LimitCharge():
                return (yield from limiter.limit(command))
            case StopCharge():
                request = dialect.stop(command.charge)
            case Reserve():
                now = self._now()
                left_s = max(min(command.until_s - now.mono_s, MAX_TERM_S), 0)
                expiry = stamp(self._tracker.clock.likely(now) + left_s)
                request = dialect.reserve(
                    derived_id(command.booking), command.connector, command.id_tag, expiry
                )
            case CancelReservation():
                request = Request("CancelReservation", {"reservationId": derived_id(command.booking)})
            case SwapBattery() if isinstance(dialect, Ocpp21):
                request = dialect.request_swap(derived_id(command.booking), command.id_tag)
            case SwapBattery():
                return Outcome("battery swap needs OCPP 2.1")
            case _:
                return Outcome()
        return Outcome(refusal_in((yield request)))

    def _undo(self, dialect: Dialect, originals: dict[str, str]) -> Exchange[str]:
        """Goes on after a refusal, to undo all that it can."""
        refusals = {}
        limit_ids = [PROFILE_IDS["transaction"] + connector for connector in self._connectors]
        for profile_id in *limit_ids, PROFILE_IDS["cap"], PROFILE_IDS["deferred"], PROFILE_IDS["default"]:
            refusals[f"profile {profile_id}"] = yield from dialect.remove_profile(profile_id)
        if not any(refusals.values()):
            self._tracker.profiles_cleared()
            self._tracker.deferral_offset_s = None
        for name, value in originals.items():
            if name == LOCAL_LIST:
                refusals[name] = refusal_in((yield dialect.send_list(1, [])), "NotSupported")
            elif name == CLEARED_MAXIMUM:
                refusals[name] = yield from restore_maximum(dialect, value)
            elif name in dialect.names and (yield from dialect.read_settings([name])).get(name) != value:
                refusals[name] = yield from _write(dialect, name, value)
        return "; ".join(f"{what}: {why}" for what, why in refusals.items() if why)


def _write(dialect: Dialect, name: str, value: str) -> Exchange[str]:
    return refusal_in({"status": (yield from dialect.write_setting(name, value))}, "RebootRequired")


def _with_our_measurands(original: str, two_way: bool) -> list[str]:
    """What it measures now with what we would like added, the fullest list first."""
    present = [name for name in original.replace(" ", "").split(",") if name]
    needed = [metering.IMPORT_ENERGY, metering.IMPORT_POWER]
    choices = [[*needed, metering.CURRENT, metering.VOLTAGE], [*needed, metering.CURRENT]]
    if two_way:
        choices = [[*choice, metering.EXPORT_ENERGY, metering.EXPORT_POWER] for choice in choices] + choices
    choices += [needed, [metering.IMPORT_ENERGY, metering.CURRENT]]
    return list(dict.fromkeys(",".join(dict.fromkeys(present + choice)) for choice in choices))
