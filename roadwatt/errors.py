"""The two errors that users see: one line on standard error, and no traceback."""

from pathlib import Path


class InputError(Exception):
    """A user's file or argument is wrong. Exit status 2."""

    def __init__(self, source: Path | str, cause: str, place: str | None = None) -> None:
        super().__init__(source, cause, place)
        self.source, self.cause, self.place = source, cause, place

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.source, self.place, self.cause) if part)


class RunError(Exception):
    """The input was fine, but the run could not go on. Exit status 1."""
