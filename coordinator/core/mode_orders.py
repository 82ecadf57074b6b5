"""The operator's orders to observe or to be active. Each waits for its device, until that confirms it."""

import msgspec

from roadwatt.core import Event, Received, Turn
from roadwatt.messages import Mode, ModeTaken, SetMode


class ModeOrdered(Event, frozen=True):
    """The operator's order that a device observe or be active. None withdraws the order."""

    device: str
    mode: Mode | None


class ModeOrders(msgspec.Struct):
    """The mode orders that their devices have not yet confirmed."""

    waiting: dict[str, tuple[int, Mode]] = {}
    """By device, the order's number and its mode."""
    count: int = 0

    def add(self, order: ModeOrdered) -> None:
        if order.mode is None:
            self.waiting.pop(order.device, None)
        else:
            self.count += 1
            self.waiting[order.device] = self.count, order.mode

    def hear(self, event: Received, turn: Turn) -> None:
        """An order must answer a fresh message of its device."""
        if order := self.waiting.get(event.sender):
            if event.message == ModeTaken(order[0]):
                del self.waiting[event.sender]
            else:
                turn.send(event.sender, SetMode(event.stamp, *order))
