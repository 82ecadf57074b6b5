"""Gets the vehicle a booking: on the coordinator's offer, or else on its own plan."""

import math

import msgspec
from msgspec.structs import replace

from obu_agent.config import BUILT_IN_CHOICE
from obu_agent.core.booker import MAX_ASKS, Booker, OwnBooking
from obu_agent.core.need import NeedWatch
from obu_agent.core.plan_jobs import PlanJobs
from obu_agent.core.planning import LOW_WITH_NO_WAY, Choice, PlanDone, Quote
from obu_agent.core.preferences import Driver
from obu_agent.core.reach import Reach
from obu_agent.core.stations import Directory, Place
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.messages import Offer
from roadwatt.records import OfferDeclined
from roadwatt.roads import Roads

SEEK_TIMER = "seek"
# What a plan is for: to book by, or to weigh an offer, a station's answer or new preferences.
OWN_PLAN, OFFER_PLAN, GRANT_PLAN, PREFERENCES_PLAN = SELECTOR_PLANS = "own", "offer", "grant", "preferences"
HEAR_ADVERTS_S = 3.0
PLAN_AGAIN_S = 60.0
SHUN_S = 600.0
ANSWER_S = 45.0
"""How long the driver is kept waiting for a station's answer."""
SLIP_S = 300.0
MAX_SWITCHES = 2
MAX_SILENCES = 2
"""With so many stations silent in a row, it is the link that is down."""


class SelectorState(msgspec.Struct):
    """The station selector's state, which lasts for one need of a charge."""

    plan_at_s: float | None = None
    hope_until_s: float = -math.inf
    shunned_until_s: dict[str, float] = {}
    quotes: dict[str, Quote] = {}
    switches: int = 0
    silences: int = 0
    offer: Offer | None = None
    """The one that is being weighed against the trip."""
    offer_until_s: float = -math.inf
    pinned: str | None = None
    """The station that the driver has chosen."""


