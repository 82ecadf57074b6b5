"""OCPP-J frames, and the charger's queue of calls: one in flight, transactions kept while offline."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import msgspec

CALL, RESULT, ERROR = 2, 3, 4
ANSWER_TIMEOUT_S = 30.0
RETRY_S = 10.0
MAX_ERRORS = 3
MAX_STORED = 1000
MAX_STORED_READINGS = 16
MAX_PROMPT = 64

Payload = dict[str, Any]

_encode = msgspec.json.Encoder().encode


def frame(*parts: object) -> str:
    return _encode(parts).decode()


def write_time(unix_s: float) -> str:
    return _write_second(unix_s // 1)


@lru_cache(maxsize=64)
def _write_second(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat()[:19] + "Z"


def read_time(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


@dataclass(slots=True)
class Call:
    action: str
    payload: Payload
    on_answer: Callable[[Payload, float], None] | None = None
    before_sending: Callable[[Payload], None] | None = None
    """Fills in what was not known when the call was queued."""
    not_before_s: float = -math.inf
    is_reading: bool = False
    errors: int = 0


class Outbox:
    """The simulated charger's queue of outgoing OCPP calls, with their time-outs and retries."""

    def __init__(self) -> None:
        self.prompt: deque[Call] = deque(maxlen=MAX_PROMPT)
        """Calls that die with the link. They go ahead of the stored ones."""
        self.stored: deque[Call] = deque()
        """Transaction messages, kept in order until they are answered."""
        self.last_sent_s = -math.inf
        self._in_flight: Call | None = None
        self._calls_made = 0

    def store(self, call: Call) -> None:
        if len(self.stored) >= MAX_STORED_READINGS:
            readings = [index for index, old in enumerate(self.stored) if old.is_reading]
            if len(readings) + call.is_reading > MAX_STORED_READINGS or len(self.stored) >= MAX_STORED:
                del self.stored[readings[0] if readings else 0]
        self.stored.append(call)

    def link_lost(self) -> None:
        self.prompt.clear()
        self._in_flight = None

    def due_s(self, registered: bool) -> float:
        if self._in_flight:
            return self.last_sent_s + ANSWER_TIMEOUT_S
        return self.stored[0].not_before_s if registered and self.stored else math.inf

    def next_frame(self, registered: bool, now_s: float) -> str | None:
        if self._in_flight and now_s < self.last_sent_s + ANSWER_TIMEOUT_S:
            return None
        if self.prompt:
            call = self.prompt.popleft()
        elif registered and self.stored and self.stored[0].not_before_s <= now_s:
            call = self.stored[0]
        else:
            self._in_flight = None
            return None
        if call.before_sending:
            call.before_sending(call.payload)
        self._in_flight, self.last_sent_s = call, now_s
        self._calls_made += 1
        return frame(CALL, str(self._calls_made), call.action, call.payload)

    def answered(self, call_id: object, answer: Payload | None, now_s: float) -> None:
        """`answer` is None for an error."""
        call = self._in_flight
        if call is None or call_id != str(self._calls_made):
            return
        self._in_flight = None
        if answer is None:
            call.errors += 1
            call.not_before_s = now_s + RETRY_S
        if self.stored and self.stored[0] is call and (answer is not None or call.errors >= MAX_ERRORS):
            self.stored.popleft()
        if answer is not None and call.on_answer:
            call.on_answer(answer, now_s)
