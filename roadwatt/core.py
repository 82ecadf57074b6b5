"""What a core is: it takes an event and the time, and returns actions. It does no I/O."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import msgspec

from roadwatt.messages import AnyMessage, Stamp
from roadwatt.privacy.cards import CardKey
from roadwatt.records import Alarm, Record

EARLIEST_WALL_S = 1_577_836_800.0
"""The start of 2020. A wall clock that shows less has not been set."""


class Now(NamedTuple):
    mono_s: float
    """Never steps, and means nothing outside this boot. Every duration and deadline uses it."""
    wall_s: float
    """Unix time as the device believes it. It may be 1970, and it may step."""


class Event(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """Something that happened. Events are logged for replay, so new fields go last, with defaults."""


class Action(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """Something for the world outside the core to do."""


class Core(Protocol):
    """The interface of an agent's decision logic: an event and the time go in, and actions come out."""

    @property
    def state(self) -> msgspec.Struct:
        """All that the core remembers: a core built from a copy of it decides alike."""

    def handle(self, event: Event, now: Now) -> list[Action]: ...


class Booted(Event, frozen=True):
    """The first event of every boot. Timers do not outlive a boot."""

    boot: int
    shift_s: float
    """Add it to a monotonic time that was saved in the last boot. It is a guess from the wall clock:
    good enough for a booking, never for a limit."""
    has_lost_state: bool = False
    """Its journal is damaged or cannot be written, so it may have forgotten what it was last told."""


class LinkUp(Event, frozen=True):
    """The link has come back, or leads to another coordinator. Whatever was sent before may be lost."""


class TimerFired(Event, frozen=True):
    name: str


class Received(Event, frozen=True):
    sender: str
    stamp: Stamp
    message: AnyMessage
    by_radio: bool = False
    round_trip_s: float | None = None
    """To the sender and back by radio, where that has been measured."""
    age_s: float | None = 0.0
    """Of an advert, which a broker or a relay may have kept. None if it is not known."""


class WorkDone(Event, frozen=True):
    """The base of every result of `Work`."""

    job: int


class WorkFailed(WorkDone, frozen=True):
    cause: str


class Erased(Event, frozen=True):
    """These vehicles and cards have been erased, and the core must drop what it remembers of them."""

    names: tuple[str, ...]


class Stopping(Event, frozen=True):
    """The agent is shutting down in good order, so a core can log what it has summed up so far."""


COMMON_EVENTS = (Booted, Erased, LinkUp, TimerFired, Received, WorkFailed)


class Send(Action, frozen=True):
    """Send a message. Delivery is best effort: a core that needs an answer asks again."""

    receiver: str
    message: AnyMessage


class Listen(Action, frozen=True):
    """Start or stop receiving what is sent to everyone."""

    on: bool


class SetTimer(Action, frozen=True):
    """Set a timer, replacing the one of this name. None cancels it."""

    name: str
    at_s: float | None


class Log(Action, frozen=True):
    record: Record


class Save(Action, frozen=True):
    """Put the core's state and its records on disk before any other action of this turn is carried out."""


class Work(Action, frozen=True):
    """The base of slow computations. They run beside the core, and each comes back as a `WorkDone`."""

    job: int


class Turn:
    """The handling of one event. The parts of a core read the time from it and add their actions to it."""

    __slots__ = ("actions", "mono_s", "wall_s")

    def __init__(self, now: Now) -> None:
        self.mono_s, self.wall_s = now
        self.actions: list[Action] = []

    def do(self, action: Action) -> None:
        self.actions.append(action)

    def send(self, receiver: str, message: AnyMessage) -> None:
        self.do(Send(receiver, message))

    def log(self, record: Record) -> None:
        self.do(Log(record))

    def alarm(self, name: str, text: str) -> None:
        self.log(Alarm(name, text))

    def save(self) -> None:
        self.do(Save())

    def wake_at(self, name: str, at_s: float | None) -> None:
        self.do(SetTimer(name, at_s))

    def wake_in(self, name: str, delay_s: float) -> None:
        self.wake_at(name, self.mono_s + delay_s)


@dataclass(frozen=True)
class Role:
    """How to build one kind of agent's core, for the field, the simulator and replay alike."""

    name: str
    setup_type: type[msgspec.Struct]
    """Everything that the core is built from: its settings, and the contents of the files they name."""
    state_type: type[msgspec.Struct]
    event_types: tuple[type[Event], ...]
    make_core: Callable[[Any, Any], Core]
    """From a setup, and a state or None."""
    make_worker: Callable[[Any], Callable[[Work], WorkDone]] | None = None
    """From a setup. A worker's result depends on the setup and the work alone."""
    describe: Callable[[Any], Record] | None = None
    """From a setup: what an analyst must know of the device. It is logged at each boot."""
    roams: Callable[[Any], bool] = lambda setup: False
    """From a setup: whether the device changes zones as it moves."""
    is_private: Callable[[Any, Event | None], bool] = lambda state, event: False
    """From a state, and the event that comes to it: whether they tell where a driver is who has paused the
    logging of positions. The replay log then has a gap."""
    state_to_save: Callable[[Any], msgspec.Struct] = lambda state: state
    hide_cards: Callable[[Event, CardKey], Event] | None = None
    """For a role that reads cards: the event with hashes in their place."""
    hide_saved_cards: Callable[[Any, CardKey], None] | None = None
    """The same for a saved state, in place."""