class StationSelector:
    """Selects the station to book: the one that the coordinator offers, or the vehicle's own choice."""

    def __init__(
        self,
        driver: Driver,
        need: NeedWatch,
        directory: Directory,
        booker: Booker,
        plans: PlanJobs,
        roads: Roads,
        state: SelectorState,
    ) -> None:
        self._driver, self._need, self._directory, self._booker = driver, need, directory, booker
        self._plans, self._roads, self._state = plans, roads, state

    def has_hope(self, turn: Turn) -> bool:
        """Whether a booking may come soon enough to wait for."""
        return turn.mono_s < self._state.hope_until_s

    def is_weighing(self, turn: Turn) -> bool:
        """Whether the booking that was just granted may be given up in a moment."""
        return self._plans.is_worth_waiting_for(GRANT_PLAN, turn)

    def rest(self) -> None:
        state = self._state
        self._plans.give_up(*SELECTOR_PLANS)
        if state.plan_at_s is not None or state.quotes or state.shunned_until_s:
            state.plan_at_s, state.hope_until_s, state.switches = None, -math.inf, 0
            state.shunned_until_s, state.quotes, state.silences, state.pinned = {}, {}, 0, None

    def link_came_up(self, turn: Turn) -> None:
        state = self._state
        if state.silences:
            state.silences, state.shunned_until_s = 0, {}
            self._plan_in(HEAR_ADVERTS_S, turn)

    def seek(self, reach: Reach, turn: Turn) -> None:
        """While the vehicle is in need."""
        state = self._state
        if state.plan_at_s is None:
            self._begin(max(reach.policy.offer_wait_s, HEAR_ADVERTS_S), turn)
        elif turn.mono_s >= state.plan_at_s and not self._booker.booking:
            self._plan_in(PLAN_AGAIN_S, turn)
            if not self._plans.is_running(OWN_PLAN, turn):
                self._ask(OWN_PLAN, None, reach, turn)

    def pin(self, station: str | None) -> None:
        """It is then not given up for a better one."""
        self._state.pinned = station

    def plan_now(self, turn: Turn) -> None:
        self._begin(0.0, turn)

    def consider(self, offer: Offer, age_s: float, reach: Reach | None, turn: Turn) -> None:
        self._state.offer_until_s = turn.mono_s + offer.valid_for_s - age_s
        self._plans.give_up(OFFER_PLAN)
        self._answer(offer, None, reach, turn)

    def on_plan(
        self, purpose: str, done: PlanDone, reach: Reach | None, accepted: str | None, turn: Turn
    ) -> None:
        """The car has moved since it was asked for, so `reach` has the last word."""
        state, booking = self._state, self._booker.booking
        if purpose == OFFER_PLAN and state.offer and not booking:
            self._answer(state.offer, done, reach, turn)
        elif purpose == OWN_PLAN and not booking:
            if (choice := self.first_stop(done)) is None:
                state.hope_until_s = -math.inf
            elif reach and reach.can_reach(self._roads, choice.place.position):
                self._book_own(choice, reach, turn)
            else:
                self._plan_in(HEAR_ADVERTS_S, turn)
        elif purpose in (GRANT_PLAN, PREFERENCES_PLAN) and booking and reach:
            best = done.best if done.best and reach.can_reach(self._roads, done.best.place.position) else None
            is_settled = booking.has_arrived or accepted == booking.place.station
            if purpose == PREFERENCES_PLAN:
                self._adapt(booking, done, best, reach, turn)
            elif done.kept and best and _is_clear_gain(done.kept, best, reach) and not is_settled:
                state.switches += 1
                self.switch(best, reach, turn)

    def first_stop(self, done: PlanDone) -> Choice | None:
        """A car that is low and has no way to its destination must still charge."""
        return done.best or (done.nearby[0] if done.nearby and self._need.is_low else None)

    def lost(self, booking: OwnBooking, turn: Turn) -> None:
        """The station refused it, ended it or never answered; or it is out of reach."""
        state = self._state
        state.quotes.pop(booking.place.station, None)
        self._plans.give_up(GRANT_PLAN, PREFERENCES_PLAN)
        if booking.granted:
            self._begin(HEAR_ADVERTS_S, turn)
            return
        state.shunned_until_s[booking.place.station] = turn.mono_s + SHUN_S
        state.silences = state.silences + 1 if booking.unanswered >= MAX_ASKS else 0
        if booking.decided_by == "own_plan":
            self._plan_in(SHUN_S if state.silences >= MAX_SILENCES else 0.0, turn)

    def granted(self, booking: OwnBooking, reach: Reach, is_settled: bool, turn: Turn) -> None:
        """A start much later than the last one, or than the arrival, is worth a look at the others."""
        state, station = self._state, booking.place.station
        assert booking.granted
        earlier = state.quotes.get(station)
        drive_s = self._roads.drive(reach.position, booking.place.position).duration_s
        expected_s = max(turn.mono_s + drive_s, earlier.start_s if earlier else -math.inf)
        is_late = booking.start_s > expected_s + SLIP_S
        if earlier and not is_late:
            return
        state.quotes[station] = Quote(booking.start_s, booking.granted.power_kw)
        is_doubtful = booking.granted.look_elsewhere or booking.decided_by == "own_plan"
        if is_doubtful and not is_settled and state.switches < MAX_SWITCHES:
            self._ask(GRANT_PLAN, booking.place, reach, turn)

    def preferences_changed(self, reach: Reach | None, turn: Turn) -> None:
        """Plans for the earlier ones are void."""
        if self._plans.is_running(OWN_PLAN, turn) or self._plans.is_running(OFFER_PLAN, turn):
            self._plan_in(0.0, turn)
        self._plans.give_up(*SELECTOR_PLANS)
        if (booking := self._booker.booking) and reach:
            self._ask(PREFERENCES_PLAN, booking.place, reach, turn)

    def _adapt(
        self, booking: OwnBooking, done: PlanDone, best: Choice | None, reach: Reach, turn: Turn
    ) -> None:
        """The station stays if it still suits. It is asked anew for another amount."""
        kept, choice = done.kept, booking.choice
        if kept and self._state.pinned == booking.place.station:
            kept, best = replace(kept, reason=choice.reason), None
        if best and (kept is None or _is_clear_gain(kept, best, reach) or _is_extra_stop(kept, best)):
            self.switch(best, reach, turn)
        elif kept and kept.target_pct != choice.target_pct:
            self.switch(kept, reach, turn)
        elif kept:
            is_as_offered = booking.decided_by == "coordinator" and choice.reason != LOW_WITH_NO_WAY
            booking.choice = replace(
                kept, kind=choice.kind, reason=choice.reason if is_as_offered else kept.reason
            )
        elif done.is_out_of_reach:
            booking.choice = Choice(choice.place, choice.target_pct, LOW_WITH_NO_WAY, choice.kind)

    def _answer(self, offer: Offer, done: PlanDone | None, reach: Reach | None, turn: Turn) -> None:
        """On a trip it comes here twice: to ask for the plans, and with them."""
        place = Place(offer.station, Position(offer.lat, offer.lon))
        self._state.offer = None
        if objection := self._objection(offer, place, reach, turn):
            turn.log(OfferDeclined(offer.station, objection))
        elif reach and done is None and (self._driver.destination or reach.policy.choice != BUILT_IN_CHOICE):
            self._state.offer = offer
            self._ask(OFFER_PLAN, place, reach, turn)
        elif reach and done and (objection := self._objection_on_trip(done, reach)):
            turn.log(OfferDeclined(offer.station, objection))
            self._plan_in(0.0, turn)
        elif reach:
            choice = Choice(place, reach.policy.target_pct, offer.reason)
            if done and done.is_out_of_reach:
                choice = replace(choice, reason=LOW_WITH_NO_WAY)
            elif done and done.kept and done.kept.kind != "swap":
                choice = replace(done.kept, reason=offer.reason, kind=None)
            self._booker.request(
                choice, "coordinator", offer.power_kw, offer.station_stamp, reach, turn, offer.wait_limit_s
            )

    def _objection(self, offer: Offer, place: Place, reach: Reach | None, turn: Turn) -> str:
        if turn.mono_s > self._state.offer_until_s:
            return "it came too late"
        if reach is None:
            return "the charge or the position is unknown"
        if objection := reach.objection_to(self._roads, place.position, offer.distance_km):
            return objection
        return "it has no plug for this car" if self._directory.rules_out(offer.station) else ""

    def _objection_on_trip(self, done: PlanDone, reach: Reach) -> str:
        kept, best = done.kept, done.best
        if kept is None and best is None and self._need.is_low:
            return ""
        if best and best.is_by_plugin:
            return "" if kept and kept.place.station == best.place.station else "its own rule prefers another"
        if kept is None or (best and _is_clear_gain(kept, best, reach)):
            return "it is out of the way to the destination"
        return "it would add a stop to the trip" if best and _is_extra_stop(kept, best) else ""

    def _ask(self, purpose: str, first: Place | None, reach: Reach, turn: Turn) -> None:
        state = self._state
        shunned = [name for name, until_s in state.shunned_until_s.items() if until_s > turn.mono_s]
        without = [name for name in shunned if first is None or name != first.station]
        self._plans.ask(purpose, reach, turn, without=without, first=first, quotes=state.quotes)

    def switch(self, choice: Choice, reach: Reach, turn: Turn) -> None:
        self._plans.give_up(*SELECTOR_PLANS)
        self._booker.cancel(turn)
        self._begin(0.0, turn)
        self._book_own(choice, reach, turn)

    def _book_own(self, choice: Choice, reach: Reach, turn: Turn) -> None:
        heard = self._directory.heard(choice.place.station)
        self._booker.request(choice, "own_plan", None, heard.stamp if heard else None, reach, turn)

    def _begin(self, plan_in_s: float, turn: Turn) -> None:
        self._state.hope_until_s = turn.mono_s + plan_in_s + ANSWER_S
        self._plan_in(plan_in_s, turn)

    def _plan_in(self, delay_s: float, turn: Turn) -> None:
        self._state.plan_at_s = turn.mono_s + delay_s
        turn.wake_in(SEEK_TIMER, delay_s)


def _is_clear_gain(kept: Choice, other: Choice, reach: Reach) -> bool:
    gain_min = kept.objective_min - other.objective_min
    is_better = other.is_by_plugin or gain_min >= reach.policy.switch_gain_min
    return other.place.station != kept.place.station and is_better


def _is_extra_stop(kept: Choice, other: Choice) -> bool:
    return kept.trip_stops > other.trip_stops
