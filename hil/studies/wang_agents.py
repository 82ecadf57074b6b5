"""Wang's town at a small scale in the simulator, where every vehicle and station runs its real agent."""

import math
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import msgspec

from coordinator.config import MarketSettings
from coordinator.store import Store
from hil.results.outcome import Watcher
from hil.scenario.model import Scenario
from hil.scenario.source import Source
from hil.scenario.stage import set_stage
from hil.sim import simulate
from hil.studies import mobility_blind, wang
from hil.studies.claims import ratio
from hil.world.truth import Truth
from roadwatt.errors import RunError
from roadwatt.records import MarketRound

BASELINE = f"{mobility_blind.__name__}:{mobility_blind.dispatch.__name__}"
STEP_S, SETTLED_S = 10, 60
PAPERS_STATION_KW = 5400.0
SELLERS_KEEP_PCT, SELLERS_SPARE_KWH = 30.0, (10.0, 40.0)

Table = dict[str, Any]


class Town(NamedTuple):
    """The paper's feeder, stations and price curve, scaled down."""

    scale: float
    points: int
    """At each station."""
    duration_s: float


class Service(NamedTuple):
    """What the drivers got, by the world's truth."""

    energy_kwh: float
    charged: int
    mean_drive_min: float
    """From a driver's first guidance to the station."""
    v2v_kwh: float
    violations: int
    price_cents_per_kwh: float
    """Of the market's rounds, weighted by the energy sold. This alone is from the coordinator's log."""


def run_dispatch(town: Town, cars: int, initial_kwh: tuple[int, int], dispatcher: str, seed: int) -> Service:
    """The OBUs wait for an offer, so that only the dispatcher decides."""
    fleet = _cars("car", cars, (_pct(initial_kwh[0]), _pct(initial_kwh[1])))
    obu = {"threshold_pct": 60, "target_pct": 75, "reserve_pct": _pct(wang.RESERVE_KWH)}
    return _simulate(town, {}, [fleet], {"dispatch": dispatcher}, obu, seed)


def run_market(town: Town, buyers: int, sellers: int, seed: int) -> Service:
    """An OBU below its threshold buys, so the sellers start above it, with the paper's energy to spare."""
    low_pct, high_pct = (SELLERS_KEEP_PCT + _pct(kwh) for kwh in SELLERS_SPARE_KWH)
    consent = {"discharge": {"max_kw": wang.CHARGER_KW}, "sell_down_to_pct": SELLERS_KEEP_PCT}
    fleets = [_cars("buyer", buyers, (12, 24)) | {"depart_s": 2 * SETTLED_S}]
    fleets += [_cars("seller", sellers, (low_pct, high_pct)) | consent] if sellers else []
    market = {"price_slope_cents_per_kwh2": MarketSettings().price_slope_cents_per_kwh2 / town.scale}
    charger = {"two_way": True, "protocol": "ocpp2.1"}
    return _simulate(town, charger, fleets, {"market": market}, {"target_pct": 55}, seed)


def _pct(kwh: float) -> float:
    return 100 * kwh / wang.BATTERY_KWH


def _cars(name: str, count: int, soc_pct: tuple[float, float]) -> Table:
    car = {"battery_kwh": wang.BATTERY_KWH, "kwh_per_km": wang.KWH_PER_KM, "max_dc_kw": wang.CHARGER_KW}
    return car | {"id": name, "count": count, "soc_pct": soc_pct, "depart_s": SETTLED_S, "pause_s": [10, 50]}


def _simulate(
    town: Town, charger: Table, fleets: list[Table], coordinator: Table, obu: Table, seed: int
) -> Service:
    site = {
        "y_km": wang.NORTH_KM,
        "limit_kw": town.scale * PAPERS_STATION_KW,
        "chargers": [{"kw": wang.CHARGER_KW, "count": town.points} | charger],
    }
    scenario = {
        "duration_s": town.duration_s,
        "step_s": STEP_S,
        "start": "2026-06-01T11:00:00Z",
        "feeder": {"scale": town.scale},
        "stations": [
            site | {"id": name, "x_km": x_km, "bus": wang.BUSES[name]} for name, x_km in wang.EAST_KM.items()
        ],
        "fleet": fleets,
        "settings": {
            "coordinator": {"dispatch": wang.DISPATCHER} | coordinator,
            "station": {"meter_interval_s": STEP_S},
            "obu": {"offer_wait_s": town.duration_s} | obu,
        },
    }
    stage = set_stage(Source("Wang's town", Path(), msgspec.convert(scenario, Scenario)), seed)
    with TemporaryDirectory() as folder:
        file = Path(folder, "store.sqlite")
        outcome = simulate(stage, Watcher(), copy_store_to=file)
        with closing(Store.open(file)) as store:
            rounds = [record for _, _, record in store.records(MarketRound)]
    # The coordinator would go on with its own dispatcher, and that would pass for the baseline.
    if failure := next((it.text for it in outcome.books.alarms if it.name == "plugin_failed"), None):
        raise RunError(f"the baseline failed on seed {seed}: {failure}")
    return _service(outcome.truth, rounds)


def _service(truth: Truth, rounds: list[MarketRound]) -> Service:
    charges = [charge for charge in truth.charges if charge.kind == "charge" and charge.energy_kwh > 0]
    arrived_s = {charge.vehicle: charge.arrived_s for charge in reversed(charges)}
    guided_s = {need.vehicle: need.guided_s for need in reversed(truth.needs)}
    drives_s = [at_s - since_s for name, at_s in arrived_s.items() if (since_s := guided_s.get(name))]
    sold_cents = sum(it.price_cents_per_kwh * it.sold_kwh for it in rounds)
    return Service(
        math.fsum(charge.energy_kwh for charge in charges),
        len(arrived_s),
        ratio(sum(drives_s) / 60, len(drives_s)),
        truth.v2v_kwh,
        truth.incident_counts["limit_violation"],
        ratio(sold_cents, sum(it.sold_kwh for it in rounds)),
    )
