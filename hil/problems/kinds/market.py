"""Find the price of energy between vehicles, and how much each seller sells."""

import argparse
from collections.abc import Iterator

from coordinator.solvers import Fault, MarketProblem, clear_market, repeated_ids
from hil.problems.files import load_problem, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    clearing = clear_market(load_problem(arguments.file, MarketProblem, _find_faults))
    if arguments.json:
        print_json(clearing)
        return 0
    for seller, kwh in clearing.sold_kwh.items():
        if kwh > 0:
            print(f"{seller} sells {kwh:.2f} kWh")
    print(f"{clearing.regime.replace('_', ' ')}: {clearing.price_cents_per_kwh:.2f} cents/kWh")
    print(
        f"{sum(clearing.sold_kwh.values()):,.2f} kWh sold, {clearing.unfilled_kwh:,.2f} kWh left for the grid"
    )
    if clearing.regret_cents is not None:
        print(f"largest regret {clearing.regret_cents:.2g} cents")
    return 0


def _find_faults(problem: MarketProblem) -> Iterator[Fault]:
    return repeated_ids("sellers", (seller.id for seller in problem.sellers))
