"""From prices to a plan: fix the vehicles with a clear best station, and settle the ties by LP and flow."""

from collections import defaultdict
from itertools import groupby
from operator import itemgetter

import numpy as np
from ortools.graph.python import min_cost_flow
from ortools.linear_solver.python import model_builder_helper as linear
from scipy import sparse

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.arrays import Limits, Pairs
from coordinator.solvers.dispatch.destinations import TIE_BREAK
from coordinator.solvers.dispatch.pricing import Prices, Tariff, soften
from coordinator.solvers.dispatch.seating import OUT, Seating
from coordinator.solvers.vectors import Flags, Floats, Indices

TIE_KWH = 0.03  # a smaller lead of a vehicle's best option over its second means nothing
NEAR_KWH = 0.1  # the LP sees the options this close to a vehicle's best
LP_VEHICLES_PER_STATION = 12
LP_VEHICLES_AT_LEAST = 500
MAX_PASSES = 3  # a vehicle that moves frees a point, and energy, for the next pass
UNLIKELY = 0.005  # an option with a smaller chance is never drawn
WHOLE = 1e-6


def round_prices(
    prices: Prices, shortlist: Pairs, limits: Limits, temperature_kwh: float, budget: Budget
) -> Seating:
    """The plan that these prices suggest. With the budget spent, a rougher one without the LP."""
    gains = Tariff.of(prices, limits).gains_kwh(shortlist)
    vehicles = gains.shape[1]
    ranked = np.sort(np.vstack([gains, np.zeros(vehicles)]), axis=0)
    best, lead = ranked[-1], ranked[-1] - ranked[-2]
    drawn, keenest_first = _draw(shortlist, gains, temperature_kwh), np.argsort(-best, kind="stable")
    seating, unsettled = Seating(shortlist, limits), np.ones(vehicles, bool)
    if not budget.is_spent():
        # The least decided go to the LP. If too many are tied, the rest keep what they drew.
        surest_first = np.lexsort((_spread(vehicles), -np.maximum(lead, TIE_KWH)))
        fixed = surest_first[: -(LP_VEHICLES_AT_LEAST + LP_VEHICLES_PER_STATION * len(limits.points))]
        unsettled[fixed] = False
        unsettled[seating.seat(fixed, drawn)] = True
        near = np.isfinite(gains) & (gains >= best - np.maximum(NEAR_KWH, 2 * lead))
        if (planned_kwh := _settle_ties(seating, near & unsettled, budget)) is not None:
            unsettled[:] = False
            # Fill the stations that rounding left short, before their neighbours take the grid's room.
            seating.station_kwh = np.minimum(planned_kwh, seating.totals()[1])
            seating.move_to_free_points(keenest_first, planned_kwh)
    seating.seat(keenest_first[unsettled[keenest_first]], drawn)
    seating.station_kwh = _best_energies(seating)
    for _ in range(MAX_PASSES):
        if not seating.move_to_free_points(keenest_first):
            break
        seating.station_kwh = _best_energies(seating)
        if budget.is_spent():
            break
    return seating


def _spread(count: int) -> Floats:
    """Evenly spread in [0, 1), and the same every time."""
    return np.arange(1, count + 1) * 2**0.5 % 1


def _draw(shortlist: Pairs, gains: Floats, temperature_kwh: float) -> Indices:
    """One option each, so that every station is loaded about as the smoothed chances expect.

    This is error diffusion: of its likely stations, a vehicle takes the one that is furthest behind.
    """
    _, chances = soften(gains.copy(), temperature_kwh)
    likely, may_stay_out = chances > UNLIKELY, chances.sum(axis=0) < 1 - UNLIKELY
    drawn = np.where(likely.any(axis=0), chances.argmax(axis=0), OUT)
    vehicles, slots = np.nonzero((likely & (likely.sum(axis=0) + may_stay_out > 1)).T)
    columns = (field[slots, vehicles] for field in (shortlist.station, shortlist.max_kwh, chances))
    rows = zip(*(column.tolist() for column in (vehicles, slots, *columns)), strict=True)
    behind_kwh: defaultdict[int, float] = defaultdict(float)
    for vehicle, options in groupby(rows, itemgetter(0)):
        bids = []
        for _, slot, station, kwh, chance in options:
            behind_kwh[station] += chance * kwh
            bids.append((behind_kwh[station], slot, station, kwh))
        most_kwh, slot, station, kwh = max(bids)
        if may_stay_out[vehicle] and most_kwh < kwh / 2:
            drawn[vehicle] = OUT
        else:
            drawn[vehicle] = slot
            behind_kwh[station] -= kwh
    return drawn


