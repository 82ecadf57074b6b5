"""What a three-phase feeder allows its stations, phase by phase.

A lease allows any draw up to its figures, so it must hold when the cars that help a limit stop, and those
that strain it go on. Sensitivities say which is which. The AC power flow of that worst case then decides.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from coordinator.grid.background import Background
from coordinator.grid.connection import Connection
from coordinator.grid.draw import Draw, Draws, blend
from coordinator.grid.fair_share import fair_share
from coordinator.grid.network import Floats, Network
from coordinator.grid.network_cases import PHASE_SETS, LoadCase, Margins, NetworkCases

START_KW, SURE_START_KW = 1.7, 2.2
"""On a phase: the 6 A that most cars start on and the 8 A that others need, at an unknown voltage."""
BARE_START_KW = 1.54
"""6 A on 230 V mains at their highest, for a station that is left no more."""
CURVATURE = 1.5
"""Within the voltage limits, no effect is more than this many times its linear estimate."""
OTHER_CASE = 1.2
"""Nor more than this many times what it is under another background load."""
UNEVENNESS = 0.027
"""A balanced load has equal currents, so it takes this much more from a phase that is 2 % high."""
ESTIMATE_SHARE = 0.9
"""Of each margin, what a figure without an AC flow may count on."""
WELL_USED = 0.95
MAX_STRETCH = 1.6
STRETCH_SHARES = (1.0, 0.7, 0.35)
"""Of the room that an estimate seems to have missed, what each attempt gives out."""
POOR_ESTIMATE, MAX_TRIED_PHASES = 0.85, 4
"""An estimate is far off if only this part of each margin could be given out by it."""
MAX_FLOWS = 24
MAX_FILLS = 8
CACHED_CHECKS = 512
PROBE_A = 5.0
NOISE = 1e-7
"""In pu, or as a share of a rating."""
LINES = np.array([0.0, 1.0, 1.0, 1.0, 0.0])
"""The single phases among the figures of a `Draw`."""


class NetworkLimits:
    """The AC check of stations' draws on a three-phase feeder, in the worst case for each of its limits."""

    def __init__(self, network: Network, connections: Sequence[Connection], daily_peak: Background) -> None:
        self._connections, self._daily_peak = connections, daily_peak
        self._cases = NetworkCases(network, [connection.bus.name for connection in connections])
        self._wiring = np.array([connection.wiring() for connection in connections]).reshape(-1, 4, 5)
        self._share_used = lru_cache(CACHED_CHECKS)(self._find_share_used)
        self.floors_hold = lru_cache(CACHED_CHECKS)(self._check_floors)

    def holds(self, draws: Draws, background: Background) -> bool:
        return self._share_used(draws, background) <= 1

    def _check_floors(self, floors: Draws, daily_peak: Background) -> bool:
        """With all stations on the same phases, which takes no flow for each station."""
        margins, on_feeder_kw = self._cases.margins(daily_peak), self._on_feeder_kw(floors)
        if margins.spare.min() < 0:
            return False
        signs = (np.where([phases], 1.0, -0.1) for phases in PHASE_SETS[:-1])
        effects = (self._cases.effect(margins.heaviest, _worst_kw(on_feeder_kw, it)) for it in signs)
        return all(_shares(effect, margins.spare).max() <= 1 for effect in effects)

    def headroom_kw(self, draws: Draws, background: Background) -> tuple[float, ...]:
        """An estimate of the balanced power that each station alone may add to these draws."""
        spare = ESTIMATE_SHARE * self._cases.margins(background).spare - self._use(self._kw(draws))
        columns = [5 * index + 4 * it.is_by_phase for index, it in enumerate(self._connections)]
        shares = _shares(self._use_per_kw[:, columns], np.maximum(spare, 0.0)[:, None]).max(axis=0)
        return tuple((np.floor(100 / np.maximum(shares, 1e-6)) / 100).tolist())

    def fill(self, low: Draws, high: Draws, background: Background) -> Draws:
        """As much of `high` as holds, fairly shared; `low` if nothing does."""
        part = 1.0
        for attempt in range(MAX_FILLS):
            given = self.estimate(low, high, background, part)
            if given == low or (used := self._share_used(given, background)) <= 1:
                return given if given == high else self._stretched(given, low, high, background, part)
            cut = 1 / min(2.0, 1.02 * used)
            if given == high or attempt >= 2:  # The estimate does not see what is broken.
                high = blend(low, given, cut**2)
            else:
                part *= cut
        return low

    def _stretched(self, given: Draws, low: Draws, high: Draws, background: Background, part: float) -> Draws:
        """The estimate may also err on the safe side, by enough to keep a car from starting.

        It errs differently for each conductor, so one that is full says nothing of the others.
        """
        margins, ratings = self._cases.margins(background), self._cases.ratings
        if margins.spare.min() < 0:
            return given
        estimated = _shares(self._use(self._kw(given)), margins.spare)
        used = np.full_like(estimated, self._share_used(given, background))
        used[ratings] = self._ratings_used(self._on_feeder_kw(given), margins)
        if not (used[estimated >= WELL_USED * estimated.max()] < WELL_USED).any():
            return given
        base = np.full_like(estimated, part)
        base[ratings] = np.where(estimated[ratings] > 0.5, estimated[ratings], part)
        missed = base * (np.clip(0.99 / np.maximum(NOISE, used), 1.0, MAX_STRETCH) - 1)
        attempts = (self.estimate(low, high, background, base + share * missed) for share in STRETCH_SHARES)
        given = next((more for more in attempts if self.holds(more, background)), given)
        return self._raised_by_flows(given, high, background) if part < POOR_ESTIMATE else given

    def _raised_by_flows(self, given: Draws, high: Draws, background: Background) -> Draws:
        """Where the estimate is far off, the phases that have least are each tried with a start more."""
        given_kw, high_kw = self._kw(given), self._kw(high)
        lacking = sorted(
            (given_kw[index, parts[0]], index, parts)
            for index, connection in enumerate(self._connections)
            for parts in connection.single_phase_parts
            if high_kw[index, parts[0]] > given_kw[index, parts[0]]
        )
        for _, index, parts in lacking[:MAX_TRIED_PHASES]:
            raised_kw = np.array(given[index])
            raised_kw[parts] += START_KW
            raised_kw[0] += START_KW * len(parts)
            raised = self._connections[index].normalised(
                Draw(*np.minimum(raised_kw, high_kw[index]).tolist())
            )
            if self.holds(more := (*given[:index], raised, *given[index + 1 :]), background):
                given = more
        return given

    def estimate(
        self, low: Draws, high: Draws, background: Background, part: float | Floats = ESTIMATE_SHARE
    ) -> Draws:
        """The same without an AC flow, in that part of each margin."""
        use_per_kw, margins = self._use_per_kw, self._cases.margins(background).spare
        if margins.min() < 0:
            return low
        low_kw, high_kw = self._kw(low), self._kw(high)
        spare = np.maximum(part * margins - self._use(low_kw), 0.0)
        given_kw, wanted_kw = low_kw.copy(), high_kw.copy()
        # One at a time, since half of what a car needs to start is no use to it.
        for least_kw, (index, connection) in product((START_KW, SURE_START_KW), enumerate(self._connections)):
            for parts in connection.single_phase_parts:
                has_kw = given_kw[index, parts[0]]
                if (start_kw := min(least_kw, wanted_kw[index, parts[0]]) - has_kw) > 0:
                    use = use_per_kw[:, [5 * index + part for part in parts]].sum(axis=1)
                    if least_kw == START_KW and has_kw < BARE_START_KW and (start_kw * use > spare).any():
                        start_kw = min(start_kw, BARE_START_KW - has_kw)
                    if (start_kw * use <= spare).all():
                        given_kw[index, parts] += start_kw
                        spare -= start_kw * use
                    elif least_kw == START_KW:
                        wanted_kw[index, parts] = given_kw[index, parts]
        given_kw += _share_phases(use_per_kw, spare, wanted_kw - given_kw)
        rounded_kw = low_kw + np.floor(100 * (given_kw - low_kw) + 1e-6) / 100
        rows = np.where(given_kw > high_kw - 1e-9, high_kw, rounded_kw).tolist()
        return tuple(it.normalised(Draw(*row)) for it, row in zip(self._connections, rows, strict=True))

    def _find_share_used(self, draws: Draws, background: Background) -> float:
        """Of the tightest margin. Each flow is one limit's worst case, and clears those that are alike."""
        margins = self._cases.margins(background)
        if margins.spare.min() < 0:
            return np.inf
        on_feeder_kw = self._on_feeder_kw(draws)
        if not on_feeder_kw.any():
            return 0.0
        # A current that is out of phase with the cars' hides their effect at first, so this always runs.
        if (used := float(self._ratings_used(on_feeder_kw, margins).max(initial=0.0))) > 1:
            return used
        worst_use = self._use(self._kw(draws))
        at_most = _shares(CURVATURE * worst_use, margins.spare)
        for _ in range(MAX_FLOWS):
            limit = int(at_most.argmax())
            case = margins.case_of_limit[limit]
            station_kw = _worst_kw(on_feeder_kw, self._sensitivities[limit].reshape(-1, 3))
            effect = self._cases.effect(margins.cases[case], station_kw)
            if (used := float(_shares(effect, margins.spare).max())) > 1:
                return used
            left_out = np.maximum(worst_use - _product(self._sensitivities, station_kw), 0.0)
            bound = effect * np.where(margins.case_of_limit == case, 1.0, OTHER_CASE) + CURVATURE * left_out
            at_most = np.minimum(at_most, _shares(bound, margins.spare))
            at_most[limit] = used
            if at_most.max() <= 1:
                break
        return float(at_most.max())

    def _ratings_used(self, on_feeder_kw: Floats, margins: Margins) -> Floats:
        """The share of each conductor's margin, while every station draws all that it may."""
        # Not the heaviest case itself, which may have generation to shift the neutral.
        all_on = self._cases.effect(
            LoadCase(margins.heaviest.level), _worst_kw(on_feeder_kw, np.ones((1, 3)))
        )
        return _shares(all_on, margins.spare)[self._cases.ratings]

    def _on_feeder_kw(self, draws: Draws) -> Floats:
        """A row for each station: on the feeder's phases 1, 2 and 3, and balanced."""
        kw = self._kw(draws)
        # Room on all three phases alike may carry balanced power too.
        kw[:, 1:4] += (UNEVENNESS * kw[:, 1:4].min(axis=1))[:, None]
        kw[:, 4] *= 1 + UNEVENNESS
        return (self._wiring @ kw[:, :, None])[:, :, 0]

    def _use(self, kw: Floats) -> Floats:
        """The linear estimate of the most that such draws take of each limit."""
        return _product(self._use_per_kw, kw)

    def _kw(self, draws: Draws) -> Floats:
        return np.array(list(map(Connection.normalised, self._connections, draws))).reshape(-1, 5)

    @cached_property
    def _sensitivities(self) -> Floats:
        """How much of each limit a kW takes, from each station on each of the feeder's phases."""
        cases, columns = self._cases, []
        case = LoadCase(cases.margins(self._daily_peak).heaviest.level)
        if np.isinf((unloaded := cases.spare(case, cases.no_stations_kw, hold_taps=True))[0]):
            case = LoadCase(case.level._replace(least_factor=0.0, most_factor=0.0))
            unloaded = cases.spare(case, cases.no_stations_kw, hold_taps=True)
        for index, connection in enumerate(self._connections):
            probe_kw = PROBE_A * connection.bus.base_kv / np.sqrt(3)
            for phases in connection.probes:
                station_kw = cases.no_stations_kw.copy()
                station_kw[index] = probe_kw * np.array(phases)
                change = (
                    unloaded - cases.spare(case, station_kw, hold_taps=True) if any(phases) else 0 * unloaded
                )
                columns.append(np.where(np.abs(change) > NOISE, np.minimum(change, 1.0), 0.0) / probe_kw)
        return np.array(columns).reshape(-1, len(unloaded)).T

    @cached_property
    def _use_per_kw(self) -> Floats:
        """The most of each limit that a kW may take, for each of the five figures of each station's draw."""
        by_phase = self._sensitivities.reshape(len(self._sensitivities), len(self._wiring), 3)
        on_feeder = np.maximum(np.concatenate([by_phase, by_phase.mean(axis=2, keepdims=True)], axis=2), 0.0)
        by_station: Floats = on_feeder.swapaxes(0, 1) @ self._wiring
        return by_station.swapaxes(0, 1).reshape(len(by_phase), -1)


