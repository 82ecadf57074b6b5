"""The operator's orders, as the JSON that the dashboard's page posts."""

from typing import Annotated

import msgspec

from roadwatt.config import Id
from roadwatt.messages import ClockReading, Mode


class Order(msgspec.Struct, frozen=True, tag_field="order", forbid_unknown_fields=True):
    pass


class Cap(Order, frozen=True, tag="cap"):
    device: Id
    kw: Annotated[float, msgspec.Meta(gt=0, le=1e6)]


class Close(Order, frozen=True, tag="close"):
    device: Id


class Lift(Order, frozen=True, tag="lift"):
    """Reopens a station, or ends its cap."""

    device: Id


class Note(Order, frozen=True, tag="note"):
    text: Annotated[str, msgspec.Meta(min_length=1, max_length=1000)]
    device: Id | None = None


class Switch(Order, frozen=True, tag="mode"):
    mode: Mode
    device: Id | None = None
    """None stands for every vehicle and station."""


class AskChecks(Order, frozen=True, tag="checks"):
    device: Id


class AskReplay(Order, frozen=True, tag="replay"):
    """A request for a device's recording of a span of time, for replay."""

    device: Id
    from_s: ClockReading
    to_s: ClockReading

    def __post_init__(self) -> None:
        if self.from_s >= self.to_s:
            raise ValueError("the range must end after it begins")


class Withdraw(Order, frozen=True, tag="withdraw"):
    device: Id


AnyOrder = Cap | Close | Lift | Note | Switch | AskChecks | AskReplay | Withdraw


class OrderError(Exception):
    """An order that cannot be carried out. Nothing was changed."""
