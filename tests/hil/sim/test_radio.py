import math
from importlib.resources import files
from random import Random

import pytest

from hil.scenario.radio import AirSpec
from hil.world.air import Air
from roadwatt.errors import InputError

RADIO_ONLY = (files("hil.scenario") / "builtin/radio-only.toml").read_text()
WIDE_RADIO = "[radio]\nrange_m = 4000\n"
UNIT = '[[roadside_units]]\nid = "unit"\nx_km = 1.2\ny_km = 0.6\n'
HOLE = "[[cellular_holes]]\nx_km = 1\ny_km = 1\nradius_km = 5\n"


def test_radio_only_charges_its_vehicles_with_no_cellular(run_scenario):
    summary = run_scenario("radio-only", seed=5)
    assert summary["cellular_bytes"] == 0
    assert summary["charged_beyond_one_hop"] >= 2
    assert summary["dsrc_messages"] > 100


def test_it_fails_without_relaying(run_scenario):
    summary = run_scenario(RADIO_ONLY + "[settings.radio]\nmax_hops = 1\n", check=False)
    assert "min_guidance.coordinator = 4" in [failure["expectation"] for failure in summary["failures"]]


def test_a_vehicle_books_with_a_station_in_range_when_the_broker_is_gone(run_scenario, small):
    gone = '[[faults]]\nkind = "broker_restart"\nat_s = 0\n'
    assert run_scenario(small(WIDE_RADIO + gone, station="radio = true"))["guidance"]["own_plan"] == 1
    assert run_scenario(small(WIDE_RADIO + gone))["guidance"]["nearest"] == 1


def test_the_radio_saves_most_cellular_bytes(run_scenario, small):
    # It drives on after its charge. A booking, and the first upload of a boot, take cellular either way.
    alone, both = (
        run_scenario(small(more, depart_s=60, duration_s=3600)) for more in ("", WIDE_RADIO + UNIT)
    )
    assert alone["dsrc_messages"] == 0
    assert 0 < both["cellular_bytes"] < alone["cellular_bytes"] / 2


def test_in_a_hole_only_the_radio_reaches_the_coordinator(run_scenario, small):
    assert run_scenario(small(HOLE))["guidance"]["coordinator"] == 0
    assert run_scenario(small(HOLE + WIDE_RADIO + UNIT))["guidance"]["coordinator"] == 1


def test_service_goes_on_while_the_unit_and_the_broker_come_and_go(run_scenario, small):
    faults = '[random_faults]\ncount = 8\nkinds = ["kill", "broker_restart", "partition"]\nfor_s = [5, 60]\n'
    assert run_scenario(small(WIDE_RADIO + UNIT + faults, duration_s=2000))["charges_completed"] == 1


def test_a_unit_needs_a_radio_model(run_scenario, small):
    with pytest.raises(InputError, match=r"need \[radio\]"):
        run_scenario(small(UNIT))


def test_loss_grows_with_distance_and_ends_at_the_range():
    air = Air(AirSpec(range_m=300, edge_loss=0.4), Random(0))
    air.place({"sender": (0, 0), "near": (0, -30), "edge": (-299, 0), "far": (213, 213)})
    heard = [name for second in range(2000) for name in air.send("sender", 100, second)[1]]
    assert [heard.count(name) / 2000 for name in ("near", "edge", "far")] == pytest.approx(
        [1, 0.6, 0], abs=0.03
    )


def test_senders_in_range_share_the_airtime():
    def last_delay_s(apart_m):
        air = Air(AirSpec(delay_s=0), Random(0))
        air.place({"a": (0, 0), "b": (apart_m, 0)})
        return [air.send(name, 1400, 0.0)[0] for _ in range(50) for name in "ab"][-1]

    assert 100 * 8 * 1400 / last_delay_s(10) == pytest.approx(5.2e6, rel=0.03)
    assert math.isclose(last_delay_s(10), 2 * last_delay_s(1000), rel_tol=0.03)
