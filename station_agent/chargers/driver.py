"""The OCPP driver of one charger, without I/O: text frames and commands in, events and text frames out."""

import re
from collections import deque
from collections.abc import Callable

from ocpp import exceptions, messages

from roadwatt.core import Now
from station_agent.chargers.dialect import Dialect, Exchange, Outcome
from station_agent.chargers.interface import (
    MAX_QUEUED_COMMANDS,
    NO_ANSWER,
    AllowBookedTags,
    AnyCommand,
    ChargerCommand,
    ChargerConfig,
    ChargerLost,
    ChargerReady,
    CommandAnswered,
)
from station_agent.chargers.limits import Limiter
from station_agent.chargers.ocpp2 import Ocpp21, Ocpp201
from station_agent.chargers.ocpp16 import Ocpp16
from station_agent.chargers.output import Output
from station_agent.chargers.procedures import Procedures
from station_agent.chargers.settings import Access
from station_agent.chargers.tracker import Tracker
from station_agent.chargers.values import Payload, table, text

DIALECTS: dict[str, type[Ocpp16 | Ocpp201]] = {"ocpp2.1": Ocpp21, "ocpp2.0.1": Ocpp201, "ocpp1.6": Ocpp16}
"""By WebSocket subprotocol, the preferred one first."""

_OPEN_TO_ANYONE = Access()
_START_OF_A_CALL = re.compile(r'\s*\[\s*2\s*,\s*"([^"\\]{1,64})"')


