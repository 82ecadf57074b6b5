"""The station's log of each minute: energy, power, currents, voltage, site meter, lease and price."""

import msgspec
from msgspec.structs import replace

from roadwatt.core import Booted, Event, Received, TimerFired, Turn
from roadwatt.records import StationSample
from station_agent.chargers.interface import ChargeMetered, ChargerEvent, ConnectorMetered
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core.charge import LONGEST_GAP_S, SILENT_AFTER_GAPS
from station_agent.core.charger_sum import ChargerSum
from station_agent.core.lease import LeaseHolder
from station_agent.core.mains import MOST_OFF
from station_agent.core.minute_energy import MinuteEnergy, MinuteEnergyState
from station_agent.core.points import Points
from station_agent.core.prices import PriceBook
from station_agent.core.readings import Readings
from station_agent.meter.interface import MeterEvent, SiteMetered
from station_agent.meter.minute import LEAST_KNOWN_SHARE, MINUTE_S, MinuteMeter, minute_left_s

SAMPLE_TIMER = "sample"
REPEATS_EVERY_S = 300.0
"""Minutes that only repeat the last are logged together, when the clock shows a multiple of this."""


class MinuteLogState(msgspec.Struct):
    from_s: float = 0.0
    repeated_s: float = 0.0
    """For how long the last logged minute has repeated itself."""
    lease_kw: float = 0.0
    began_unheard: bool = False
    chargers: ChargerSum = msgspec.field(default_factory=ChargerSum)
    site: MinuteMeter = msgspec.field(default_factory=MinuteMeter)
    energy: MinuteEnergyState = msgspec.field(default_factory=MinuteEnergyState)
    logged_early_wall_s: float = 0.0
    """The end of a minute that was logged at a shutdown, and must not be logged again."""


