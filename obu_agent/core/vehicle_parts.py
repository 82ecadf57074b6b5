"""Builds the parts of an OBU's core from its setup and its state."""

from obu_agent.core.alternatives import (
    Alternatives,
)
from obu_agent.core.booker import Booker
from obu_agent.core.charge_progress import (
    ChargeFollower,
)
from obu_agent.core.consumption import Consumption
from obu_agent.core.destination_check import DestinationCheck
from obu_agent.core.fallback import Fallback
from obu_agent.core.guide import Guide
from obu_agent.core.need import NeedWatch, is_home, is_same_place
from obu_agent.core.plan_jobs import PlanJobs
from obu_agent.core.preferences import (
    Driver,
)
from obu_agent.core.reach import Reach
from obu_agent.core.readings import Readings
from obu_agent.core.statements import Statements
from obu_agent.core.station_selector import StationSelector
from obu_agent.core.stations import Directory
from obu_agent.core.supplier import Supplier
from obu_agent.core.vehicle_state import ObuSetup, VehicleState
from obu_agent.core.weighing import Weighing
from roadwatt.core import Turn
from roadwatt.modes import ModeSwitch
from roadwatt.roads import Roads


class VehicleParts:
    """The parts of an OBU's core, and what they say together of the car's reach and need."""

    def __init__(self, setup: ObuSetup, roads: Roads, state: VehicleState) -> None:
        self.state = state
        self.car, self.roads, self.has_page = setup.car, roads, setup.has_page
        self.readings = Readings(setup.policy, state.consumption, state.readings)
        self.consumption = Consumption(setup.car, state.consumption)
        self.driver = Driver(setup.policy, state.driver)
        self.mode = ModeSwitch(setup.policy.observe_until, state.mode, setup.policy.schedule)
        self.need = NeedWatch(state.need)
        self.directory = Directory(setup.stations, setup.car, state.adverts)
        self.booker = Booker(self.driver, roads, state.booker)
        self.guide = Guide(self.directory, state.guide)
        parts = self.driver, self.need, self.directory, self.booker
        self.plans = plans = PlanJobs(self.driver, self.directory, state.plans)
        self.selector = StationSelector(*parts, plans, roads, state.selector)
        self.fallback = Fallback(*parts, self.selector, self.guide, plans, roads, state.fallback)
        self.destination = DestinationCheck(
            self.need, self.booker, self.selector, self.guide, plans, state.destination
        )
        self.alternatives = Alternatives(
            self.directory,
            self.booker,
            self.selector,
            self.fallback,
            self.guide,
            plans,
            roads,
            state.alternatives,
        )
        self.charge = ChargeFollower(self.driver, setup.car, state.charge)
        self.statements = Statements(self.driver, state.adverts, state.statements)
        self.weighing = Weighing(self.directory, roads, state.selector)
        self.supplier = (
            Supplier(setup.car, self.driver, self.directory, self.guide, roads, state.supplier)
            if setup.car.discharge
            else None
        )

    def assess(self, turn: Turn) -> None:
        need, driver, position = self.need, self.driver, self.readings.position(turn)
        need.update(self.readings.soc_pct(turn), position, driver.policy.threshold_pct)
        if driver.destination and position and is_same_place(position, driver.destination):
            driver.arrive(turn)
        if driver.destination is None:
            if position:
                need.without_trip(is_home(self.car, position))
        elif reach := self.reach(turn):
            need.on_trip(reach, driver.destination, self.roads)
        if (booking := self.booker.booking) and (reach := self.reach(turn)):
            # During a charge, a fix that wanders says nothing new about where the car stands.
            is_there = booking.is_charging or is_same_place(
                need.charging_at or reach.position, booking.place.position
            )
            self.booker.follow(reach.soc_pct, is_there, turn)
            is_spent = booking.was_served(reach.soc_pct) and not need.is_charging
            if is_spent or not (need.wants_charge or is_there):
                self.booker.cancel(turn)
                self.selector.rest()

    def ask_for_statement(self, turn: Turn) -> None:
        job = self.supplier.v2g_jobs.running if self.supplier else None
        self.statements.ask(self.booker.booking, job, turn)

    def status(self) -> str:
        if self.need.is_charging:
            return "charging"
        return "looking for a charge" if self.need.wants_charge else "no charge is needed"

    def reach_in_want(self, turn: Turn) -> Reach | None:
        return self.reach(turn) if self.need.wants_charge else None

    def reach(self, turn: Turn) -> Reach | None:
        soc_pct, position = self.readings.soc_pct(turn), self.readings.position(turn)
        if soc_pct is None or position is None:
            return None
        return Reach(self.car, self.driver.policy, soc_pct, position, self.consumption.model)
