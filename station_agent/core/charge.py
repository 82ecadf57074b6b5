"""What the station knows of one charge."""

import math
from typing import NamedTuple

import msgspec

from roadwatt.phases import NOTHING, Phases
from station_agent.core.balance import Balance
from station_agent.core.slot_energy import SlotEnergy

SILENT_AFTER_GAPS = 3
LONGEST_GAP_S = 300.0
REGISTER_WINDOW_S, REGISTER_MARGIN = 15.0, 1.03
REGISTER_STALE_S = 75.0
NO_POWER_KW = 0.2
"""A car that has finished may still draw this much."""


class Response(NamedTuple):
    """What a car drew under a limit that it had time to follow, both in the unit of the limit."""

    limit_kw: float
    used_kw: float
    at_s: float


class RegisterWatch(NamedTuple):
    """For a charger that reports no power: its register at a time, and its limit ever since."""

    kwh: float
    at_s: float
    limit_kw: float


class Obedience(msgspec.Struct):
    last: Response | None = None
    excess_loads: Phases = NOTHING
    """What it really takes for each kW of its limit, where that is more than it should."""
    excess_until_s: float = -math.inf
    ceiling_kw: float = math.inf
    """A limit below the one that it passed, until it shows whether it follows."""
    has_followed: bool = False
    register: RegisterWatch | None = None
    pauses: int = 0
    paused_until_s: float = -math.inf
    replaced: list[tuple[float, float]] = []
    """Its last limits in kW, each with the time at which it was replaced."""
    is_slow: bool = False
    """It has needed more than the ramp time to follow a cut."""


class Probing(msgspec.Struct):
    last: Response | None = None
    uptake: float = 1.0
    """The share of any offer that the car takes. It is below 1 for a car that keeps a margin."""
    began_s: float = -math.inf
    due_s: float = math.inf
    count: int = 0
    """Of the offers in a row that the car did not take."""
    is_starting: bool = False
    """It drew nothing, and is now offered power again."""
    drew_at_kw: float = math.inf
    """The lowest offer on which it has charged."""
    stalled_at_kw: float = 0.0
    """An offer on which it did not start, or stopped when it was cut to it."""
    min_kw: float = 0.0
    """What it has shown that it needs, if that is more than 6 A."""
    register_moved_s: float = -math.inf
    register_read_s: float = -math.inf
    least_kw: float = 0.0
    least_since_s: float = -math.inf
    """It has been offered at least `least_kw` since then, however often its limit has changed."""
    read_kw: float = 0.0
    """The limit that it used up at its last reading."""


class PhaseSnapshot(NamedTuple):
    """One car's currents beside the site meter's, each times the nominal voltage."""

    at_s: float
    own_kw: tuple[float, ...]
    """On its charger's own L1, L2 and L3."""
    metered_kw: tuple[float, ...]
    cars_kw: dict[str, tuple[float, float]]
    """By charge, unless it uses all three phases: its offer on a phase, and the size of its unbalance."""


class PhaseTrace(msgspec.Struct):
    """What the site meter has shown of the phases that one charge is on."""

    last: PhaseSnapshot | None = None
    compared_s: float = -math.inf
    is_confirmed: bool = False
    """The meter has shown this car on the phases where the station counts it."""
    tests: int = 0
    test_kw: float = math.inf
    """While its limit is lowered to make a step that the meter can show."""
    test_ends_s: float = -math.inf


class RegisterPower(msgspec.Struct):
    """The power that an energy register shows, for a charger that reports none."""

    most_kw: float = math.inf
    from_s: float = -math.inf
    """The start of the time that `most_kw` is of."""
    kwh: float | None = None
    moved_s: float = -math.inf
    step_kwh: float = 0.1
    """By which it last moved."""

    def mean_kw(self, now_s: float) -> float | None:
        """Between its last two moves. None once it has stood still, or has not been read for long."""
        is_moving = self.from_s < self.moved_s and now_s <= self.moved_s + REGISTER_STALE_S
        return self.most_kw / REGISTER_MARGIN if is_moving and self.most_kw < math.inf else None

    def read(self, meter_kwh: float, at_s: float) -> None:
        elapsed_s = at_s - self.moved_s
        if self.kwh is None or meter_kwh < self.kwh:
            self.kwh, self.moved_s = meter_kwh, at_s
        elif elapsed_s >= REGISTER_WINDOW_S:
            moved_kwh = meter_kwh - self.kwh
            # One that stands still may be about to move.
            most_kw = (
                REGISTER_MARGIN * 3600 * (moved_kwh or (self.step_kwh if meter_kwh % 1 else 1.0)) / elapsed_s
            )
            if moved_kwh:
                self.most_kw, self.from_s, self.kwh, self.moved_s = most_kw, self.moved_s, meter_kwh, at_s
                self.step_kwh = moved_kwh
            elif most_kw < self.most_kw:
                self.most_kw, self.from_s = most_kw, self.moved_s


