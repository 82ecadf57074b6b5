"""Who is in range, how well each is heard, and which posts can be reached through them.

Routes cannot loop, by a feasibility rule like Babel's: a device takes only a route that is newer or
better than any that it has told of itself, and so never one that leads back through it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from roadwatt.radio.bounded import remember
from roadwatt.radio.frames import Beacon, Route
from roadwatt.radio_config import RadioPolicy

MAX_NEIGHBOURS = 256
TRIES = 5
"""How often a packet is sent to one neighbour."""
WINDOW = 16
GONE_AFTER_MISSED = 3
# In beacon intervals without news of a post. Forgetting lets one back in that has rebooted, or been forged.
STALE_AFTER, FORGOTTEN_AFTER = 4, 12
# Even a perfect hop may break while a message is under way. This also makes the shorter of two ways win.
HOP_HOLDS = 0.995


@dataclass(slots=True)
class _Neighbour:
    beacon: Beacon
    heard_s: float
    history: int = 1
    """A bit for each of its last `span` beacons, set if it was heard."""
    span: int = 1

    def chance(self, now_s: float) -> float:
        """That a packet gets there in `TRIES`. An overdue beacon may be lost, or its sender gone."""
        overdue = max(0, int((now_s - self.heard_s) / self.beacon.interval_s - 0.5))
        if overdue >= GONE_AFTER_MISSED:
            return 0.0
        loss = 1 - (self.history.bit_count() + 1) / (self.span + 2)
        still_there = min(1.0, 4 * loss**overdue)
        return HOP_HOLDS * still_there * (1 - loss**TRIES)


class _Told(NamedTuple):
    beacon_count: int
    chance: float
    since_s: float


class Neighbours:
    """A radio's neighbour table: link quality from beacons, and routes to stations and roadside units."""

    def __init__(self, device: str, policy: RadioPolicy) -> None:
        self._device, self._policy = device, policy
        self._told: dict[str, _Told] = {}
        self._table: dict[str, _Neighbour] = {}
        self._routes: tuple[float, list[Route]] | None = None

    def hear(self, sender: str, beacon: Beacon, now_s: float) -> None:
        known, entry = self._table.get(sender), _Neighbour(beacon, now_s)
        if known and 0 <= (gap := beacon.count - known.beacon.count) < WINDOW:
            entry.history = (known.history << gap | 1) & (1 << WINDOW) - 1
            entry.span = min(WINDOW, known.span + gap)
        remember(self._table, sender, entry, MAX_NEIGHBOURS)
        self._routes = None

    def give_up(self, neighbour: str) -> None:
        """Until its next beacon."""
        self._table.pop(neighbour, None)
        self._routes = None

    def has(self, neighbour: str, now_s: float) -> bool:
        entry = self._table.get(neighbour)
        return entry is not None and entry.chance(now_s) > 0

    def routes(self, now_s: float) -> list[Route]:
        """The likeliest way to each post, best first."""
        if self._routes is None or self._routes[0] != now_s:
            self._routes = now_s, self._find_routes(now_s)
        return self._routes[1]

    def route_to(self, receiver: str, now_s: float) -> Route | None:
        """To the receiver itself or to a bridge, whichever is likelier."""
        return next((r for r in self.routes(now_s) if r.post == receiver or r.is_bridge), None)

    def note_told(self, route: Route, now_s: float) -> None:
        told = self._recall(route.post, now_s)
        if told and told.beacon_count == route.count:
            told = told._replace(chance=max(told.chance, route.chance))
        else:
            told = _Told(route.count, route.chance, now_s)
        remember(self._told, route.post, told, MAX_NEIGHBOURS)

    def _find_routes(self, now_s: float) -> list[Route]:
        best: dict[str, Route] = {}
        for name, neighbour in list(self._table.items()):
            if not (link := neighbour.chance(now_s)):
                del self._table[name]
                continue
            for route in neighbour.beacon.routes:
                chance, rival = link * route.chance, best.get(route.post)
                if (rival is None or chance > rival.chance) and self._is_feasible(route, now_s):
                    best[route.post] = replace(route, via=name, hops=route.hops + 1, chance=chance)
        return sorted(best.values(), key=lambda route: -route.chance)

    def _is_feasible(self, route: Route, now_s: float) -> bool:
        if self._device in (route.via, route.post) or route.hops >= self._policy.max_hops:
            return False
        told = self._recall(route.post, now_s)
        if told is None or route.count > told.beacon_count:
            return True
        is_stale = now_s - told.since_s > STALE_AFTER * self._policy.beacon_s
        return route.count == told.beacon_count and route.chance > told.chance and not is_stale

    def _recall(self, post: str, now_s: float) -> _Told | None:
        told = self._told.get(post)
        return told if told and now_s - told.since_s <= FORGOTTEN_AFTER * self._policy.beacon_s else None
