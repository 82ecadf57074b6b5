"""Polls the coordinator and the store once a second. Pages are served from the last poll."""

import asyncio
import contextlib
import gzip
import logging
from collections.abc import Awaitable, Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import msgspec

from coordinator.config import CoordinatorConfig
from coordinator.core.coordinator import CoordinatorSetup
from coordinator.core.operating import Noted
from coordinator.dashboard.access import Access
from coordinator.dashboard.local_time import local_time
from coordinator.dashboard.metrics import metrics
from coordinator.dashboard.views import Json, Views
from coordinator.operations.alarm_conditions import OF_THE_CORE
from coordinator.operations.alarms import AlarmBoard
from coordinator.operations.order_sync import OrderSync
from coordinator.operations.ordering import place
from coordinator.operations.orders import Acknowledge, AnyOrder, ForCharger
from coordinator.operations.overview import Overview
from coordinator.operations.recent import Recent
from coordinator.operations.remedies import with_remedy
from coordinator.operations.status_aggregator import StatusAggregator
from coordinator.operations.status_snapshot import StatusSnapshot
from coordinator.operations.webhook import Webhook
from coordinator.store import Store, StoreError
from coordinator.store.logins import Login
from roadwatt.roads import RoadGraph
from roadwatt.timezones import local_clock

T = TypeVar("T")

LOOK_INTERVAL_S = 1.0
BATCHES_PER_LOOK = 20
MAX_MAP_POINTS = 150_000

OnLoop = Callable[[Callable[[], Any]], Awaitable[Any]]
"""Runs a function on the coordinator's loop, and awaits it there if it is a coroutine."""

_log = logging.getLogger(__name__)


