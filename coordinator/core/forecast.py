"""The forecast of a feeder's background load, on top of which its leases must be safe."""

import math
from collections.abc import Sequence
from typing import TypeVar

import msgspec

from coordinator.grid.background import SLOTS_PER_DAY, Background
from coordinator.grid.segment_setup import SegmentSetup
from roadwatt.core import EARLIEST_WALL_S, Turn
from roadwatt.messages import FeederReading, Stamp

CLOCK_TOLERANCE_S = 10.0
DOUBT_S = 86400.0
MAX_OWN_STEPS = 8
SAME_SLOT_S = 120.0
FACTOR_STEP = 0.005
NETWORK_FACTOR_STEP = 0.025
"""Coarser, since each new level of a three-phase feeder takes many flows."""
LEAST_SHAPE_FACTOR = 0.01
CLOCK_DRIFT = 1.001
"""The most by which one device's monotonic clock outruns another's."""

T = TypeVar("T")


class Opinion(msgspec.Struct, frozen=True, array_like=True):
    """One clock's wall time, as an offset from the coordinator's monotonic clock."""

    offset_s: float
    heard_s: float


class ClocksState(msgspec.Struct):
    own: list[Opinion] = []
    stations: dict[str, Opinion] = {}
    confirmed_s: list[float] = []
    """Those of our own offsets that a station's clock has agreed with at some time."""


class TimeOfDay:
    """The possible times of day, by the clocks of the coordinator and the stations.

    The forecast goes by the hour, and a wall clock can be wrong. So every hour that our clock has claimed
    lately, or that a station's claims, is taken as possible; and until two devices agree, any hour is.
    """

    def __init__(self, state: ClocksState) -> None:
        self._state = state
        self._gather()

    def read_own(self, turn: Turn) -> None:
        own = self._state.own
        opinion = Opinion(turn.wall_s - turn.mono_s, turn.mono_s)
        if turn.wall_s < EARLIEST_WALL_S:
            return
        if own and abs(own[-1].offset_s - opinion.offset_s) <= CLOCK_TOLERANCE_S:
            own[-1] = Opinion(own[-1].offset_s, turn.mono_s)
            if len(own) == 1 or turn.mono_s - own[0].heard_s < DOUBT_S:
                return
            del own[0]
        else:
            own[:] = [*own[1 - MAX_OWN_STEPS :], opinion]
        self._gather()

    def hear(self, station: str, wall_s: float, turn: Turn) -> None:
        last, offset_s = self._state.stations.get(station), wall_s - turn.mono_s
        if wall_s >= EARLIEST_WALL_S and (last is None or abs(last.offset_s - offset_s) > CLOCK_TOLERANCE_S):
            self._state.stations[station] = Opinion(offset_s, turn.mono_s)
            self._gather()

    def likeliest_offset_s(self, turn: Turn) -> float | None:
        """That on which most devices roughly agree; among equals, our own. None if no clock is set."""
        self.read_own(turn)
        own_s = [opinion.offset_s for opinion in reversed(self._state.own)]

        def votes(offset_s: float) -> int:
            stations = sum(abs(it.offset_s - offset_s) <= SAME_SLOT_S for it in self._state.stations.values())
            return stations + any(abs(it_s - offset_s) <= SAME_SLOT_S for it_s in own_s)

        if len(self.offsets_s) == 1:
            return self.offsets_s[0]
        return max([*own_s, *self.offsets_s], key=votes, default=None)

    @property
    def trusted_offsets_s(self) -> list[float]:
        """Once a station has agreed with our clock, a step of either one changes nothing."""
        return self._state.confirmed_s or self.offsets_s

    def _gather(self) -> None:
        state = self._state
        witnesses_s = [*state.confirmed_s, *(opinion.offset_s for opinion in state.stations.values())]
        state.confirmed_s = [
            own.offset_s
            for own in state.own
            if any(abs(own.offset_s - witness_s) <= CLOCK_TOLERANCE_S for witness_s in witnesses_s)
        ]
        self.offsets_s: list[float] = [opinion.offset_s for opinion in self._state.own]
        self.is_known = False
        for opinion in self._state.stations.values():
            if any(abs(opinion.offset_s - known_s) <= CLOCK_TOLERANCE_S for known_s in self.offsets_s):
                self.is_known = True
            else:
                self.offsets_s.append(opinion.offset_s)


