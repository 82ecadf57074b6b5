"""What a charger's driver gives back, and its way to the core and the wire."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from roadwatt.drivers import DriverHost
from station_agent.chargers.interface import ChargerEvent


class Output(NamedTuple):
    """A driver's events for the core and frames for the charger.

    Hand over the events before sending the frames: a stop is acknowledged only once it is on disk.
    """

    events: list[ChargerEvent]
    frames: list[str]


class Courier:
    """Delivers a driver's output in order: its events to the core, then its frames to the charger."""

    def __init__(self, host: DriverHost, send: Callable[[str], None]) -> None:
        self._host, self._send = host, send
        self._outputs: deque[Output] = deque()

    def deliver(self, output: Output) -> None:
        """The core may command from inside `post`; what comes of that waits its turn."""
        self._outputs.append(output)
        if len(self._outputs) > 1:
            return
        try:
            while self._outputs:
                events, frames = self._outputs[0]
                for event in events:
                    self._host.post(event)
                for frame in frames:
                    self._send(frame)
                self._outputs.popleft()
        finally:
            self._outputs.clear()