class Charge(msgspec.Struct):
    """One transaction at one point, with its readings and what they have shown of the car."""

    id: str
    point: str
    id_tag: str | None
    started_s: float
    first_kwh: float | None
    last_kwh: float | None
    appetite_kw: float
    """The limit that the car would use up."""
    power_kw: float | None = None
    overdraw_kw: float = 0.0
    """What it draws while its limit is 0."""
    is_disobedient: bool = False
    stop_again_at_s: float = -math.inf
    booking: str | None = None
    vehicle: str | None = None
    ended_s: float | None = None
    phase_kw: tuple[float, ...] = ()
    """On the site's L1, L2 and L3 at the nominal voltage, where the charger reports its currents."""

    enough_kwh: float = math.inf
    """From here on, its power may go to cars that still need some before they leave."""
    metered_s: float = -math.inf
    gap_s: float = 0.0
    """Between its last two readings. Some chargers keep to a longer interval than they are asked for."""
    lowest_limit_kw: float = math.inf
    """Since its last reading. A limit that was lowered and raised again leaves that reading in doubt."""
    supplies: bool = False
    exported_kwh: float = 0.0
    export_read_s: float = -math.inf
    """When `exported_kwh` was last known. Nothing is exported while that is long ago."""

    used_phases: tuple[bool, ...] = (False, False, False)
    """Of the site's three, those on which it has ever drawn."""
    phase_readings: int = 0
    """Those that showed which phases it uses."""
    drawn_kwh: float = 0.0
    """By its power readings. It is a check on the register, and is never billed."""
    called_free_s: float | None = None
    """When its point was said to be free, although power was flowing."""
    other_id: str | None = None
    """The last reading at its point named this transaction instead."""
    obedience: Obedience = msgspec.field(default_factory=Obedience)
    probing: Probing = msgspec.field(default_factory=Probing)
    age_s: float = 0.0
    """Of its last reading, when that came."""
    register: RegisterPower = msgspec.field(default_factory=RegisterPower)
    phase_trace: PhaseTrace = msgspec.field(default_factory=PhaseTrace)
    balance: Balance = msgspec.field(default_factory=Balance)
    slot_energy: SlotEnergy | None = None
    """From its first reading at dated prices."""
    price_limit_kw: float = math.inf
    """While it waits for a lower price: 0, or its share of the site's own surplus."""
    shown_kw: float = 0.0
    """What it draws when it does not wait; 0 until that has been seen."""
    unlimited_since_s: float = math.inf
    """Since when it has drawn power without waiting."""
    resumed_s: float = -math.inf
    charged_after_s: float | None = None
    """From its start to its last reading with power."""
    has_refused_stop: bool = False
    refusal: tuple[float, str] | None = None
    """Of a limit, until its alarm is raised: when, and the alarm's text."""
    inlet_kw: float = math.inf
    """The most that its car takes on DC, by its booking. On AC only the meter can tell."""

    def metered(self, power_kw: float, now_s: float) -> None:
        self.gap_s = min(now_s - self.metered_s, LONGEST_GAP_S)
        if abs(power_kw) > NO_POWER_KW:
            self.charged_after_s = now_s - self.started_s
        if self.power_kw is not None:
            self.drawn_kwh += max(0.0, min(power_kw, self.power_kw)) * self.gap_s / 3600
        self.power_kw, self.metered_s, self.lowest_limit_kw = power_kw, now_s, math.inf

    def rebooted(self, shift_s: float) -> None:
        self.started_s += shift_s
        self.power_kw, self.stop_again_at_s, self.metered_s = None, -math.inf, -math.inf
        self.export_read_s, self.called_free_s = -math.inf, None
        self.obedience, self.probing = Obedience(), Probing(due_s=-math.inf)
        self.register, self.unlimited_since_s, self.resumed_s = RegisterPower(), math.inf, -math.inf
        self.phase_trace = PhaseTrace(is_confirmed=self.phase_trace.is_confirmed)

    @property
    def taken_s(self) -> float:
        """When its last reading was taken."""
        return self.metered_s - self.age_s

    def recent_kw(self, now_s: float, max_age_s: float) -> float | None:
        return self.power_kw if now_s - self.metered_s <= max_age_s else None

    def reported_kw(self, now_s: float, interval_s: float) -> float | None:
        """None once it has fallen silent."""
        return self.recent_kw(now_s, SILENT_AFTER_GAPS * max(interval_s, self.gap_s))

    def register_kw(self, now_s: float) -> float | None:
        """Its power by the energy register alone. One that counts single Wh and stands still shows 0."""
        register = self.register
        if (mean_kw := register.mean_kw(now_s)) is not None or register.kwh is None:
            return mean_kw
        is_still = register.from_s == register.moved_s and round(register.kwh, 1) != register.kwh
        return 0.0 if is_still and now_s <= self.probing.register_read_s + REGISTER_STALE_S else None

    @property
    def is_waiting(self) -> bool:
        """For a lower price."""
        return self.price_limit_kw < math.inf

    @property
    def wanted_kw(self) -> float:
        return min(self.appetite_kw, self.inlet_kw, self.price_limit_kw)

    @property
    def has_enough(self) -> bool:
        return self.enough_kwh < math.inf and (self.energy_kwh or 0.0) >= self.enough_kwh

    @property
    def energy_kwh(self) -> float | None:
        if self.first_kwh is None or self.last_kwh is None or self.last_kwh < self.first_kwh:
            return None
        return round(self.last_kwh - self.first_kwh - self.exported_kwh, 3)
