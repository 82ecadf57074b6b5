"""Reports a device's health to the coordinator, and answers the operator's requests, beside its core."""

import asyncio
import contextlib
import hashlib
import math
import shutil
import sqlite3
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgspec

from roadwatt.agent_config import AgentConfig
from roadwatt.config import beside
from roadwatt.database import open_for_reading
from roadwatt.drivers import DriverHost
from roadwatt.errors import InputError
from roadwatt.journal.extract import ExtractError, extract
from roadwatt.journal.layout import JOURNAL
from roadwatt.journal.writer import Journal
from roadwatt.messages import COORDINATOR, MAX_REPLY_BYTES, AnyMessage, Ask, Challenge, Health, Reply, Request
from roadwatt.node import Node, software_version
from roadwatt.radio.budget import Priority

LOOK_INTERVAL_S = 300.0
FIRST_LOOK_S = 20.0
VEHICLE_INTERVAL_S = 6 * 3600.0
NEWSWORTHY_KB = 100
ASK_VALID_S = 600.0
PART_BYTES = 8000
# It keeps a long answer within the share that the coordinator allows a device.
PART_GAP_S = 1.0


class _Answer(NamedTuple):
    request: Request
    data: bytes
    digest: bytes
    refusal: str = ""


class DeviceManagement:
    """A device's remote management: its health reports, and the checks and replay logs asked of it."""

    def __init__(
        self,
        config: AgentConfig,
        config_file: Path,
        journal: Journal,
        node: Node,
        host: DriverHost,
        send: Callable[[AnyMessage], None],
        flush: Callable[[], None],
        *,
        is_vehicle: bool,
    ) -> None:
        self._config, self._config_file, self._journal, self._node = config, config_file, journal, node
        self._host, self._send, self._flush, self._is_vehicle = host, send, flush, is_vehicle
        self._journal_file = beside(config_file, config.journal.file)
        self._told: tuple[object, ...] | None = None
        self._told_s = -math.inf
        self._is_answered = False
        self._ask: Ask | None = None
        self._asked = asyncio.Event()
        self._answer: _Answer | None = None
        self._next_part_s = -math.inf
        self.is_busy = False

    def hear(self, sender: str, message: AnyMessage) -> bool:
        """Whether the message was for device management alone."""
        if sender != COORDINATOR:
            return False
        self._is_answered = True
        if isinstance(message, Challenge):  # It has restarted, and forgotten.
            self._told = None
        if not isinstance(message, Ask):
            return False
        if message.answers.age_s(self._journal.boot, self._host.now().mono_s) <= ASK_VALID_S:
            self._ask, self.is_busy = message, True
            self._asked.set()
        return True

    async def run(self) -> None:
        self._host.call_at(self._host.now().mono_s + FIRST_LOOK_S, self._look)
        while True:
            await self._asked.wait()
            self._asked.clear()
            assert self._ask
            request = self._ask.request
            if self._answer is None or self._answer.request != request:
                self._flush()
                self._answer = await asyncio.to_thread(self._make_answer, request, self._host.now().wall_s)
            if (now_s := self._host.now().mono_s) >= self._next_part_s:
                self._next_part_s = now_s + PART_GAP_S
                self._send_part()
            elif not self._asked.is_set():
                self._host.call_at(self._next_part_s, self._asked.set)
            self.is_busy = self._asked.is_set()

    def _look(self) -> None:
        """The others' health is also their heartbeat. A vehicle's costs money, so it waits for news."""
        now_s = self._host.now().mono_s
        self._host.call_at(now_s + LOOK_INTERVAL_S, self._look)
        health = self._health(now_s)
        gist: tuple[int, ...] = (
            health.is_budget_low,
            _magnitude(health.backlog // 100),
            _magnitude(health.disk_free_mb or 0),
        )
        gist += (health.used_kb // NEWSWORTHY_KB,)
        is_due = gist != self._told or now_s >= self._told_s + VEHICLE_INTERVAL_S
        # A car that is parked or out of coverage hears nothing, and so says nothing.
        has_cause = self._is_answered or (self._told is not None and gist != self._told)
        if not self._is_vehicle or (is_due and has_cause):
            self._told, self._told_s = gist, now_s
            self._send(health)
        self._is_answered = False

    def _health(self, now_s: float) -> Health:
        budget = self._node.budget
        return msgspec.structs.replace(
            host_health(self._config, self._config_file, self._journal_file.parent),
            backlog=self._journal.backlog(),
            used_kb=self._journal.used_bytes // 1000,
            is_budget_low=budget is not None and not budget.allows(Priority.LOG, now_s),
        )

    def _make_answer(self, request: Request, wall_s: float) -> _Answer:
        from roadwatt.checks import passive_checks

        try:
            if request.what == "checks":
                data = msgspec.json.encode(passive_checks(self._config, self._config_file, wall_s))
            else:
                with contextlib.closing(open_for_reading(self._journal_file, JOURNAL)) as database:
                    data = extract(database, request.from_wall_s, request.to_wall_s, MAX_REPLY_BYTES // 2)
        except (ExtractError, InputError, sqlite3.Error, zlib.error, msgspec.DecodeError) as error:
            return _Answer(request, b"", b"", str(error)[:400])
        data = zlib.compress(data)
        return _Answer(request, data, hashlib.sha256(data).digest()[:8])

    def _send_part(self) -> None:
        ask, answer = self._ask, self._answer
        if ask and answer and ask.request == answer.request:
            part = answer.data[ask.offset : ask.offset + PART_BYTES]
            self._send(
                Reply(ask.request.number, ask.offset, len(answer.data), answer.digest, part, answer.refusal)
            )


def host_health(config: AgentConfig, config_file: Path, folder: Path) -> Health:
    """The part that needs no journal: the version, the room in `folder`, and the certificates."""
    free_mb = end_s = None
    with contextlib.suppress(OSError):
        free_mb = shutil.disk_usage(folder).free // 1_000_000
    if tls := config.broker.tls:
        from roadwatt.checks import certificate_end  # Without TLS, an agent is spared its memory.

        with contextlib.suppress(InputError):
            files = (beside(config_file, name) for name in (tls.certificate, tls.ca))
            end_s = round(min(map(certificate_end, files)).timestamp())
    return Health(software_version(), 0, 0, False, free_mb, end_s)


def _magnitude(number: int) -> int:
    """It changes when the number doubles or halves."""
    return number.bit_length()
