"""Runs the sensors, and polling if it is switched on, on the agent's clock."""

from collections.abc import Callable

from obu_agent.drivers.input_device import Fail
from obu_agent.input_config import CanConfig
from obu_agent.profiles import Profile
from obu_agent.profiles.sources import Polled
from obu_agent.sensors import Fix, Sensors, SocRead
from obu_agent.sensors.charge import ChargeDecoder
from obu_agent.sensors.frames import CanFrame
from obu_agent.sensors.polling import PollingPolicy
from roadwatt.core import Event
from roadwatt.drivers import DriverHost


class Readings:
    """Turns CAN frames and GNSS fixes into the core's readings, and polls the car when that is due."""

    def __init__(
        self,
        profile: Profile,
        config: CanConfig,
        host: DriverHost,
        tap: Callable[[CanFrame], None] | None = None,
    ) -> None:
        self._host, self._tap = host, tap
        self._decoder = ChargeDecoder(profile)
        self._sensors = Sensors()
        self.can_ids = None if tap else self._decoder.can_ids
        """Those that are wanted; None for all."""
        self.polls = config.may_send(profile)
        self._policy = PollingPolicy(config.poll_interval_s, host.now().mono_s)
        self._bus: tuple[Callable[[Polled], None], Fail] | None = None
        self._turn = 0
        self._flush_timer, self._poll_timer = _Timer(host, self._flush), _Timer(host, self._poll)

    def bus_opened(self, ask: Callable[[Polled], None], fail: Fail) -> None:
        if self.polls:
            self._bus = (ask, fail)
            self._poll()

    def bus_closed(self) -> None:
        self._bus = None
        self._poll_timer.cancel()

    def on_frame(self, frame: CanFrame) -> None:
        if self._tap:
            self._tap(frame)
        mono_s = self._host.now().mono_s
        if (pct := self._decoder.decode(frame, mono_s)) is not None:
            self._post(self._sensors.soc(pct, mono_s), mono_s)

    def on_fix(self, fix: Fix) -> None:
        mono_s = self._host.now().mono_s
        self._policy.fix(fix, mono_s)
        self._post(self._sensors.fix(fix, mono_s), mono_s)

    def close(self) -> None:
        self._flush_timer.cancel()

    def _flush(self) -> None:
        mono_s = self._host.now().mono_s
        self._post(self._sensors.flush(mono_s), mono_s)

    def _poll(self) -> None:
        mono_s = self._host.now().mono_s
        due_s = self._policy.due_s(mono_s)
        if self._bus and due_s is not None and due_s <= mono_s:
            self._policy.asked(mono_s)
            # In turn, until the best one answers; then that is the only one left.
            if sources := self._decoder.worth_asking(mono_s):
                ask, fail = self._bus
                source = sources[self._turn % len(sources)]
                self._turn = (self._turn + 1) % len(sources)
                try:
                    ask(source)
                except OSError as error:
                    fail(error)
        self._post([], mono_s)

    def _post(self, events: list[Event], mono_s: float) -> None:
        for event in events:
            if isinstance(event, SocRead):
                self._policy.soc(event.soc_pct, mono_s)
            self._host.post(event)
        self._flush_timer.no_later_than(self._sensors.due_s)
        if self._bus:
            self._poll_timer.no_later_than(self._policy.due_s(mono_s))


class _Timer:
    """Set again only when it must fire sooner, so that a stream of readings causes no churn."""

    def __init__(self, host: DriverHost, callback: Callable[[], None]) -> None:
        self._host, self._callback = host, callback
        self._pending: tuple[float, Callable[[], None]] | None = None

    def no_later_than(self, mono_s: float | None) -> None:
        if mono_s is not None and (self._pending is None or mono_s < self._pending[0]):
            self.cancel()
            self._pending = (mono_s, self._host.call_at(mono_s, self._fire))

    def cancel(self) -> None:
        if self._pending:
            self._pending[1]()
            self._pending = None

    def _fire(self) -> None:
        self._pending = None
        self._callback()
