"""Lets the driver choose another station than the one advised, or take back a "Not now"."""

import math

import msgspec
from msgspec.structs import replace

from obu_agent.core.booker import Booker
from obu_agent.core.fallback import Fallback
from obu_agent.core.guide import Guide
from obu_agent.core.plan_jobs import PlanJobs
from obu_agent.core.planning import Choice, PlanDone
from obu_agent.core.reach import Reach
from obu_agent.core.station_selector import HEAR_ADVERTS_S, StationSelector
from obu_agent.core.station_terms import terms_at
from obu_agent.core.stations import Directory
from roadwatt.core import Turn
from roadwatt.records import DriverAnswered
from roadwatt.roads import Roads

ALTERNATIVES_PLAN = ALTERNATIVES_TIMER = "alternatives"
SHOWN = 3
LISTEN_S = 25.0
CHOSEN = "you chose this station"


class Alternative(msgspec.Struct, frozen=True):
    """Another station, as of now. What its advert does not say is None."""

    station: str
    distance_km: float
    drive_s: float
    wait_s: float | None
    """From the arrival until a point is free."""
    price_per_kwh: float | None


class AlternativesState(msgspec.Struct):
    choices: tuple[Choice, ...] | None = None
    """The best first. None until they have been planned."""
    listen_until_s: float = -math.inf
    declined: Choice | None = None
    plan_at_s: float = -math.inf
    was_accepted: bool = False
    """The declined one, before the driver said "Not now"."""


class Alternatives:
    """Ranks the other stations in reach when the driver asks, and moves the booking to the one chosen."""

    def __init__(
        self,
        directory: Directory,
        booker: Booker,
        selector: StationSelector,
        fallback: Fallback,
        guide: Guide,
        plans: PlanJobs,
        roads: Roads,
        state: AlternativesState,
    ) -> None:
        self._directory, self._booker, self._selector, self._fallback = directory, booker, selector, fallback
        self._guide, self._plans, self._roads, self._state = guide, plans, roads, state

    @property
    def current(self) -> Choice | None:
        booking = self._booker.booking
        return booking.choice if booking and booking.granted else self._fallback.unbooked

    def forget(self) -> None:
        state = self._state
        state.choices, state.listen_until_s, state.declined = None, -math.inf, None
        self._plans.give_up(ALTERNATIVES_PLAN)

    def wants_adverts(self, turn: Turn) -> bool:
        return turn.mono_s < self._state.listen_until_s

    def look(self, turn: Turn) -> None:
        """A car with a booking has stopped listening, so it first hears the stations' queues anew."""
        self.forget()
        self._state.listen_until_s, self._state.plan_at_s = turn.mono_s + LISTEN_S, -math.inf
        self.on_advert(turn)

    def on_advert(self, turn: Turn) -> None:
        """On a slow link they come after the first ranking, which is then made again."""
        if self.wants_adverts(turn) and turn.mono_s >= self._state.plan_at_s:
            self._state.plan_at_s = turn.mono_s + HEAR_ADVERTS_S
            turn.wake_at(ALTERNATIVES_TIMER, self._state.plan_at_s)

    def on_timer(self, reach: Reach | None, turn: Turn) -> None:
        if reach and (current := self.current):
            self._plans.ask(ALTERNATIVES_PLAN, reach, turn, without=[current.place.station], count=SHOWN)
        else:
            self._state.choices = ()

    def on_plan(self, done: PlanDone) -> None:
        self._state.choices = done.choices or done.nearby

    def choose(self, station: str, reach: Reach | None, turn: Turn) -> None:
        choice = next((it for it in self._in_reach(reach) if it.place.station == station), None)
        if choice and reach:
            turn.log(DriverAnswered(station, "own_plan", True))
            self._move_to(choice, reach, turn, is_accepted=True)

    def note_declined(self, *, was_accepted: bool) -> None:
        self._state.declined, self._state.was_accepted = self.current, was_accepted

    def resume(self, reach: Reach | None, turn: Turn) -> None:
        """The declined station is asked again. If it has fallen out of reach, the search starts anew."""
        choice, is_in_peace = self._state.declined, self._fallback.peace_s(turn) > 0
        self._fallback.end_peace()
        if is_in_peace and choice and reach and reach.can_reach(self._roads, choice.place.position):
            self._move_to(choice, reach, turn, is_accepted=self._state.was_accepted)

    def view(self, reach: Reach | None, turn: Turn) -> list[Alternative] | None:
        if self._state.choices is None:
            return None
        return [self._described(choice, reach, turn) for choice in self._in_reach(reach) if reach]

    def _in_reach(self, reach: Reach | None) -> list[Choice]:
        current = self.current
        return [
            choice
            for choice in self._state.choices or ()
            if reach and current and choice.place != current.place
            if reach.can_reach(self._roads, choice.place.position)
        ]

    def _move_to(self, choice: Choice, reach: Reach, turn: Turn, *, is_accepted: bool) -> None:
        """The driver is guided there at once, and so also if no station can be reached by any link."""
        choice = replace(choice, reason=CHOSEN)
        self._selector.switch(choice, reach, turn)
        self._fallback.guide_unbooked(choice)
        if is_accepted:
            self._selector.pin(choice.place.station)
            self._guide.accept(choice.place.station)
        self.forget()

    def _described(self, choice: Choice, reach: Reach, turn: Turn) -> Alternative:
        station, drive = choice.place.station, self._roads.drive(reach.position, choice.place.position)
        drive_s = reach.policy.traffic.duration_s(drive.duration_s, turn.wall_s)
        arrival_s = turn.mono_s + drive_s
        terms = terms_at(self._directory, station, reach.car.inlet, turn.mono_s, arrival_s, kind=choice.kind)
        return Alternative(
            station, round(drive.km, 2), round(drive_s), terms.wait_s(arrival_s), terms.price_per_kwh
        )