class OcppDriver:
    """The central system's (CSMS) side of OCPP for one charger, without I/O."""

    def __init__(
        self,
        config: ChargerConfig,
        meter_interval_s: int = 5,
        access: Access = _OPEN_TO_ANYONE,
        procedures: Callable[[Tracker, int, Callable[[], Now]], Procedures] = Procedures,
    ) -> None:
        self.config = config
        self.has_spoken = False
        """On this connection."""
        self._now = Now(0.0, 0.0)
        self.tracker = Tracker(config, access)
        self._procedures = procedures(self.tracker, meter_interval_s, lambda: self._now)
        self._dialect: Dialect | None = None
        self._conversation: Exchange[None] | None = None
        self._limiter: Limiter | None = None
        self._commands: deque[AnyCommand] = deque()
        self._frames: list[str] = []
        self._calls_made = 0
        self._call_in_flight: str | None = None
        self._has_answered = self._call_is_optional = False

    @property
    def awaiting_answer(self) -> bool:
        return self._call_in_flight is not None

    @property
    def call_in_flight(self) -> str | None:
        """Its id. A time-out starts afresh whenever this changes."""
        return self._call_in_flight

    @property
    def has_booted(self) -> bool:
        return self.tracker.nameplate is not None

    def connected(self, subprotocol: str, now: Now) -> Output:
        self._now = now
        self.has_spoken = False
        self._dialect = DIALECTS[subprotocol](self.tracker)
        self.tracker.clock.doubt()
        self._start_over(self._dialect)
        return self._output()

    def disconnected(self, now: Now) -> Output:
        self._abandon()
        self._dialect = None
        return self._output()

    def set_up_again(self, now: Now) -> Output:
        self._now = now
        if self._dialect:
            self.tracker.clock.doubt()
            self._start_over(self._dialect)
        return self._output()

    def timed_out(self, now: Now) -> Output:
        """A command without an answer may have been applied, so to the core it is a lost link."""
        self._now = now
        if self._dialect and self.awaiting_answer:
            is_setting_up = self._has_answered and not self.tracker.ready
            if is_setting_up or (self._call_is_optional and self.has_spoken):
                self._resume({"status": NO_ANSWER})  # a step that this charger ignores
            else:
                self._start_over(self._dialect)
        return self._output()

    def probe(self, now: Now) -> Output:
        """Get a silent charger to say something."""
        self._now = now
        if self._dialect and self._limiter and self._conversation is None:
            setting = self._dialect.read_settings([self._dialect.names.meter_interval])
            self._begin(self._work_off_commands(self._dialect, self._limiter, first=setting))
        return self._output()

    def command(self, command: ChargerCommand, now: Now) -> Output:
        assert isinstance(command, AnyCommand)
        self._now = now
        if isinstance(command, AllowBookedTags):
            self.tracker.booked_tags = frozenset(tag.upper() for tag in command.id_tags)
        if self._dialect and len(self._commands) >= MAX_QUEUED_COMMANDS:
            self._start_over(self._dialect)  # refusing just the newest would answer out of order
        if self._dialect and self._limiter:
            self._commands.append(command)
            if self._conversation is None:
                self._begin(self._work_off_commands(self._dialect, self._limiter))
        else:
            refusal = "" if isinstance(command, AllowBookedTags) else "the charger is not ready"
            self._answer(command, Outcome(refusal))
        return self._output()

    def received(self, frame: str, now: Now) -> Output:
        self._now = now
        if self._dialect is None:
            return self._output()
        self.has_spoken = True
        try:
            message = messages.unpack(frame)
        except (exceptions.OCPPError, RecursionError, ValueError):
            if call := _START_OF_A_CALL.match(frame):
                self._refuse(call[1], exceptions.ProtocolError("The call cannot be read"))
            return self._output()
        return self.take(message, now)

    def take(self, message: messages.Call | messages.CallResult | messages.CallError, now: Now) -> Output:
        """A frame that has been read already. To a call, the first frame of the output is the answer."""
        assert self._dialect
        self._now, self.has_spoken = now, True
        if isinstance(message, messages.Call):
            self._serve(message, self._dialect, now)
        elif self.awaiting_answer and message.unique_id == self._call_in_flight:
            self._has_answered = True
            failed = isinstance(message, messages.CallError)
            self._resume(
                {"status": f"error {text(message.error_code)}"} if failed else table(message.payload)
            )
        if self._conversation is None and (limiter := self._limiter) and not self._procedures.is_released:
            if limiter.needs_redating:
                self._begin(self._work_off_commands(self._dialect, limiter, first=limiter.redate()))
            elif limiter.needs_review():
                self._begin(self._work_off_commands(self._dialect, limiter, first=limiter.review()))
        return self._output()

    def _serve(self, call: messages.Call, dialect: Dialect, now: Now) -> None:
        handler = dialect.handlers.get(str(call.action))
        try:
            if handler is None:
                raise exceptions.NotImplementedError("This action is not served")
            answer = handler(table(call.payload), now)
        except exceptions.OCPPError as error:
            self._refuse(call.unique_id, error)
            return
        self._frames.append(messages.CallResult(call.unique_id, answer).to_json())
        if call.action == "BootNotification":
            self._start_over(dialect)

    def _refuse(self, call_id: str, error: exceptions.OCPPError) -> None:
        self._frames.append(messages.CallError(call_id, error.code, error.description, {}).to_json())

    def _abandon(self) -> None:
        if self.tracker.ready:
            self.tracker.events.append(ChargerLost(self.config.id))
        self.tracker.ready = self._has_answered = False
        self._conversation = self._limiter = self._call_in_flight = None
        self._commands.clear()

    def _start_over(self, dialect: Dialect) -> None:
        self._abandon()
        self._begin(self._set_up(dialect))

    def _set_up(self, dialect: Dialect) -> Exchange[None]:
        self._limiter = yield from self._procedures.set_up(dialect)
        self.tracker.ready = True
        self.tracker.events.append(ChargerReady(self.config.id, dialect.two_way))

    def _work_off_commands(
        self, dialect: Dialect, limiter: Limiter, first: Exchange[object] | None = None
    ) -> Exchange[None]:
        if first:
            yield from first
        while self._commands:
            command = self._commands.popleft()
            self._answer(command, (yield from self._procedures.carry_out(command, dialect, limiter)))

    def _answer(self, command: AnyCommand, outcome: Outcome) -> None:
        self.tracker.events.append(CommandAnswered(self.config.id, command, not outcome.refusal, *outcome))

    def _begin(self, conversation: Exchange[None]) -> None:
        self._conversation = conversation
        self._resume(None)

    def _resume(self, answer: Payload | None) -> None:
        assert self._conversation
        try:
            request = next(self._conversation) if answer is None else self._conversation.send(answer)
        except StopIteration:
            self._conversation = self._call_in_flight = None
            return
        self._calls_made += 1
        self._call_in_flight, self._call_is_optional = f"rw-{self._calls_made}", request.is_optional
        self._frames.append(messages.Call(self._call_in_flight, request.action, request.payload).to_json())

    def _output(self) -> Output:
        output = Output(self.tracker.events, self._frames)
        self.tracker.events, self._frames = [], []
        return output