def _settle_ties(seating: Seating, candidates: Flags, budget: Budget) -> Floats | None:
    """Seat the vehicles that the LP places whole, then match those that it splits.

    Returns the LP's energy for each station, or None if time ran out.
    """
    slot, vehicle = np.nonzero(candidates)
    pairs = Pairs._make(field[slot, vehicle] for field in seating.shortlist)
    solution = _relax(seating, pairs, vehicle, budget.seconds_left())
    if solution is None:
        return None
    shares, station_kwh = solution
    limits, slots = seating.limits, np.full(candidates.shape[1], OUT)
    seats = np.ceil(seating.totals()[0] + np.bincount(pairs.station, shares, len(station_kwh)) - WHOLE)
    if limits.min_charge_kwh > 0:
        seats = np.minimum(seats, np.floor(station_kwh / limits.min_charge_kwh + WHOLE))
    whole = shares > 1 - WHOLE
    slots[vehicle[whole]] = slot[whole]
    seating.seat(vehicle[whole], slots)

    count, most_kwh = seating.totals()
    split = np.flatnonzero(~whole & (shares > WHOLE))
    value_kwh = pairs.worth_kwh + np.minimum(
        pairs.max_kwh, np.maximum(station_kwh - most_kwh, 0)[pairs.station]
    )
    won = split[_match(vehicle[split], pairs.station[split], value_kwh[split], np.maximum(seats - count, 0))]
    slots[vehicle[won]] = slot[won]
    seating.seat(vehicle[won], slots)
    return station_kwh


def _best_energies(seating: Seating) -> Floats:
    """The most energy that the seated vehicles can be given."""
    nobody = Pairs(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0))
    solution = _relax(seating, nobody, nobody.station, None)
    return seating.totals()[0] * seating.limits.min_charge_kwh if solution is None else solution[1]


def _relax(
    seating: Seating, pairs: Pairs, vehicle: Indices, seconds: float | None
) -> tuple[Floats, Floats] | None:
    """The LP in a share of each pair and the energy of each station, around the vehicles already seated."""
    limits = seating.limits
    count, most_kwh = seating.totals()
    stations, size = len(count), len(vehicle)
    column = np.arange(size)
    owners, owner = np.unique(vehicle, return_inverse=True)
    # Rows: each station's points, most energy and least energy; the grid; one choice for each vehicle.
    grid, each = limits.weights.tocoo(), np.arange(stations)
    first_owner = 3 * stations + len(limits.row_kwh)
    parts = [
        (pairs.station, column, np.ones(size)),
        (stations + pairs.station, column, -pairs.max_kwh),
        (stations + each, size + each, np.ones(stations)),
        (2 * stations + pairs.station, column, np.full(size, limits.min_charge_kwh)),
        (2 * stations + each, size + each, -np.ones(stations)),
        (3 * stations + grid.row, size + grid.col, grid.data),
        (first_owner + owner, column, np.ones(size)),
    ]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    upper = np.concatenate(
        [
            limits.points - count,
            most_kwh,
            -limits.min_charge_kwh * count,
            limits.row_kwh,
            np.ones(len(owners)),
        ]
    )
    model = linear.ModelBuilderHelper()
    model.fill_model_from_sparse_data(
        np.zeros(size + stations),
        np.concatenate([np.ones(size), limits.station_kwh]),
        np.concatenate([pairs.worth_kwh - TIE_BREAK * pairs.travel_kwh, np.ones(stations)]),
        np.full(len(upper), -np.inf),
        upper,
        sparse.csr_matrix((values, (rows, columns)), shape=(len(upper), size + stations)),
    )
    model.set_maximize(True)
    solver = linear.ModelSolverHelper("glop")
    solver.set_solver_specific_parameters("use_dual_simplex: true")
    if seconds is not None:
        solver.set_time_limit_in_seconds(max(seconds, 1e-3))
    solver.solve(model)
    if solver.status() != linear.SolveStatus.OPTIMAL:
        return None
    solution = solver.variable_values()
    return solution[:size], solution[size:]


def _match(vehicle: Indices, station: Indices, value_kwh: Floats, seats: Floats) -> Flags:
    """The most valuable pairs, at most one for each vehicle and `seats` for each station."""
    if not len(vehicle):
        return np.zeros(0, bool)
    owners, owner = np.unique(vehicle, return_inverse=True)
    first_station, sink = len(owners), len(owners) + len(seats)
    flow = min_cost_flow.SimpleMinCostFlow()
    costs = np.rint(-1e6 * value_kwh / max(1.0, np.abs(value_kwh).max()))
    arcs = flow.add_arcs_with_capacity_and_unit_cost(
        owner, first_station + station, np.ones(len(owner)), costs
    )
    flow.add_arcs_with_capacity_and_unit_cost(
        np.arange(sink), np.full(sink, sink), np.concatenate([np.ones(len(owners)), seats]), np.zeros(sink)
    )
    flow.set_nodes_supplies(
        np.append(np.arange(len(owners)), sink), np.append(np.ones(len(owners)), -len(owners))
    )
    flow.solve()
    taken: Flags = flow.flows(arcs) > 0
    return taken
