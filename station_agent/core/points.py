"""The station's chargers and their points: what each is doing, and what it must be counted at."""

import math
from dataclasses import dataclass, field
from typing import Literal

import msgspec

from roadwatt.messages import V2gJob
from roadwatt.phases import ANY_CAR, BALANCED, NO_LINES, ON_PHASE, Phases
from station_agent.chargers.interface import ChargerConfig
from station_agent.chargers.settings import RateUnit
from station_agent.core.active_profiles import ActiveProfiles, Hold
from station_agent.core.charge import Charge
from station_agent.core.loads import at_voltage, of_car, on_unknown_phase
from station_agent.core.mains import Mains

TRAFFIC_MEMORY_S = 3600.0
SERVICE_MEMORY = 0.8
# Some cars begin on one phase and add the others.
READINGS_TO_TRUST_PHASES = 3


def is_among(id_tag: str | None, id_tags: tuple[str, ...]) -> bool:
    """OCPP compares tags in any case."""
    return id_tag is not None and id_tag.upper() in map(str.upper, id_tags)


class Traffic(msgspec.Struct, array_like=True):
    """One point's recent arrivals and stays.

    Older charges fade from the counts.
    """

    arrivals: float = 0.0
    counted_s: float = 0.0
    served: float = 0.0
    service_s: float = 0.0

    def arrivals_per_h(self, now_s: float) -> float:
        fading = math.exp(min(0.0, self.counted_s - now_s) / TRAFFIC_MEMORY_S)
        return self.arrivals * fading * 3600 / TRAFFIC_MEMORY_S

    def arrive(self, now_s: float) -> None:
        self.arrivals, self.counted_s = self.arrivals_per_h(now_s) * TRAFFIC_MEMORY_S / 3600 + 1, now_s

    def leave(self, duration_s: float) -> None:
        self.served = SERVICE_MEMORY * self.served + 1
        self.service_s = SERVICE_MEMORY * self.service_s + duration_s


class V2gBooking(msgspec.Struct):
    """A point that is held for a seller or a truck to discharge at."""

    vehicle: str
    v2g_job: V2gJob = msgspec.field(name="errand")
    id_tags: tuple[str, ...]
    power_kw: float
    energy_kwh: float
    start_s: float
    latest_s: float
    charge: str | None = None
    is_retiring: bool = False
    stop_at_s: float | None = None
    """Once this is set, its power is no longer counted on."""
    unmetered_since_s: float | None = None
    """While it is paused for want of the export register."""

    @property
    def stands_by(self) -> bool:
        return self.v2g_job.task == "stand_by"

    @property
    def end_s(self) -> float:
        return self.start_s + self.v2g_job.stay_s

    def leave(self, at_s: float) -> None:
        self.is_retiring = False
        self.stop_at_s = at_s if self.stop_at_s is None else self.stop_at_s


class Stray(msgspec.Struct):
    """Power at a point that has no transaction."""

    first_s: float
    seen_s: float
    power_kw: float = 0.0
    used_kw: float = 0.0
    """The limit that it would use up."""
    is_confirmed: bool = False
    is_metered: bool = True
    """Otherwise only the charger's status tells of it."""


class PointState(msgspec.Struct):
    limit: ActiveProfiles
    status: Literal["free", "occupied", "faulted"] = "free"
    charge: Charge | None = None
    distrusted_until_s: float = -math.inf
    traffic: Traffic = msgspec.field(default_factory=Traffic)
    v2g_booking: V2gBooking | None = msgspec.field(default=None, name="visit")
    is_suspended: bool = False
    """The charger says that the car takes nothing, of its own accord."""
    stray: Stray | None = None
    backend_limit_kw: float = math.inf
    """The most that the charger's backend lets a car have."""
    is_reserved_by_backend: bool = False


