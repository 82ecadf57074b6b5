"""All that the station's core knows of chargers: a few commands, and the events that come back.

A driver speaks one protocol to one charger. Times are on the station's monotonic clock, and power is the
total over all phases. A limit in kW stands for so many amps on each phase at the charger's nominal `volts`.
"""

import math
from typing import Annotated, Literal

import msgspec

from roadwatt.config import Id, Percent, Positive, Settings
from roadwatt.core import Action, Event
from roadwatt.floor import MIN_CURRENT_A, MIN_DC_KW
from roadwatt.messages import Current, Plug
from roadwatt.records import SignedSample
from station_agent.chargers.settings import BackendConfig, ChargerQuirks, PilotWiring, RateUnit

MAX_PILOT_A = 80.0
MAX_QUEUED_COMMANDS = 128
NO_ANSWER, TOO_LATE = "no answer", "its time has passed"
"""Details of a command that was not accepted."""


class SwapCabinet(Settings, frozen=True):
    duration_s: Annotated[float, msgspec.Meta(gt=0, le=86400)] = 180.0
    """How long a swap takes."""
    soc_pct: Percent = 90.0
    """The charge of the packs that it hands out."""
    pack_kwh: Positive | None = None
    """Their capacity. Without it, a receipt states no energy."""


class ChargerConfig(Settings, frozen=True):
    """One charger in a station's config: its rating, its connectors and how it is wired."""

    id: Id
    """The last part of the charger's URL, and its user name."""
    kw: Positive
    """The rating of each connector."""
    current: Current = "ac"
    """The current that it gives."""
    plug: Plug = "type2"
    """Its plug."""
    connectors: Annotated[int, msgspec.Meta(ge=1, le=16)] = 1
    """How many cars it charges at once."""
    phases: Literal[1, 3] = 3
    """How many phases it uses."""
    volts: Positive = 230.0
    """Its nominal voltage, phase to neutral."""
    quirks: ChargerQuirks = ChargerQuirks()
    """These override what the charger says, and what is known of its model."""
    pilot: PilotWiring | None = None
    """Makes it a pilot board in place of an OCPP charger."""
    phase: Literal[1, 2, 3] | None = None
    """The site's phase that its L1 is wired to, if known. The others follow in turn."""
    swap: SwapCabinet | None = None
    """Makes it a battery swap cabinet, on OCPP 2.1. `kw` is then what it may draw for its packs."""
    two_way: bool = False
    """It may discharge vehicles (V2G), which needs OCPP 2.1."""
    in_service: bool = True
    """False for a charger that is switched off or not yet installed, so that no power is kept for it."""
    backend: BackendConfig | None = None
    """The OCPP backend that it keeps, for billing. The station then stands between the two."""

    def __post_init__(self) -> None:
        if self.two_way and (self.pilot or self.swap):
            raise ValueError("neither a pilot board nor a battery swap can be two_way")
        if self.pilot and self.backend:
            raise ValueError("a pilot board speaks no OCPP, so it can have no backend")
        if self.pilot and self.swap:
            raise ValueError("a pilot board swaps no batteries")
        if self.pilot and (self.current != "ac" or self.connectors != 1):
            raise ValueError("a pilot board has one AC connector")
        amps = round(1000 * self.kw / (self.volts * self.phases), 6) if self.pilot else MIN_CURRENT_A
        if not MIN_CURRENT_A <= amps <= MAX_PILOT_A:
            raise ValueError(f"a pilot board offers 6 to 80 A, and {self.kw:g} kW is {amps:.1f} A")

    @property
    def min_kw(self) -> float:
        """A limit is 0 or at least this."""
        least_kw = MIN_DC_KW if self.current == "dc" else MIN_CURRENT_A * self.volts * self.phases / 1000
        return min(least_kw, self.kw)


class ChargerCommand(Action, frozen=True):
    charger: str


class SetDefaultLimit(ChargerCommand, frozen=True):
    """Set the limit of each connector whenever no other is in force. It outlives links and reboots."""

    limit_kw: float
    from_s: float = -math.inf
    """Until then the default is 0. A charger that cannot time this stays at 0 until the next command."""


class LimitCharge(ChargerCommand, frozen=True):
    """Replace one charge's limit. The charger itself returns to its default no later than `until_s`."""

    connector: int
    charge: str
    limit_kw: float
    """Below zero it is a set-point for discharge, which only a `two_way` charger accepts."""
    until_s: float


class CapCharger(ChargerCommand, frozen=True):
    """Limit all connectors together, with or without a transaction. None lifts it, and so does a set-up."""

    limit_kw: float | None


class StopCharge(ChargerCommand, frozen=True):
    connector: int
    charge: str


class ResetCharger(ChargerCommand, frozen=True):
    """End its charges in good order and restart it. It is not sent after `until_s`."""

    until_s: float


class UnlockConnector(ChargerCommand, frozen=True):
    """Release a cable. It is not sent after `until_s`."""

    connector: int
    until_s: float


class Reserve(ChargerCommand, frozen=True):
    """Keep a connector for one tag from now on. A second command for the same booking replaces the first."""

    connector: int
    booking: str
    id_tag: str
    until_s: float


class CancelReservation(ChargerCommand, frozen=True):
    booking: str


