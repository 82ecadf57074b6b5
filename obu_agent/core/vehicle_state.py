"""What an OBU's core is built from, and all that it remembers."""

import math

import msgspec
from msgspec import field
from msgspec.structs import replace

from obu_agent.config import Car, KnownStation, ObuPolicy
from obu_agent.core.alternatives import (
    AlternativesState,
)
from obu_agent.core.booker import BookerState
from obu_agent.core.charge_progress import (
    ChargeProgressState,
)
from obu_agent.core.consumption import ConsumptionState
from obu_agent.core.destination_check import DestinationState
from obu_agent.core.fallback import FallbackState
from obu_agent.core.guide import GuideState
from obu_agent.core.need import NeedState
from obu_agent.core.plan_jobs import PlanJobsState
from obu_agent.core.preferences import (
    DriverState,
    LoggingSet,
)
from obu_agent.core.readings import ReadingsState
from obu_agent.core.statements import StatementsState
from obu_agent.core.station_selector import SelectorState
from obu_agent.core.stations import Heard
from obu_agent.core.supplier import SupplierState
from roadwatt.core import Event
from roadwatt.modes import ModeState
from roadwatt.records import StatementReceived
from roadwatt.roads import CACHE_BYTES


class ObuSetup(msgspec.Struct, frozen=True):
    car: Car
    policy: ObuPolicy
    stations: tuple[KnownStation, ...]
    road_map: bytes | None
    route_cache_bytes: int = CACHE_BYTES
    """The default suits a simulation, whose cores all share one cache."""
    has_page: bool = False
    """Only then is a charge's progress worth its cellular data."""


class VehicleState(msgspec.Struct):
    boot: int = 0
    readings: ReadingsState = field(default_factory=ReadingsState)
    consumption: ConsumptionState = field(default_factory=ConsumptionState)
    driver: DriverState = field(default_factory=DriverState)
    need: NeedState = field(default_factory=NeedState)
    booker: BookerState = field(default_factory=BookerState)
    selector: SelectorState = field(default_factory=SelectorState, name="seeker")
    fallback: FallbackState = field(default_factory=FallbackState, name="adviser")
    guide: GuideState = field(default_factory=GuideState)
    supplier: SupplierState = field(default_factory=SupplierState)
    statement: StatementReceived | None = None
    mode: ModeState = field(default_factory=ModeState)
    adverts: dict[str, Heard] = {}
    is_listening: bool = False
    reported_at_s: float = -math.inf
    reported_need: bool = False
    must_repeat_report: bool = False
    plans: PlanJobsState = field(default_factory=PlanJobsState)
    destination: DestinationState = field(default_factory=DestinationState)
    alternatives: AlternativesState = field(default_factory=AlternativesState)
    charge: ChargeProgressState = field(default_factory=ChargeProgressState)
    statements: StatementsState = field(default_factory=StatementsState)


def is_private(state: VehicleState, event: Event | None) -> bool:
    return state.driver.is_logging_paused or (isinstance(event, LoggingSet) and event.is_paused)


def state_to_save(state: VehicleState) -> VehicleState:
    """During a pause of logging, without the car's positions and last receipt. A booking and a trip stay."""
    if not state.driver.is_logging_paused:
        return state
    booking = state.booker.booking
    place = state.need.place if booking and booking.is_charging else None
    return replace(
        state,
        readings=ReadingsState(),
        consumption=replace(state.consumption, position=None, height_m=None),
        need=replace(state.need, place=place, last_fix=None),
        charge=replace(state.charge, receipt=None),
    )
