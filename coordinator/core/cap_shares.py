"""Shares a cap on a feeder or a zone among its stations, so that the power follows the cars."""

from collections.abc import Mapping
from typing import NamedTuple

from roadwatt.floor import MAINS_TOLERANCE, MIN_CURRENT_A, round_down_kw

ROUNDING_KW = 0.05
START_KW = 3 * MIN_CURRENT_A * 0.23 * (1 + MAINS_TOLERANCE) + ROUNDING_KW
"""With less, a station may be unable to start a car on three phases."""
TIERS = ("booked_kw", "wanted_kw", "usable_kw")


class Needs(NamedTuple):
    """What a station asks of a cap, the most pressing first."""

    standing_kw: float
    """It has this whatever happens."""
    booked_kw: float = 0.0
    wanted_kw: float = 0.0
    usable_kw: float = 0.0
    least_kw: float = 0.0
    """With less, none of its cars could charge."""


def floors_under_cap(floors_kw: Mapping[str, float], budget_kw: float) -> dict[str, float]:
    """The stations' floors, lowered alike to fit the budget. One that would start no car becomes 0."""
    if (total_kw := sum(floors_kw.values())) <= budget_kw:
        return dict(floors_kw)
    lowered_kw = {station: round_down_kw(kw * budget_kw / total_kw) for station, kw in floors_kw.items()}
    return {station: kw if kw >= START_KW else 0.0 for station, kw in lowered_kw.items()}


def share_cap(cap_kw: float, needs: Mapping[str, Needs]) -> dict[str, float]:
    """Where it cannot start a car at every station, those that come first in `needs` are served."""
    given_kw = {station: need.standing_kw for station, need in needs.items()}
    for tier in TIERS:
        asked_kw = {station: kw for station, need in needs.items() if (kw := getattr(need, tier))}
        spare_kw, served_kw = cap_kw - sum(given_kw.values()), {}
        for station, kw in asked_kw.items():
            sure_kw = max(START_KW, needs[station].least_kw + ROUNDING_KW)
            if (start_kw := max(0.0, min(kw, sure_kw) - given_kw[station])) <= max(0.0, spare_kw):
                given_kw[station] += start_kw
                spare_kw, served_kw[station] = spare_kw - start_kw, kw
        _raise_alike(given_kw, served_kw, cap_kw)
        for station, kw in asked_kw.items():  # What is left may still do for a DC car, or one on one phase.
            most_kw = given_kw[station] + cap_kw - sum(given_kw.values())
            if station not in served_kw and most_kw >= needs[station].least_kw:
                _raise_alike(given_kw, {station: kw}, cap_kw)
    return {station: round_down_kw(kw) for station, kw in given_kw.items()}


def _raise_alike(given_kw: dict[str, float], asked_kw: Mapping[str, float], cap_kw: float) -> None:
    """Each gets the same part of what it still lacks."""
    lacking_kw = {
        station: kw - given_kw[station] for station, kw in asked_kw.items() if kw > given_kw[station]
    }
    if lacking_kw:
        part = min(1.0, max(0.0, cap_kw - sum(given_kw.values())) / sum(lacking_kw.values()))
        for station, kw in lacking_kw.items():
            given_kw[station] += part * kw