def _share_phases(use_per_kw: Floats, spare: Floats, wanted_kw: Floats) -> Floats:
    """What a station wants on all its phases alike rises in step, before the rest is shared by phase.

    That is for a car whose phase is unknown, which can use no more than the least of the three.
    """
    alike_kw = wanted_kw[:, 1:4].min(axis=1, keepdims=True)
    rest_kw = wanted_kw - alike_kw * LINES
    use_alike = use_per_kw.reshape(len(spare), -1, 5)[:, :, 1:4].sum(axis=2)
    claims_kw = np.concatenate([rest_kw.ravel(), alike_kw.ravel()])
    shares_kw = fair_share(np.hstack([use_per_kw, use_alike]), spare, claims_kw)
    given_kw: Floats = shares_kw[: rest_kw.size].reshape(-1, 5) + shares_kw[rest_kw.size :, None] * LINES
    left = np.maximum(spare - _product(use_per_kw, given_kw), 0.0)
    lacking_kw = np.maximum(wanted_kw - given_kw, 0.0)
    return given_kw + fair_share(use_per_kw, left, lacking_kw.ravel()).reshape(-1, 5)


def _worst_kw(on_feeder_kw: Floats, sensitivities: Floats) -> Floats:
    """Whatever strains the limit is drawn in full, and whatever helps it is not drawn at all."""
    balanced_kw = np.where(sensitivities.sum(axis=1, keepdims=True) >= 0, on_feeder_kw[:, 3:] / 3, 0.0)
    return np.where(sensitivities >= 0, on_feeder_kw[:, :3] + balanced_kw, balanced_kw)


def _product(matrix: Floats, kw: Floats) -> Floats:
    """Not by `@`, whose threads would spin on a core that the solvers need."""
    use: Floats = np.einsum("lc,c->l", matrix, kw.ravel())
    return use


def _shares(use: Floats, spare: Floats) -> Floats:
    return use / (spare + NOISE)
