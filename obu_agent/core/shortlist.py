"""The few stations that a plan is made from. On a road map, each costs a search of the roads."""

from collections import defaultdict
from itertools import chain, zip_longest

from obu_agent.core.stations import Place
from roadwatt.geo import Position, great_circle_km

NEAR = 8
ON_A_TRIP = 28
STRETCHES = 20


def shortlist(places: list[Place], origin: Position, destination: Position | None) -> list[Place]:
    """The nearest; and on a trip, from each stretch of the way in turn, the one least off it."""
    by_distance = sorted(places, key=lambda place: (great_circle_km(origin, place.position), place.station))
    if destination is None:
        return by_distance[:NEAR]
    stretches: dict[int, list[tuple[float, int, Place]]] = defaultdict(list)
    for rank, place in enumerate(by_distance[NEAR:]):
        behind_km = great_circle_km(origin, place.position)
        whole_km = behind_km + great_circle_km(place.position, destination)
        stretches[int(STRETCHES * behind_km / max(whole_km, 1e-9))].append((whole_km, rank, place))
    in_turn = chain.from_iterable(zip_longest(*map(sorted, stretches.values())))
    return (by_distance[:NEAR] + [entry[2] for entry in in_turn if entry])[:ON_A_TRIP]
