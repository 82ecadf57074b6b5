"""How the power that a station has is divided among its charges."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from roadwatt.floor import round_down_kw
from roadwatt.phases import BALANCED, Phases
from roadwatt.plugins import Car, Site, Step

TINY_KW = 1e-9
RESTART_FACTOR = 1.5
"""Of the minimum: 9 A, on which nearly every car starts."""


class Claim(NamedTuple):
    default_kw: float
    """It is counted at this anyway, so giving it less frees nothing."""
    booked_kw: float
    wanted_kw: float
    min_kw: float
    loads: Phases = BALANCED
    """What each of its kW takes from each budget."""
    leave_s: float = math.inf
    can_pause: bool = True
    """And still have what it needs when it leaves."""
    has_enough: bool = False
    held_kw: float = 0.0
    top_kw: float = 0.0
    """What it is offered of power that nobody wants, in case its car comes to want more."""
    start_kw: float = 0.0
    """What it is offered ahead of the others' even shares, to get its car started."""
    insists: bool = False
    """It has its `start_kw` ahead of the others' minimums too."""
    point: str = ""
    energy_kwh: float | None = None
    started_s: float = 0.0
    provable_loads: tuple[Phases, ...] = ()
    """The lighter loads that it may prove to have, once its car has drawn for a while."""


def as_site(budgets_kw: Phases, claims: Sequence[Claim], now_s: float = 0.0) -> Site:
    """As a sharer sees them."""
    cars = [
        Car(
            it.point or str(index),
            *(it.min_kw, it.wanted_kw, min(it.booked_kw, it.wanted_kw), it.energy_kwh, now_s - it.started_s),
            it.leave_s - now_s if it.leave_s < math.inf else None,
            it.can_pause,
            it.has_enough,
        )
        for index, it in enumerate(claims)
    ]
    return Site(cars, max(0.0, budgets_kw.total))


def by_departure(site: Site) -> Iterator[Step]:
    """The built-in sharer: the cars with a departure, one by one, and then all evenly."""
    # While a car is too slow to catch up later, those that can pause come last. Least laxity would keep
    # changing the order, and each change costs two profiles and a ramp time.
    leaving = [car for car in site.cars if car.leave_in_s is not None and not car.has_enough]
    is_pressed = any(not car.can_pause and car.wanted_kw < site.limit_kw for car in leaving)
    for car in sorted(leaving, key=lambda car: (is_pressed and car.can_pause, car.leave_in_s)):
        yield {car.id: car.wanted_kw}
    yield {car.id: car.wanted_kw for car in site.cars}


def share_power(
    budgets_kw: Phases, claims: Sequence[Claim], steps: Iterable[Step] | None = None
) -> list[float]:
    """Bookings first, and then a user's `steps`. Without those: a start for everyone, the built-in steps,
    and what is left for cars that have paused.

    Where the minimums do not all fit, the later claims wait.
    """
    if not claims:
        return []
    shares = _keep_bookings(budgets_kw, claims)
    if steps is None:
        _start_everyone(shares, claims)
    index_of = {claim.point or str(index): index for index, claim in enumerate(claims)}
    for step in by_departure(as_site(budgets_kw, claims)) if steps is None else steps:
        asked_kw = ((index_of[car], kw) for car, kw in step.items() if car in index_of)
        shares.fill({index: min(kw, claims[index].wanted_kw) for index, kw in asked_kw})
    if steps is None:
        _offer_the_rest(shares, claims)
    return [round_down_kw(kw) for kw in shares.given_kw]


def _keep_bookings(budgets_kw: Phases, claims: Sequence[Claim]) -> "_Shares":
    """Bookings come first, but lend its minimum to a car that could start if its phases were known."""
    booked_kw = {index: min(claim.booked_kw, claim.wanted_kw) for index, claim in enumerate(claims)}
    shares = _Shares(budgets_kw, claims)
    shares.fill(booked_kw)
    unseen = (index for index, claim in enumerate(claims) if claim.provable_loads and claim.wanted_kw)
    if (index := next(filter(shares.lacks_only_proof, unseen), None)) is not None:
        shares = _Shares(budgets_kw, claims)
        shares.start(booked_kw)
        shares.start({index: claims[index].wanted_kw})
        shares.fill(booked_kw)
    return shares