def sent_at_s(stamp: Stamp, last: Stamp | None, last_s: float, now_s: float) -> float:
    """On our clock. However late a message came, its sender's clock says how long after the last it left."""
    if last is None or last.boot != stamp.boot:
        return now_s
    return min(now_s, last_s + CLOCK_DRIFT * (stamp.mono_s - last.mono_s))


class ReadingState(msgspec.Struct):
    stamp: Stamp | None = None
    taken_s: float = -math.inf
    """When it was read, on our clock."""
    load_factor: float = 0.0


class Forecast:
    """A feeder's background load forecast, from its daily load profile and its last meter reading."""

    def __init__(self, setup: SegmentSetup, clocks: TimeOfDay, state: ReadingState) -> None:
        self._setup, self._clocks, self.reading = setup, clocks, state
        load, self._shape_factors = setup.daily_load, setup.shape_factors()
        self._steepest_rise = max(load[step] - load[step - 1] for step in range(len(load)))

    def take(self, stamp: Stamp, reading: FeederReading, now_s: float) -> None:
        feeder = self._setup.model
        if stamp.is_before(self.reading.stamp) or feeder is None or feeder.load_kw <= 0:
            return
        state = self.reading
        state.stamp, state.taken_s = stamp, sent_at_s(stamp, state.stamp, state.taken_s, now_s)
        state.load_factor = reading.other_load_kw / feeder.load_kw

    def background(self, from_s: float, to_s: float) -> Background:
        """The load to allow for between two monotonic times, by each clock that may be right."""
        offsets_s: Sequence[float | None] = self._clocks.offsets_s if self._clocks.is_known else [None]
        each = [self._by_clock(offset_s, from_s, to_s) for offset_s in offsets_s]
        if self._setup.network is None:
            if len(each) == 1:
                return each[0]
            return Background.flat(max(background.peak_factor for background in each))
        return Background(tuple(dict.fromkeys(level for background in each for level in background.levels)))

    def _by_clock(self, offset_s: float | None, from_s: float, to_s: float) -> Background:
        """Without an offset, any hour is possible."""
        setup, from_s, to_s = self._setup, from_s - CLOCK_TOLERANCE_S, to_s + CLOCK_TOLERANCE_S
        if setup.network is None:
            factor = max(self._at(setup.daily_load, offset_s, from_s, to_s))
            return Background.flat(factor + self._excess(offset_s, FACTOR_STEP))
        forecast = setup.background(self._at(range(SLOTS_PER_DAY), offset_s, from_s, to_s))
        return forecast.raised(self._excess(offset_s, NETWORK_FACTOR_STEP))

    def _excess(self, offset_s: float | None, step: float) -> float:
        """Of the last reading over its forecast; in steps, or a wavering meter would change every lease."""
        reading, daily_load, at_s = self.reading, self._setup.daily_load, self.reading.taken_s
        if reading.stamp is None:
            return 0.0
        if offset_s is None:
            shape_factor, forecast = max(self._shape_factors), max(daily_load) - self._steepest_rise
        else:
            shape_factor, forecast = (
                min(self._at(it, offset_s, at_s, at_s)) for it in (self._shape_factors, daily_load)
            )
        excess = reading.load_factor / max(LEAST_SHAPE_FACTOR, shape_factor) - forecast
        return max(0, math.ceil(excess / step - 1e-6)) * step

    def _at(self, series: Sequence[T], offset_s: float | None, from_s: float, to_s: float) -> Sequence[T]:
        """The values that this clock puts between the two times."""
        return series if offset_s is None else self._setup.during(series, from_s + offset_s, to_s + offset_s)
