"""Keeps the fallback current across power cuts."""

# MicroPython has no pathlib.
# ruff: noqa: PTH104, PTH123

import os

from frames import seal, unseal

FILE = "fallback"
DRAFT = "fallback.new"


def load() -> int:
    """A file that is missing or damaged allows no current."""
    try:
        with open(FILE, "rb") as file:
            return int(unseal(file.read(32))[0])
    except (OSError, IndexError, ValueError):
        return 0


def store(current_da: int) -> bool:
    try:
        with open(DRAFT, "wb") as file:
            file.write(seal([current_da]))
        os.rename(DRAFT, FILE)
    except OSError:
        return False
    return True
