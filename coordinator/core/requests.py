"""Fetches what the operator asks of a device, a part at a time, whenever the device is awake."""

import math

import msgspec

from roadwatt.core import Action, Event, Received, Turn
from roadwatt.messages import Ask, Reply, Request

ASK_AGAIN_S = 30.0


class Requested(Event, frozen=True):
    """The operator's request for data from a device.

    It replaces the device's earlier request. None only withdraws that.
    """

    device: str
    request: Request | None


class KeepReply(Action, frozen=True):
    """One part of a device's reply, to be kept for the operator.

    Parts come in order. One at offset 0 begins afresh.
    """

    device: str
    request: Request
    reply: Reply


class Fetch(msgspec.Struct):
    request: Request
    offset: int = 0
    digest: bytes = b""
    asked_s: float = -math.inf


class Requests(msgspec.Struct):
    """The operator's requests for data that their devices have not yet answered in full."""

    waiting: dict[str, Fetch] = {}

    def add(self, event: Requested) -> None:
        self.waiting.pop(event.device, None)
        if event.request:
            self.waiting[event.device] = Fetch(event.request)

    def hear(self, event: Received, turn: Turn) -> None:
        if not (fetch := self.waiting.get(event.sender)):
            return
        reply = event.message
        if isinstance(reply, Reply) and (reply.number, reply.offset) == (fetch.request.number, fetch.offset):
            if fetch.offset and reply.digest != fetch.digest:
                fetch.offset = 0  # The device has restarted, and made its answer anew.
            else:
                turn.do(KeepReply(event.sender, fetch.request, reply))
                fetch.offset, fetch.digest = reply.offset + len(reply.data), reply.digest
                if reply.is_last:
                    del self.waiting[event.sender]
                    return
        elif turn.mono_s < fetch.asked_s + ASK_AGAIN_S:
            return
        fetch.asked_s = turn.mono_s
        turn.send(event.sender, Ask(event.stamp, fetch.request, fetch.offset))