class MinuteLog:
    """Sums up the chargers' and the site meter's readings, and logs them at each full minute."""

    def __init__(
        self,
        site: SiteConfig,
        policy: StationPolicy,
        points: Points,
        readings: Readings,
        lease: LeaseHolder,
        prices: PriceBook,
        state: MinuteLogState,
    ) -> None:
        self._policy, self._points, self._readings, self._lease = policy, points, readings, lease
        self._energy, self._state = MinuteEnergy(site, points, prices, state.energy), state

    def follow(self, event: Event, turn: Turn) -> None:
        """After every event."""
        state, now_s = self._state, turn.mono_s
        self._energy.take_receipts(turn)
        if isinstance(event, ChargerEvent):
            self._read(event, now_s)
        elif isinstance(event, MeterEvent):
            state.site.read(event if isinstance(event, SiteMetered) else None, now_s)
        elif isinstance(event, Received):
            state.lease_kw = max(state.lease_kw, self._lease.grid_kw(now_s))
        elif isinstance(event, TimerFired):
            state.chargers.follow(self._points.all, now_s)
        elif isinstance(event, Booted):
            state.chargers, state.site, state.repeated_s = ChargerSum.idle(now_s), MinuteMeter(), 0.0
            self._begin(any(point.state.charge for point in self._points.all), turn)

    def log(self, last: StationSample | None, turn: Turn) -> StationSample:
        """Ends the minute. Returns its sample, which is the next one's `last`."""
        state, sample = self._state, self._sum_up(turn)
        span_s = round(turn.mono_s - state.from_s, 1)
        is_repeat = sample == last and not (sample.charging or sample.energy_kwh)
        if is_repeat:
            state.repeated_s += span_s
        is_due = not is_repeat or (turn.wall_s + MINUTE_S / 2) % REPEATS_EVERY_S < MINUTE_S
        if last and state.repeated_s and (is_due or state.repeated_s >= REPEATS_EVERY_S):
            turn.log(replace(last, span_s=round(state.repeated_s, 1), late_s=0.0 if is_repeat else span_s))
            state.repeated_s = 0.0
        if not is_repeat:
            turn.log(replace(sample, span_s=span_s))
        if sample.energy_kwh or sample.supplied_kwh:
            turn.save()  # Or the next boot would count this energy again.
        self._begin(self._has_unheard_charge(turn.mono_s), turn)
        return sample

    def stop(self, last: StationSample | None, turn: Turn) -> StationSample | None:
        """Logs the minutes that wait, and the present one if enough of it is known."""
        state, span_s = self._state, turn.mono_s - self._state.from_s
        if last and state.repeated_s:
            turn.log(replace(last, span_s=round(state.repeated_s, 1), late_s=round(span_s, 1)))
            state.repeated_s = 0.0
        if min(span_s, turn.wall_s % MINUTE_S) < LEAST_KNOWN_SHARE * MINUTE_S:
            return last
        state.logged_early_wall_s = turn.wall_s - turn.wall_s % MINUTE_S + MINUTE_S
        turn.save()
        return self.log(None, turn)

    def _begin(self, is_unheard: bool, turn: Turn) -> None:
        state = self._state
        state.from_s, state.lease_kw = turn.mono_s, self._lease.grid_kw(turn.mono_s)
        state.began_unheard = is_unheard
        left_s = minute_left_s(turn.wall_s)
        is_logged = abs(turn.wall_s + left_s - state.logged_early_wall_s) < 1
        turn.wake_in(SAMPLE_TIMER, left_s + MINUTE_S * is_logged)

    def _sum_up(self, turn: Turn) -> StationSample:
        state, now_s, points = self._state, turn.mono_s, self._points.all
        span_s, draw_kw = now_s - state.from_s, self._readings.draw_kw(now_s)
        in_service = [point for point in points if point.config.in_service]
        unheard = sum(not point.charger.is_ready for point in in_service)
        chargers = state.chargers.close(span_s, now_s)
        if state.began_unheard or self._has_unheard_charge(now_s) or 0 < unheard == len(in_service):
            chargers = None
        energy = self._energy.close(span_s, turn)
        return StationSample(
            draw_kw=None if draw_kw is None else round(draw_kw, 2),
            limit_kw=self._lease.limit_kw(now_s),
            floor_kw=self._lease.floor_kw,
            charging=sum(point.state.charge is not None for point in points),
            energy_kwh=energy.delivered_kwh if chargers or energy.delivered_kwh else None,
            supplied_kwh=energy.supplied_kwh,
            price_per_kwh=energy.price_per_kwh,
            lease_kw=round(state.lease_kw, 2),
            chargers=chargers,
            site=state.site.close(span_s, now_s),
            unheard=unheard,
        )

    def _has_unheard_charge(self, now_s: float) -> bool:
        """One that has only just begun has had no time to report."""
        interval_s = self._policy.meter_interval_s
        return any(
            charge.reported_kw(now_s, interval_s) is None
            and (charge.power_kw is not None or charge.register_kw(now_s) is None)
            and now_s > charge.started_s + SILENT_AFTER_GAPS * interval_s
            for point in self._points.all
            if (charge := point.state.charge)
        )

    def _read(self, event: ChargerEvent, now_s: float) -> None:
        chargers, age_s, gap_s = self._state.chargers, 0.0, 0.0
        if not (points := self._points.by_charger.get(event.charger)):
            return
        if isinstance(event, ChargeMetered | ConnectorMetered):
            volts, config, point = (
                event.volts,
                points[0].config,
                self._points.at(event.charger, event.connector),
            )
            if isinstance(event, ChargeMetered) and point and (charge := point.state.charge):
                volts, age_s = event.lowest_volts or volts, event.age_s
                gap_s = charge.gap_s if charge.gap_s < LONGEST_GAP_S else self._policy.meter_interval_s
            if volts and config.current == "ac" and abs(volts / config.volts - 1) <= 2 * MOST_OFF:
                chargers.mean.read_voltage(volts)
        chargers.follow(points, now_s, age_s, gap_s)
