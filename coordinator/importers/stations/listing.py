"""The list of charging stations that every reader returns, whatever the file's format."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from coordinator.importers.stations.points import MAX_POINT_KW, MAX_POINTS, USUAL_KW, Points, best_outlet
from coordinator.importers.stations.strays import strays
from coordinator.importers.tables.headings import plain
from roadwatt.agent_config import is_reserved
from roadwatt.config import ID_PATTERN, MAX_NAME_CHARS
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.limits import MAX_STATIONS
from roadwatt.messages import COORDINATOR

NO_POSITION = "skipped for want of a position"
NOT_IN_SERVICE = "left out of trials and scenarios, as it is marked planned, out of service or removed"
OTHER_PLUG = "a plug that Roadwatt does not know is taken as type2 on AC and ccs2 on DC"
NO_POWER = (
    f"no power is given, so {USUAL_KW['ac']:g} kW on AC and {USUAL_KW['dc']:g} kW on DC are assumed, "
    "unless a scenario has chargers to stand in"
)

_PLAUSIBLE_KW, _PLAUSIBLE_POINTS = (1.0, 1000.0), 500
_STEM_LENGTH = 32  # leaves room in an id for a number
_PLACES_NAMED = 5
_UNACCENTED = str.maketrans({"\u0131": "i", "ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe"})


@dataclass(frozen=True, slots=True)
class ListedStation:
    """One charging station from a list, with its charge points and its grid connection."""

    id: str
    name: str
    position: Position
    points: tuple[Points, ...] = (Points(),)
    bus: int | str | None = None
    """As it was typed, so it may name its phases too."""
    limit_kw: float | None = None
    """Of all its points together."""
    floor_kw: float | None = None
    feeder: str | None = None
    """As it was typed."""
    phases: tuple[int, ...] = ()
    """The feeder's phases that its L1, L2 and L3 are on, from a column of their own."""
    unbalance_limit_a: float | None = None
    points_in_service: tuple[Points, ...] | None = None
    """Where some or all of `points` are planned, out of service or removed."""

    @property
    def shown_name(self) -> str:
        """As devices carry it; nothing if it only repeats the id."""
        return "" if self.name == self.id else self.name[:MAX_NAME_CHARS]

    @property
    def bus_with_phases(self) -> int | str | None:
        """For a three-phase model, as in `898.2.3.1`."""
        return ".".join(map(str, (self.bus, *self.phases))) if self.phases else self.bus

    @property
    def point_count(self) -> int:
        return sum(points.number for points in self.points)

    @property
    def max_kw(self) -> float:
        rating_kw = sum(points.number * points.rated().kw for points in self.points)
        return min(rating_kw, self.limit_kw or rating_kw)


@dataclass(frozen=True)
class StationList:
    """The charging stations read from one file, with notes on what was skipped or assumed."""

    format: str
    stations: list[ListedStation]
    skipped: int
    notes: list[str]

    @property
    def feeders(self) -> list[str]:
        """Those that it names, each in one of its spellings."""
        return list({plain(it.feeder): it.feeder for it in self.stations if it.feeder}.values())


def in_service(stations: Iterable[ListedStation]) -> list[ListedStation]:
    """Those at which a car can charge, with only the points that it can use. Their ids stay as they are."""
    return [
        replace(it, points=it.points_in_service, points_in_service=None) if it.points_in_service else it
        for it in stations
        if it.points_in_service != ()
    ]


