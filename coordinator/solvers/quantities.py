"""Field types and checks of the solvers' inputs."""

from collections.abc import Collection, Iterable, Iterator
from typing import Annotated

import msgspec

from roadwatt.config import suggest

LARGEST = 1e9  # beyond this, the tolerances of a solver mean nothing

Amount = Annotated[float, msgspec.Meta(ge=0, le=LARGEST)]
PositiveAmount = Annotated[float, msgspec.Meta(gt=0, le=LARGEST)]
Count = Annotated[int, msgspec.Meta(ge=0, le=int(LARGEST))]
Name = Annotated[str, msgspec.Meta(min_length=1)]

# Where in a problem something is wrong, and why.
Fault = tuple[str, str]


def repeated_ids(place: str, ids: Iterable[str]) -> Iterator[Fault]:
    seen: set[str] = set()
    for index, name in enumerate(ids):
        if name in seen:
            yield f"{place}[{index}].id", f"{name!r} is listed twice"
        seen.add(name)


def unknown_ids(place: str, ids: Iterable[str], known: Collection[str], what: str) -> Iterator[Fault]:
    for name in ids:
        if name not in known:
            yield place, f"unknown {what} {name!r}; {suggest(name, known)}"
