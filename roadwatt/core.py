"""What a core is: it takes an event and the time, and returns actions. It does no I/O."""

from typing import NamedTuple, Protocol

import msgspec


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
    @property
    def state(self) -> msgspec.Struct:
        """All that the core remembers: a core built from a copy of it decides alike."""

    def handle(self, event: Event, now: Now) -> list[Action]: ...