class StationIds:
    """Makes ids from names: 'Café Süd' is `cafe-sud`, and a second one `cafe-sud-2`."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self._taken = {"feeder", *reserved}
        self._last_number: dict[str, int] = {}

    def new(self, name: str) -> str:
        letters = unicodedata.normalize("NFKD", name.casefold().translate(_UNACCENTED))
        words = re.findall("[a-z0-9]+", "".join(c for c in letters if not unicodedata.combining(c)))
        if words[:1] == [COORDINATOR]:  # No number after it would make it free.
            words.insert(0, "station")
        candidate = stem = "-".join(words)[:_STEM_LENGTH].rstrip("-") or "station"
        while candidate in self._taken or is_reserved(candidate):
            self._last_number[stem] = self._last_number.get(stem, 1) + 1
            candidate = f"{stem}-{self._last_number[stem]}"
        self._taken.add(candidate)
        return candidate


class Collector:
    """Builds a station list entry by entry, and notes what was skipped or assumed where."""

    def __init__(self, path: Path, unit: str) -> None:
        self.path = path
        self.at = 0
        """The number of the line or entry being read."""
        self._unit = unit
        self._stations: list[ListedStation] = []
        self._places: list[int] = []
        self._skipped = 0
        self._remarks: dict[str, list[int]] = {}
        self._source_ids: set[str] = set()

    def error(self, cause: str) -> InputError:
        return InputError(self.path, cause, f"{self._unit} {self.at}")

    def note(self, remark: str) -> None:
        places = self._remarks.setdefault(remark, [])
        if places[-1:] != [self.at]:
            places.append(self.at)

    def skip(self, remark: str) -> None:
        self._skipped += 1
        self.note(remark)

    def note_repeat(self, source_id: str) -> None:
        """A publisher's repeats are not the user's to mend, and may be separate devices."""
        if source_id in self._source_ids:
            self.note("kept, though its id is that of an earlier one")
        elif source_id:
            self._source_ids.add(source_id)

    def power_kw(self, stated: float | None) -> float | None:
        """From a publisher's field for kW, in which 0 stands for unknown."""
        if stated is not None and not 0 <= stated <= 1000 * MAX_POINT_KW:
            raise self.error(f"a power of {stated:g} cannot be; it is from 0 to {MAX_POINT_KW:,.0f} kW")
        if stated and stated > 2000:
            self.note("a power above 2,000 is taken as watts, where kW are specified")
            return stated / 1000
        return stated or None

    def one_point(self, outlets: list[Points]) -> Points:
        if len({outlet.plug for outlet in outlets}) > 1:
            self.note("a point with several plugs is taken with its strongest")
        return best_outlet(outlets or [Points()])

    def add(
        self,
        name: str,
        position: Position,
        points: Iterable[Points],
        *,
        limit_kw: float | None = None,
        bus: int | str | None = None,
        own_id: str = "",
        floor_kw: float | None = None,
        feeder: str | None = None,
        phases: tuple[int, ...] = (),
        unbalance_limit_a: float | None = None,
        is_in_service: bool = True,
        idle_points: Iterable[Points] = (),
    ) -> None:
        """`idle_points` are those among `points` that are planned, out of service or removed."""
        numbers: Counter[Points] = Counter()
        for alike in points:
            numbers[alike._replace(number=1)] += alike.number
        if not numbers:
            self.note("no count of points is given, so 1 is assumed")
            numbers[Points()] = 1
        if any(alike.kw is None for alike in numbers):
            self.note(NO_POWER)
        if any(it.kw and not _PLAUSIBLE_KW[0] <= it.kw <= _PLAUSIBLE_KW[1] for it in numbers):
            self.note("kept, though a point below 1 kW or above 1,000 kW is unlikely; check that it is in kW")
        if numbers.total() > _PLAUSIBLE_POINTS:
            self.note(f"kept, though over {_PLAUSIBLE_POINTS} points at one station are unlikely")
        if numbers.total() > MAX_POINTS:
            raise self.error(f"has more than the limit of {MAX_POINTS:,} points")
        if len(self._stations) == MAX_STATIONS:
            raise self.error(f"is past the limit of {MAX_STATIONS:,} stations; cut out the trial's area")
        grouped = tuple(alike._replace(number=number) for alike, number in numbers.items())
        printable = "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", name[:200]))
        own_id = own_id if re.match(ID_PATTERN, own_id) and not own_id.isdigit() else ""
        name = " ".join(printable.split())
        station = ListedStation(
            own_id, name, position, grouped, bus, limit_kw, floor_kw, feeder, phases, unbalance_limit_a
        )
        working = numbers.copy() if is_in_service else Counter()
        for alike in idle_points:
            working[alike._replace(number=1)] -= alike.number
        if working != numbers:
            self.note(NOT_IN_SERVICE)
            left = tuple(alike._replace(number=number) for alike, number in (+working).items())
            station = replace(station, points_in_service=left)
        if floor_kw and floor_kw > station.max_kw:
            self.note("a floor above all that the station can draw is lowered to that")
            station = replace(station, floor_kw=station.max_kw)
        self._stations.append(station)
        self._places.append(self.at)

    def stations(self) -> list[ListedStation]:
        ids = StationIds(station.id for station in self._stations)
        return [
            replace(it, id=(made := it.id or ids.new(it.name)), name=it.name or made) for it in self._stations
        ]

    def notes(self) -> list[str]:
        return [f"{remark}: {self._named(places)}" for remark, places in self._remarks.items()]

    def finish(self, file_format: str, notes: Iterable[str] = ()) -> StationList:
        if not self._stations:
            raise InputError(self.path, "; ".join(["lists no station with a position", *self.notes()]))
        for index, remark in strays([station.position for station in self._stations]):
            self.at = self._places[index]
            self.note(remark)
        return StationList(file_format, self.stations(), self._skipped, [*notes, *self.notes()])

    def _named(self, places: list[int]) -> str:
        more = f" and {len(places) - _PLACES_NAMED:,} more" if len(places) > _PLACES_NAMED else ""
        return f"{self._unit}{'s' * (len(places) > 1)} {', '.join(map(str, places[:_PLACES_NAMED]))}{more}"