class AllowBookedTags(ChargerCommand, frozen=True):
    """Replace the tags that may charge beside the listed ones. Accepted even while the link is down."""

    id_tags: tuple[str, ...]


class SwapBattery(ChargerCommand, frozen=True):
    """Let this tag exchange its battery."""

    booking: str
    id_tag: str


class Release(ChargerCommand, frozen=True):
    """Remove our limits and tags and restore its settings. After that the driver refuses all but this."""

    originals: tuple[tuple[str, str], ...] = ()
    """Name and value from the first `SettingChanged` of each name."""


class Observe(ChargerCommand, frozen=True):
    """Leave a charger wholly to its backend, or take its limits over. It gets no answer."""

    is_on: bool


AnyCommand = (
    SetDefaultLimit
    | LimitCharge
    | CapCharger
    | StopCharge
    | ResetCharger
    | UnlockConnector
    | Reserve
    | CancelReservation
    | AllowBookedTags
    | SwapBattery
    | Release
)


class ChargerEvent(Event, frozen=True):
    charger: str


class ChargerReady(ChargerEvent, frozen=True):
    """A charger has connected or rebooted, and now takes commands. It may have kept or lost any limit."""

    two_way: bool = False
    """Its protocol knows discharge and battery swap. The hardware may still refuse them."""


class ChargerLost(ChargerEvent, frozen=True):
    """A charger's link is gone. Unanswered commands stay so, and may have been applied."""


class CommandAnswered(ChargerEvent, frozen=True):
    """A charger has accepted or refused a command.

    Answers come in the order of the commands. A command that was not accepted changed nothing.
    """

    command: AnyCommand
    accepted: bool
    detail: str = ""
    unit: RateUnit | None = None
    """In which an accepted limit was sent."""
    shown_kw: float | None = None
    """It accepted the limit, but shows this higher one to be in force."""


class ConnectorChanged(ChargerEvent, frozen=True):
    connector: int
    status: Literal["free", "occupied", "faulted"]


class ChargingStateChanged(ChargerEvent, frozen=True):
    """Whether energy flows at an occupied connector, and if not, whose doing that is. May be repeated."""

    connector: int
    state: Literal["charging", "suspended_ev", "suspended_evse", "idle"]


class ChargeStarted(ChargerEvent, frozen=True):
    """A transaction has begun.

    The event may be repeated. `charge` is the same in every event of one charge, across the station's
    reboots.
    """

    connector: int
    charge: str
    id_tag: str
    meter_kwh: float | None
    exported_kwh: float | None = None
    """The register of energy taken from vehicles; `meter_kwh` counts only what they were given."""


class ChargeMetered(ChargerEvent, frozen=True):
    """A fresh meter reading of a transaction.

    Late ones are not passed on. It may name a charge whose start was never seen.
    """

    connector: int
    charge: str
    power_kw: float | None
    meter_kwh: float | None
    exported_kwh: float | None = None
    currents_a: tuple[float | None, float | None, float | None] | None = None
    """L1, L2 and L3 as the charger names them."""
    volts: float | None = None
    """The highest that it measured between a phase and neutral."""
    lowest_volts: float | None = None
    age_s: float = 0.0
    """It was taken so long before it came."""


class ConnectorMetered(ChargerEvent, frozen=True):
    """A fresh meter reading at a connector where no transaction is known to run."""

    connector: int
    power_kw: float | None
    currents_a: tuple[float | None, float | None, float | None] | None = None
    volts: float | None = None


class ChargeStopped(ChargerEvent, frozen=True):
    """A transaction has ended. The event may be repeated, or come late."""

    charge: str
    meter_kwh: float | None
    exported_kwh: float | None = None
    id_tag: str = ""
    """Only with an empty `charge`: the stop named none, and fits none that the driver has seen."""


class SignedValuesRead(ChargerEvent, frozen=True):
    """The signed meter values of one message, even a late one."""

    connector: int | None
    charge: str | None
    id_tag: str | None
    samples: tuple[SignedSample, ...]
    loss: str = ""
    """Why some are left out. It is told at most once a day."""


class SettingChanged(ChargerEvent, frozen=True):
    """The driver is about to change one of the charger's own settings. Keep the first value of each name."""

    name: str
    original: str


class SettingRefused(ChargerEvent, frozen=True):
    """A charger has refused a setting or our list of tags.

    It can still be controlled, but an operator should know.
    """

    name: str
    detail: str


class ChargerAlarm(ChargerEvent, frozen=True):
    """The driver has found something about a charger that an operator must see to."""

    name: str
    text: str


class BatterySwapped(ChargerEvent, frozen=True):
    """One step of a battery swap. The event may be repeated. All steps of a swap carry the same `swap`."""

    swap: str
    id_tag: str
    step: Literal["handed_in", "taken_out", "not_taken"]
    socs_pct: tuple[float | None, ...]
    """Of each pack."""


class BackendRestricts(ChargerEvent, frozen=True):
    """What a charger's backend leaves of a connector, until the next such event or the station's restart."""

    connector: int
    limit_kw: float | None
    """The most that its charging profiles allow."""
    is_reserved: bool


class BackendAway(ChargerEvent, frozen=True):
    """A charger's backend has taken no message for a while."""

    cause: str


class BackendBack(ChargerEvent, frozen=True):
    """An outage of a charger's backend is over."""


class BackendAlarm(ChargerEvent, frozen=True):
    name: str
    text: str
