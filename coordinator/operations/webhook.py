"""Posts alarms to the operator's address. It follows no redirect, and gives up in the end."""

import asyncio
import html
import http.client
import logging
from collections import deque
from contextlib import closing
from urllib.parse import urlsplit

import msgspec

from coordinator.operations.alarms import Notice

MAX_WAITING = 1000
PER_POST = 20
TIMEOUT_S = 10.0
RETRIES_S = (5.0, 30.0, 120.0, 600.0, 1800.0)

_log = logging.getLogger(__name__)


class Webhook:
    """A bounded queue of alarms, and the HTTP client that posts them to the operator's URL."""

    def __init__(self, url: str) -> None:
        self._url = urlsplit(url)
        self._waiting: deque[Notice] = deque(maxlen=MAX_WAITING)
        self._has_news = asyncio.Event()
        self.failure: str | None = None
        """Of the last post. It never holds the address, which is often a secret."""
        self.dropped = 0

    def add(self, notice: Notice) -> None:
        self.dropped += len(self._waiting) == MAX_WAITING
        self._waiting.append(notice)
        self._has_news.set()

    async def run(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            while self._waiting:
                await self._deliver(
                    [self._waiting.popleft() for _ in range(min(PER_POST, len(self._waiting)))]
                )

    async def _deliver(self, notices: list[Notice]) -> None:
        lines = (
            f"{n.device}: {n.name}{' has ended' if n.state == 'ended' else f', {n.text}'}" for n in notices
        )
        # Chat services show `text`, and take <...> in it for links and mentions.
        text = html.escape("\n".join(lines), quote=False)
        body = msgspec.json.encode({"text": text, "alarms": notices})
        for pause_s in (0.0, *RETRIES_S):
            await asyncio.sleep(pause_s)
            self.failure = await asyncio.to_thread(self._post, body)
            if self.failure is None:
                return
            _log.warning("the webhook failed: %s", self.failure)
        self.dropped += len(notices)

    def _post(self, body: bytes) -> str | None:
        url = self._url
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        try:
            with closing(kind(url.netloc, timeout=TIMEOUT_S)) as connection:
                connection.request("POST", target, body, {"Content-Type": "application/json"})
                status = connection.getresponse().status
        except (OSError, ValueError, http.client.HTTPException) as error:
            return getattr(error, "strerror", None) or type(error).__name__
        return None if 200 <= status < 300 else f"it answered with status {status}"
