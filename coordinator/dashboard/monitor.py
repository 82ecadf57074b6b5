"""Looks at the coordinator and its store once a second. Pages are served from what it last saw."""

import asyncio
import contextlib
import gzip
import logging
from collections.abc import Awaitable, Callable
from functools import cached_property, partial
from typing import Any

import msgspec

from coordinator.config import DashboardConfig
from coordinator.core.zone import CoordinatorSetup
from coordinator.dashboard.alarms import AlarmBoard
from coordinator.dashboard.glance import Glance
from coordinator.dashboard.metrics import metrics
from coordinator.dashboard.office import Host, Office
from coordinator.dashboard.orders import AnyOrder
from coordinator.dashboard.recent import Recent
from coordinator.dashboard.views import Json, Views
from coordinator.dashboard.webhook import Webhook
from coordinator.store import Store, StoreError
from roadwatt.messages import Health
from roadwatt.roads import RoadGraph

LOOK_INTERVAL_S = 1.0
BATCHES_PER_LOOK = 20
MAX_MAP_POINTS = 150_000

OnLoop = Callable[[Callable[[], Any]], Awaitable[Any]]
"""Runs a function on the coordinator's loop."""

_log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self,
        config: DashboardConfig,
        zone: str,
        setup: CoordinatorSetup,
        store: Store,
        office: Office,
        host: Host,
        on_loop: OnLoop,
        own_health: Callable[[], Health],
        first: Glance,
    ) -> None:
        self._zone, self._setup, self._own_health = zone, setup, own_health
        self._office, self._host, self._on_loop = office, host, on_loop
        self._recent = Recent(store)
        self._views, self._board = Views(setup, self._recent), AlarmBoard(config, first.now.mono_s)
        self.webhook = Webhook(config.webhook, zone) if config.webhook else None
        self.glance = first
        self._made: dict[str, Any] = {}
        self._looked_s = asyncio.get_running_loop().time()

    async def run(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(LOOK_INTERVAL_S)

    async def look(self) -> None:
        with contextlib.suppress(StoreError):  # It is reported below.
            self._recent.mark()
        self.glance = await self._on_loop(self._office.glance)
        try:
            for _ in range(BATCHES_PER_LOOK):
                if not self._recent.follow(self.glance):
                    break
                await asyncio.sleep(0)
        except StoreError as error:
            _log.warning("the dashboard falls behind: %s", error)
        news = self._board.review(self.glance, self._recent, self._own_health())
        self._made, self._looked_s = {}, asyncio.get_running_loop().time()
        for notice in news:
            if self.webhook:
                self.webhook.add(notice)
            if notice.state == "standing":
                await self._on_loop(partial(self._host.alarm, notice.name, f"{notice.device}: {notice.text}"))

    @property
    def age_s(self) -> float:
        """Of what it last saw, in real time."""
        return asyncio.get_running_loop().time() - self._looked_s

    async def carry_out(self, order: AnyOrder) -> None:
        await self._on_loop(partial(self._office.carry_out, order))
        self.glance, self._made = await self._on_loop(self._office.glance), {}

    def state_json(self) -> bytes:
        encoded: bytes = self._once("json", lambda: msgspec.json.encode(self._state()))
        return encoded

    def state_gzip(self) -> bytes:
        packed: bytes = self._once("gzip", lambda: gzip.compress(self.state_json(), compresslevel=3))
        return packed

    def metrics(self) -> str:
        text: str = self._once("metrics", lambda: metrics(self._state()))
        return text

    def detail(self, device: str) -> Json | None:
        return self._views.detail(device, self.glance) if device in self.glance.roles else None

    @cached_property
    def roads_json(self) -> bytes:
        """Of a large map, the roads nearest to the stations."""
        road_map = self._setup.road_map
        lines = RoadGraph.from_bytes(road_map, "the map").lines() if road_map else []
        sites = [site for supply in self._setup.supplies for site in supply.sites]
        if sites and sum(map(len, lines)) > MAX_MAP_POINTS:
            lat, lon = sum(s.lat for s in sites) / len(sites), sum(s.lon for s in sites) / len(sites)
            lines.sort(key=lambda line: abs(line[0].lat - lat) + abs(line[0].lon - lon))
        kept, room = [], MAX_MAP_POINTS
        for line in lines:
            if (room := room - len(line)) < 0:
                break
            kept.append([(round(lat, 5), round(lon, 5)) for lat, lon in line])
        return msgspec.json.encode({"roads": kept})

    def _state(self) -> Json:
        state: Json = self._once("state", self._make_state)
        return state

    def _make_state(self) -> Json:
        hook = self.webhook
        return self._views.state(self.glance) | {
            "zone": self._zone,
            "alarms": list(self._board.standing.values()),
            "past_alarms": sorted(self._board.past, key=lambda notice: -notice.at_s),
            "webhook": hook and {"failure": hook.failure, "dropped": hook.dropped},
        }

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        """However many are watching, each thing is made once a look."""
        if name not in self._made:
            self._made[name] = make()
        return self._made[name]
