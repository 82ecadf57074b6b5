"""Any CAN interface that python-can knows."""

import contextlib
import select
from collections.abc import Iterator

import can

from obu_agent.drivers.input_device import Fail
from obu_agent.drivers.readings import Readings
from obu_agent.input_config import CanConfig
from obu_agent.sensors.frames import CanFrame
from obu_agent.sensors.requests import Requester

MAX_FRAMES_PER_READ = 4096
SEND_WAIT_S = 0.05
SOCKETCAN_BUS_OFF = 0x40


class PythonCanBus:
    """The car's CAN bus, through SocketCAN or another interface of python-can."""

    def __init__(self, config: CanConfig, bitrate: int, readings: Readings) -> None:
        self.name = f"the CAN interface {config.interface} {config.channel}"
        self._config, self._bitrate, self._readings = config, bitrate, readings
        self._can_ids, self._requester = readings.can_ids, Requester()
        self._is_socketcan = config.interface == "socketcan"
        self._bus: can.BusABC | None = None

    def open(self) -> None:
        config, options = self._config, dict(self._config.options)
        if self._is_socketcan and self._can_ids is not None:  # the kernel drops the rest for free
            filters = [{"can_id": can_id, "can_mask": 0x1FFFFFFF} for can_id in self._can_ids]
            options.setdefault("can_filters", filters)
        with _failures_as_os_errors():
            self._bus = can.Bus(
                config.channel, config.interface, ignore_config=True, bitrate=self._bitrate, **options
            )

    def fileno(self) -> int | None:
        """Some others have one too, but wait for the next frame even when `recv` is told not to."""
        return self._open_bus().fileno() if self._is_socketcan else None

    def start(self, fail: Fail) -> None:
        self._readings.bus_opened(lambda source: self._send(self._requester.request(source)), fail)

    def read(self, wait_s: float) -> list[CanFrame]:
        bus = self._open_bus()
        frames: list[CanFrame] = []
        with _failures_as_os_errors():
            for _ in range(MAX_FRAMES_PER_READ if self._is_socketcan else 1):
                if (message := bus.recv(wait_s)) is None:
                    if not self._is_socketcan and _has_hung_up(bus):
                        raise OSError("it was disconnected")
                    break
                if message.is_error_frame:
                    if self._is_socketcan and message.arbitration_id & SOCKETCAN_BUS_OFF:
                        raise OSError("the bus is off")
                elif not message.is_remote_frame and (
                    self._can_ids is None or message.arbitration_id in self._can_ids
                ):
                    frames.append(
                        CanFrame(message.arbitration_id, bytes(message.data), message.is_extended_id)
                    )
        return frames

    def handle(self, received: list[CanFrame]) -> bool:
        for frame in received:
            if reaction := self._requester.reaction(frame):
                self._send(reaction)
            self._readings.on_frame(frame)
        return True

    def stop(self) -> None:
        self._readings.bus_closed()

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with _failures_as_os_errors():
                bus.shutdown()

    def _send(self, frame: CanFrame) -> None:
        message = can.Message(arbitration_id=frame.can_id, data=frame.data, is_extended_id=frame.extended)
        with _failures_as_os_errors():
            self._open_bus().send(message, SEND_WAIT_S)

    def _open_bus(self) -> can.BusABC:
        if self._bus is None:
            raise OSError("it is closed")
        return self._bus


def _has_hung_up(bus: can.BusABC) -> bool:
    """The `seeedstudio` interface takes a port that is gone for a quiet one."""
    poller = select.poll()
    with contextlib.suppress(NotImplementedError, can.CanError, ValueError):  # it has no descriptor
        poller.register(bus.fileno(), select.POLLHUP)
    return bool(poller.poll(0))


@contextlib.contextmanager
def _failures_as_os_errors() -> Iterator[None]:
    """Each maker's backend fails with exceptions of its own."""
    try:
        yield
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from error