def _start_everyone(shares: "_Shares", claims: Sequence[Claim]) -> None:
    needy = {index: claim for index, claim in enumerate(claims) if not claim.has_enough}
    # One at a time, since half of what a car needs to start is no use to it.
    starting = {index: claim for index, claim in needy.items() if claim.start_kw}
    for index, claim in starting.items():
        shares.fill({index: claim.start_kw if claim.insists else 0.0})
    shares.start({index: claim.wanted_kw for index, claim in needy.items()})
    for index, claim in starting.items():
        shares.fill({index: claim.start_kw})


def _offer_the_rest(shares: "_Shares", claims: Sequence[Claim]) -> None:
    """It first lets each paused car start again, one at a time, since that may need more than the minimum.
    The rest stays where it is, to spare the chargers' flash."""
    slowed = {index: claim for index, claim in enumerate(claims) if claim.top_kw > claim.wanted_kw}
    shares.start({index: claim.top_kw for index, claim in slowed.items()})
    for index, claim in slowed.items():
        shares.fill({index: min(claim.top_kw, RESTART_FACTOR * claim.min_kw)})
    for index, claim in slowed.items():
        shares.fill({index: min(claim.held_kw, claim.top_kw)})
    for index, claim in slowed.items():
        shares.fill({index: claim.top_kw})


class _Shares:
    def __init__(self, budgets_kw: Phases, claims: Sequence[Claim]) -> None:
        self._claims, self._spare_kw = claims, budgets_kw
        self.given_kw = [0.0] * len(claims)
        for index, claim in enumerate(claims):
            if claim.default_kw:
                self._raise(index, min(claim.default_kw, max(0.0, self._spare_kw.fits(claim.loads))))

    def start(self, goals_kw: dict[int, float]) -> None:
        for index, goal_kw in goals_kw.items():
            claim, given_kw = self._claims[index], self.given_kw[index]
            is_waiting = given_kw < min(goal_kw, claim.min_kw)
            if is_waiting and claim.min_kw <= given_kw + self._spare_kw.fits(claim.loads) + TINY_KW:
                self._raise(index, claim.min_kw)

    def lacks_only_proof(self, index: int) -> bool:
        """Whether it cannot start, but could with one of the loads that it may prove to have."""
        claim, spare_kw = self._claims[index], self._spare_kw
        lacking_kw = claim.min_kw - self.given_kw[index] - TINY_KW
        return spare_kw.fits(claim.loads) < lacking_kw <= max(map(spare_kw.fits, claim.provable_loads))

    def fill(self, goals_kw: dict[int, float]) -> None:
        """All rise to one level. When a phase is full, those who are not on it go on."""
        self.start(goals_kw)
        claims, given_kw = self._claims, self.given_kw
        rising = [i for i, goal_kw in goals_kw.items() if goal_kw > given_kw[i] >= claims[i].min_kw - TINY_KW]
        while rising:
            level_kw, full = min(
                (_water_level(kw, [(given_kw[i], goals_kw[i], claims[i].loads[n]) for i in rising]), n)
                for n, kw in enumerate(self._spare_kw)
                if (kw < math.inf or not n) and any(claims[i].loads[n] for i in rising)
            )
            for index in rising:
                self._raise(index, max(given_kw[index], min(goals_kw[index], level_kw)))
            rising = [i for i in rising if not claims[i].loads[full] and given_kw[i] < goals_kw[i]]

    def _raise(self, index: int, to_kw: float) -> None:
        more_kw, self.given_kw[index] = to_kw - self.given_kw[index], to_kw
        if more_kw:
            self._spare_kw = self._spare_kw.less(self._claims[index].loads.times(more_kw))


def _water_level(spare_kw: float, ranges: list[tuple[float, float, float]]) -> float:
    """The level to which every (has, wants, load) can be raised with what is spare."""
    level_kw, rising = 0.0, 0.0
    edges = [(low, load) for low, _, load in ranges] + [(high, -load) for _, high, load in ranges]
    for edge_kw, change in sorted(edges):
        cost_kw = rising * (edge_kw - level_kw)
        if cost_kw > spare_kw:
            return level_kw + spare_kw / rising if rising > TINY_KW else level_kw
        spare_kw, level_kw, rising = spare_kw - cost_kw, edge_kw, rising + change
    return math.inf
