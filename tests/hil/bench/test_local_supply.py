"""The short versions of the market and of storage, through real processes and real OCPP 2.1 frames."""

from contextlib import closing

import pytest

from coordinator.store import Store
from roadwatt.records import ChargeReceipt, Settlement, StatementReceived
from tests.hil.bench.test_bench import assert_every_journal_replays

pytestmark = pytest.mark.long


def stored(summary, kind):
    with closing(Store.open(summary["out"] / "store.sqlite")) as store:
        return [(device, record) for device, _, record in store.records(kind)]


def test_a_sale_is_settled_on_what_the_chargers_metered(run_scenario):
    summary = run_scenario("market-short", sim=False)
    settlements = [record for _, record in stored(summary, Settlement)]
    statements = dict(stored(summary, StatementReceived))
    sold_wh = sum(wh for one in settlements for wh in one.sold_wh.values())
    assert sold_wh / 1000 == pytest.approx(summary["v2v_kwh"], abs=0.01)
    assert statements["seller"].energy_kwh == -sold_wh / 1000
    grid_cents = sum(one.grid_cents for one in settlements)
    assert statements["buyer"].cents == grid_cents - statements["seller"].cents > grid_cents
    assert_every_journal_replays(summary)


def test_a_truck_loads_and_supplies(run_scenario):
    summary = run_scenario("storage-short", sim=False)
    energies_kwh = [one.energy_kwh for _, one in stored(summary, ChargeReceipt) if one.vehicle == "truck"]
    assert energies_kwh[0] > 0
    assert sum(kwh for kwh in energies_kwh if kwh < 0) == pytest.approx(-summary["truck_kwh"], abs=0.05)
    assert_every_journal_replays(summary)
