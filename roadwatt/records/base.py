"""The base of every record."""

from typing import ClassVar

import msgspec


class Record(msgspec.Struct, frozen=True):
    kind: ClassVar[str]
    routine: ClassVar[bool] = False
    """Routine readings are the first to go when a journal is full."""