class ChargerState(msgspec.Struct):
    default: ActiveProfiles
    points: list[PointState]
    is_ready: bool = False
    knows_two_way: bool = True
    """Whether its protocol has discharge and battery swap. The config is believed until it connects."""
    originals: dict[str, str] = {}
    """Its own settings as they were before we changed them."""
    unit: RateUnit | None = None
    """In which it last took a limit."""
    holds_zero: bool | None = None
    """Whether a default of 0 comes into force. Some chargers make 6 A of it. None until it has been tried."""
    cap_kw: float | None = None
    """On all its connectors together."""
    rested_s: float = -math.inf
    """Of the ration on loans of its default."""
    changes_rested_s: float = -math.inf
    found_phase: int | None = None
    """The site's phase on which the meter has shown its L1."""
    phase_votes_kw: tuple[float, ...] = (0.0, 0.0, 0.0)
    """For each of the site's phases, the steps in its draw that the meter has shown there."""
    reports_promptly: bool = False
    """Its last readings came often enough to show whether a car is balanced."""
    takeover_ends_s: float = -math.inf
    """It ran without our limits, and has until then to be set up for them."""


@dataclass(slots=True)
class _KnownLoads:
    """Loads as last worked out, and all that they depend on, which changes far less often than it is read."""

    basis: object = None
    loads: Phases = BALANCED


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """One connector of one charger, with its config and its state.

    Its limits are in kW at the nominal voltage on all its phases. `loads` say what they come to.
    """

    id: str
    connector: int
    config: ChargerConfig
    charger: ChargerState
    state: PointState
    mains: Mains
    may_be_rotated: bool = False
    """Its cars could be on any phase, and taking them to be on L1 first might overload another."""
    has_unbalance_limit: bool = False
    _idle: _KnownLoads = field(default_factory=_KnownLoads, init=False)
    _obedient: _KnownLoads = field(default_factory=_KnownLoads, init=False)

    @property
    def phase(self) -> int:
        """The site's phase that its L1 is taken to be on."""
        return self.charger.found_phase or self.config.phase or 1

    @property
    def is_phase_known(self) -> bool:
        """Whether `phase` is stated or found, for the car that it has."""
        charge = self.state.charge
        if charge and (charge.phase_trace.is_confirmed or self.may_be_rotated):
            return charge.phase_trace.is_confirmed
        return self.is_wiring_known

    @property
    def is_three_phase_ac(self) -> bool:
        return self.config.phases == 3 and self.config.current == "ac"

    @property
    def may_prove_balanced(self) -> bool:
        """Whether its car has yet to show how evenly it draws on the three phases."""
        charge = self.state.charge
        return self.is_three_phase_ac and charge is not None and charge.balance.is_unseen

    @property
    def is_balanced(self) -> bool:
        """Whether it is known to load all three phases alike."""
        charge = self.state.charge
        return self.config.phases == 3 and (
            self.config.current == "dc" or bool(charge and charge.balance.is_balanced)
        )

    @property
    def nominal_loads(self) -> Phases:
        """What each of its kW may take from each budget, with any car."""
        config = self.config
        if config.phases == 3:
            return ANY_CAR if config.current == "ac" else BALANCED
        return ON_PHASE[self.phase] if self.is_wiring_known else on_unknown_phase(ON_PHASE[1])

    @property
    def is_in_use(self) -> bool:
        state = self.state
        return state.status == "occupied" or bool(state.charge or state.v2g_booking or state.stray)

    @property
    def can_discharge(self) -> bool:
        return self.config.two_way and self.charger.knows_two_way

    @property
    def can_charge(self) -> bool:
        state = self.state
        if not self.config.in_service or (state.charge and state.charge.is_disobedient):
            return False
        return self.charger.is_ready and state.status != "faulted"

    def is_working(self, now_s: float) -> bool:
        """Whether it may be booked."""
        is_unfit = self.config.swap and not self.charger.knows_two_way
        is_barred = self.state.is_reserved_by_backend or now_s < self.state.distrusted_until_s
        return self.can_charge and not is_unfit and not is_barred

    @property
    def idle_loads(self) -> Phases:
        """With any car, and nobody watching."""
        known, basis = self._idle, (self.charger.unit, self.charger.found_phase, *self.mains.ranges)
        if basis != known.basis:
            known.basis, known.loads = basis, self.at_mains(self.nominal_loads, is_watched=False)
        return known.loads

    @property
    def obedient_loads(self) -> Phases:
        """With the car that it has, if that keeps to its limit."""
        charge, charger, known = self.state.charge, self.charger, self._obedient
        if charge is None or charge.metered_s == -math.inf:
            return self.idle_loads
        used = charge.used_phases if charge.phase_readings >= READINGS_TO_TRUST_PHASES else ()
        is_confirmed, is_balanced = charge.phase_trace.is_confirmed, charge.balance.is_balanced
        basis = used, is_confirmed, is_balanced, charger.unit, charger.found_phase, *self.mains.ranges
        if basis != known.basis:
            nominal = BALANCED if self.is_balanced else self.nominal_loads
            if not all(used):
                is_assumed = is_confirmed or not self.may_be_rotated
                nominal = of_car(self.nominal_loads, used, is_assumed, self.is_phase_known)
            known.basis, known.loads = basis, self.at_mains(nominal, is_watched=self.config.current == "ac")
        return known.loads

    @property
    def loads(self) -> Phases:
        """With the car that it has, as that really draws."""
        charge = self.state.charge
        if charge and any(excess := charge.obedience.excess_loads):
            return self.obedient_loads.at_least(excess)
        return self.obedient_loads

    def default_kw(self, at_s: float, to_s: float = -math.inf) -> float:
        is_switched_on = self.config.in_service or self.charger.is_ready
        return self.charger.default.most_kw(at_s, to_s) if is_switched_on else 0.0

    def allowed_kw(self, at_s: float) -> float:
        """The highest limit that it may hold, whether it is busy, idle or out of reach."""
        return max(self.default_kw(at_s), self.state.limit.most_kw(at_s))

    def offered_kw(self, now_s: float, ramp_s: float) -> float:
        """The limit that it has for certain. It may be counted at more."""
        held, default = self.state.limit.in_force, self.charger.default.in_force
        if held and held.until_s > now_s + ramp_s:
            return held.limit_kw
        return default.limit_kw if default and default.from_s <= now_s else 0.0

    def counted_kw(self, at_s: float, to_s: float = -math.inf) -> Phases:
        """The most that it may take from each budget at that time, or at any time from then to `to_s`."""
        state, charge = self.state, self.state.charge
        any_car_kw = max(self.default_kw(at_s, to_s), state.stray.used_kw if state.stray else 0.0)
        limit_kw, idle_loads = state.limit.most_kw(at_s), self.idle_loads
        if charge is None:
            return idle_loads.times(max(any_car_kw, limit_kw))
        limit_kw = max(limit_kw, any_car_kw, charge.overdraw_kw)
        if charge.is_disobedient:
            any_car_kw = self.config.kw
        own_kw = self.loads.times(limit_kw)
        return own_kw.at_least(idle_loads.times(any_car_kw)) if any_car_kw else own_kw

    def drawn_kw(self, charge: Charge) -> tuple[float, ...]:
        """Its last reading: in total, and as each fuse feels it."""
        power_kw = charge.power_kw or 0.0
        return (power_kw, *charge.phase_kw) if charge.phase_kw else self.nominal_loads.times(power_kw)[:4]

    def supplied_kw(self, power_kw: float) -> Phases:
        """What its discharge adds to each budget. It relieves the feeder's phases only if it is balanced."""
        return Phases.of(power_kw, NO_LINES, (power_kw / 3,) * 3 if self.is_balanced else NO_LINES, NO_LINES)

    def used_kw(self, charge: Charge) -> float:
        """The limit that its last reading uses up. In amps, that is by the phase that carries most."""
        power_kw = charge.power_kw or 0.0
        if self.config.current == "dc":
            return power_kw
        if charge.phase_kw:
            return self.config.phases * max(charge.phase_kw)
        return power_kw / self.mains.range(is_watched=True)[1]

    def limit_text(self, limit_kw: float) -> str:
        config = self.config
        if config.current == "dc" or self.charger.unit == "W":
            return f"{limit_kw:.1f} kW"
        return f"{1000 * limit_kw / (config.volts * config.phases):.1f} A"

    def at_mains(self, nominal: Phases, *, is_watched: bool) -> Phases:
        unit = "dc" if self.config.current == "dc" else self.charger.unit
        return at_voltage(nominal, unit, *self.mains.range(), is_watched and not self.mains.ranges)

    @property
    def is_wiring_known(self) -> bool:
        return bool(self.charger.found_phase or (self.config.phase and not self.may_be_rotated))