class Monitor:
    """The dashboard's back end: it polls the status, raises alarms and places the operator's orders."""

    overview: Overview

    def __init__(
        self,
        config: CoordinatorConfig,
        setup: CoordinatorSetup,
        store: Store,
        order_sync: OrderSync,
        on_loop: OnLoop,
        first: StatusSnapshot,
        access: Access,
    ) -> None:
        settings = config.dashboard
        assert settings
        self._setup, self._store, self._order_sync, self._on_loop = setup, store, order_sync, on_loop
        self._host, self._recent = order_sync.collector.host, Recent(store)
        self._timezone = config.timezone or "UTC"
        self._aggregator = StatusAggregator(config.zone, config.id, setup.segments)
        self._views, self._board = Views(self._recent, settings), AlarmBoard(settings, store)
        self._access = access
        self.webhook = Webhook(settings.webhook, store) if settings.webhook else None
        self._health, self._failure = order_sync.own_health(), ""
        self._made: dict[str, Any] = {}
        self._see(first)
        self._looked_s = asyncio.get_running_loop().time()

    async def run(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(LOOK_INTERVAL_S)

    async def look(self) -> None:
        """It asks no more of a store that has failed, since each try may hold up the pages."""
        had_failed, self._failure = bool(self._failure), ""
        with self._using_store():
            self._recent.mark()
            self._access.refresh(self._store)
            if self.webhook:
                self.webhook.start()
        while to_forget := self._order_sync.collector.to_forget:
            self._recent.forget(to_forget.popleft())
        self._health = self._order_sync.own_health()
        self._see(await self._on_loop(self._order_sync.collector.snapshot))
        with self._using_store():
            for _ in range(BATCHES_PER_LOOK):
                if self._failure or not self._recent.follow(self.overview):
                    break
                await asyncio.sleep(0)
        if self._failure:
            self.overview = self.overview._replace(store_failure=self._failure)
            if not had_failed:
                _log.warning("the dashboard falls behind: %s", self._failure)
        raised = self._board.review(
            self.overview, self._recent, self._health, may_use_store=not self._failure
        )
        self._made, self._looked_s = {}, asyncio.get_running_loop().time()
        if self.webhook:
            self.webhook.follow(self._board.outage, self.overview.now.wall_s)
        for notice in raised:
            if notice.name not in OF_THE_CORE:  # Its core has logged those already.
                await self._on_loop(partial(self._host.alarm, notice.name, f"{notice.device}: {notice.text}"))

    def login_of(self, token: str) -> Login | None:
        return self._access.login_of(token, None if self._failure else self._store)

    @property
    def age_s(self) -> float:
        """Of what it last saw, in real time."""
        return asyncio.get_running_loop().time() - self._looked_s

    async def carry_out(self, order: AnyOrder, author: str) -> Json:
        """Returns the answer to it."""
        if isinstance(order, ForCharger):  # It is dated by the overview.
            self._see(await self._on_loop(self._order_sync.collector.snapshot))
        timezone = local_clock(self._timezone).zone
        placed = place(order, self.overview, self._store, timezone, self._recent, author)
        await self._on_loop(partial(self._note, Noted(placed.action, order.device, placed.text, author)))
        if isinstance(order, Acknowledge):
            with contextlib.suppress(StoreError):
                self._board.read()
        with contextlib.suppress(StoreError):  # Its next round will find it.
            await self._on_loop(self._order_sync.take_orders)
        self._see(await self._on_loop(self._order_sync.collector.snapshot))
        return dict(placed.answer)

    def state_json(self) -> bytes:
        return self._once("json", lambda: msgspec.json.encode(self._state()))

    def state_gzip(self) -> bytes:
        return self._once("gzip", lambda: gzip.compress(self.state_json(), compresslevel=3))

    def metrics(self) -> str:
        return self._once("metrics", lambda: metrics(self._state()))

    def detail(self, device: str) -> Json | None:
        return self._views.detail(device, self.overview) if device in self.overview.roles else None

    @cached_property
    def roads_json(self) -> bytes:
        """Of a large map, the roads nearest to the stations."""
        road_map = self._setup.road_map
        lines = RoadGraph.from_bytes(road_map, "the map").lines() if road_map else []
        sites = [site for segment in self._setup.segments for site in segment.sites]
        if sites and sum(map(len, lines)) > MAX_MAP_POINTS:
            lat, lon = sum(s.lat for s in sites) / len(sites), sum(s.lon for s in sites) / len(sites)
            lines.sort(key=lambda line: abs(line[0].lat - lat) + abs(line[0].lon - lon))
        kept, room = [], MAX_MAP_POINTS
        for line in lines:
            if (room := room - len(line)) < 0:
                break
            kept.append([(round(lat, 5), round(lon, 5)) for lat, lon in line])
        return msgspec.json.encode({"roads": kept})

    @contextlib.contextmanager
    def _using_store(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            self._failure = str(error)

    def _see(self, status: StatusSnapshot) -> None:
        self._aggregator.take(status, self._health)
        if self._failure:
            self._aggregator.lose_sight()
        else:
            with self._using_store():
                self._aggregator.read(self._store, status.now)
        failure = self._failure or (
            "the coordinator cannot use the store" if status.has_store_failed else None
        )
        self.overview, self._made = self._aggregator.overview(status, failure), {}

    def _note(self, note: Noted) -> None:
        self._host.post(note)
        self._host.flush()

    def _state(self) -> Json:
        return self._once("state", self._make_state)

    def _make_state(self) -> Json:
        hook = self.webhook
        return self._views.state(self.overview) | {
            **local_time(self._timezone, self.overview.now.wall_s),
            "alarms": [with_remedy(notice) for notice in self._board.standing],
            "reports": [with_remedy(notice) for notice in self._board.open_reports],
            "past_alarms": sorted(self._board.past, key=lambda notice: -notice.at_s),
            "webhook": hook and {"failure": hook.failure, "dropped": hook.dropped},
        }

    def _once(self, name: str, make: Callable[[], T]) -> T:
        """However many are watching, each thing is made once a look."""
        if name not in self._made:
            self._made[name] = make()
        return cast("T", self._made[name])