class Points:
    """All of the station's points, by id and by charger."""

    def __init__(
        self,
        configs: tuple[ChargerConfig, ...],
        states: dict[str, ChargerState],
        mains: Mains,
        is_metered: bool = False,
        has_fuses: bool = False,
        has_unbalance_limit: bool = False,
    ) -> None:
        for gone in states.keys() - {config.id for config in configs}:
            del states[gone]
        self.mains, has_phase_meter = mains, is_metered and has_fuses
        # An installer who states how some three-phase chargers are rotated leaves it out only for L1.
        spread = {config.phases for config in configs if config.phase in (2, 3)}
        is_spread = spread == {1}
        self.by_charger: dict[str, list[Point]] = {}
        for config in configs:
            if config.id not in states or len(states[config.id].points) != config.connectors:
                originals = states[config.id].originals if config.id in states else {}
                states[config.id] = msgspec.structs.replace(_never_seen(config), originals=originals)
            charger = states[config.id]
            charger.found_phase = charger.found_phase if is_metered else None
            may_be_rotated = config.phases == 3 and (has_phase_meter or (is_spread and config.phase is None))
            self.by_charger[config.id] = [
                Point(
                    f"{config.id}/{connector}",
                    connector,
                    config,
                    charger,
                    state,
                    mains,
                    may_be_rotated,
                    has_unbalance_limit,
                )
                for connector, state in enumerate(charger.points, start=1)
            ]
        self.all = [point for points in self.by_charger.values() for point in points]
        self.by_id = {point.id: point for point in self.all}
        self.two_way = [point for point in self.all if point.config.two_way]

    def v2g_bookings(self) -> list[V2gBooking]:
        """Those whose power can be counted on."""
        return [
            v2g_booking
            for point in self.two_way
            if (v2g_booking := point.state.v2g_booking) and v2g_booking.stop_at_s is None
        ]

    def at(self, charger: str, connector: int) -> Point | None:
        return self.by_id.get(f"{charger}/{connector}")

    def standing_kw(self, now_s: float) -> float:
        """What the defaults come to once every other limit has ended."""
        return sum(point.default_kw(now_s, math.inf) * point.idle_loads.total for point in self.all)

    def booted(self, now_s: float, term_s: float, shift_s: float) -> None:
        self.mains.hour_ends_s = -math.inf
        for first, *_ in self.by_charger.values():
            first.charger.is_ready, first.charger.rested_s = False, -math.inf
            first.charger.changes_rested_s = first.charger.takeover_ends_s = -math.inf
            first.charger.holds_zero = first.charger.holds_zero or None  # It may have been mended.
            first.charger.default.rebooted(now_s + term_s)
        for point in self.all:
            point.state.limit.rebooted(now_s + term_s)
            if not point.config.in_service:
                point.state.limit.charge_ended(None, now_s)
            point.state.distrusted_until_s, point.state.stray = -math.inf, None
            point.state.traffic.counted_s += shift_s
            if point.state.charge:
                point.state.charge.rebooted(shift_s)


def _never_seen(config: ChargerConfig) -> ChargerState:
    """It may have no default, and a limit from before our state was lost; so it counts at its rating."""
    points = [PointState(ActiveProfiles([Hold(config.kw, 0.0)])) for _ in range(config.connectors)]
    return ChargerState(ActiveProfiles([Hold(config.kw, math.inf)]), points)
