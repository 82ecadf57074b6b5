import json
import math
import random

import pytest
from msgspec.structs import replace

from coordinator.grid import TWELVE_BUS_DAILY_LOAD, Branch, Bus, Feeder, PowerFlow, twelve_bus
from coordinator.grid.power_flow import MAX_HEADROOM_KW
from coordinator.importers.feeders import read_feeder


def one_line(**branch):
    return Feeder("line", 10.0, 1, (Bus(1), Bus(2, 1000.0)), (Branch(1, 2, 1.0, 0.0, **branch),))


def test_one_resistive_line_follows_ohms_law():
    flow = PowerFlow(one_line()).solve(2, {2: 1000})
    voltage_pu = (1 + math.sqrt(1 - 4 * 0.03)) / 2  # V (1 - V) = P R / U^2
    assert flow.voltages_pu == pytest.approx((1, voltage_pu))
    assert flow.losses_kw == pytest.approx(3000 / voltage_pu - 3000)
    assert (flow.min_voltage_bus, flow.max_loading, flow.within_limits) == (2, 0, True)
    assert PowerFlow(one_line()).headroom_kw(2, 2) == pytest.approx(9000 - 2000, abs=0.002)


def test_a_rating_binds_before_the_voltage():
    power_flow = PowerFlow(one_line(rating_kva=2000.0))
    assert power_flow.headroom_kw(2, 1) == pytest.approx(2000 - 40 - 1000, abs=0.002)
    flow = power_flow.solve(1, {2: 1000})
    assert flow.min_voltage_pu > 0.9
    assert flow.max_loading > 1
    assert not flow.within_limits


@pytest.mark.parametrize(
    ("hour", "bus_11_mw", "bus_2_mw"), [(3, 63.75, 645.2), (21, 49.43, 505.9), (12, 4.79, 50.5)]
)
def test_twelve_bus_headroom_is_safe_and_tight(hour, bus_11_mw, bus_2_mw):
    power_flow, factor = PowerFlow(twelve_bus()), TWELVE_BUS_DAILY_LOAD[hour - 1]
    for bus, mw in ((11, bus_11_mw), (2, bus_2_mw)):
        headroom_kw = power_flow.headroom_kw(bus, factor)
        assert headroom_kw == pytest.approx(1000 * mw, rel=1e-3)
        assert power_flow.solve(factor, {bus: headroom_kw}).within_limits
        assert not power_flow.solve(factor, {bus: headroom_kw + 0.002}).within_limits


def test_headroom_is_none_under_the_limit_and_capped_at_the_source():
    power_flow = PowerFlow(twelve_bus())
    assert power_flow.headroom_kw(2, 3.0) == power_flow.headroom_kw(1, 3.0) == 0
    assert power_flow.headroom_kw(1, 1.0) == MAX_HEADROOM_KW


def test_a_collapse_is_outside_the_limits_and_leaves_no_mark():
    power_flow = PowerFlow(twelve_bus())
    before = power_flow.solve(1, {11: 500})
    collapse = power_flow.solve(1, {11: 1e7})
    assert collapse.collapsed
    assert not collapse.within_limits
    assert power_flow.solve(1, {11: 500}) == before


def test_an_unknown_load_is_not_taken_for_the_last_one():
    with pytest.raises(ValueError, match="finite"):
        PowerFlow(twelve_bus()).solve(1, {11: math.nan})


def test_a_switch_and_a_lone_bus_are_solved():
    line = one_line()
    switched = replace(line, buses=(*line.buses, Bus(3)), branches=(*line.branches, Branch(2, 3, 0.0, 0.0)))
    expected_pu = PowerFlow(line).solve(1, {2: 500}).min_voltage_pu
    assert PowerFlow(switched).solve(1, {3: 500}).min_voltage_pu == pytest.approx(expected_pu)
    assert PowerFlow(Feeder("bus", 0.4, 7, (Bus(7),), ())).solve(1, {7: 50}).within_limits


def random_case(seed, buses=15):
    """MATPOWER tables with every kind of equipment that we read."""
    rng = random.Random(seed)
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1, 1]]
    branch = []
    for number in range(2, buses + 1):
        powers = [rng.uniform(0, most) for most in (0.6, 0.3, 0.02, 0.2)]
        bus.append([number, 1, *powers, 1, 1, 0, 20, 1, 1.1, 0.9])
        ends = rng.sample([rng.randrange(1, number), number], 2)
        tap, charging = rng.choice([(0, 0.01), (0.975, 0), (1.02, 0)])
        r, x = rng.uniform(0.005, 0.03), rng.uniform(0.005, 0.03)
        branch.append([*ends, r, x, charging, 0, 0, 0, tap, 0, 1, -360, 360])
    gen = [[1, 0, 0, 10, -10, 1.03, 10, 1, 10, 0], [7, 0.8, 0.1, 10, -10, 1, 10, 1, 10, 0]]
    return {"bus": bus, "gen": gen, "branch": branch}


def write_case(tables, path):
    matrices = {name: ";\n".join(" ".join(map(repr, row)) for row in rows) for name, rows in tables.items()}
    path.write_text("mpc.baseMVA = 10;\n" + "".join(f"mpc.{k} = [{v}];\n" for k, v in matrices.items()))
    return path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_taps_shunts_and_generators_agree_with_pandapower(seed, tmp_path):
    import numpy as np
    import pandapower
    from pandapower.converter.pypower import from_ppc

    tables = random_case(seed)
    flow = PowerFlow(read_feeder(write_case(tables, tmp_path / "case.m"))).solve(1, {9: 700})
    tables["bus"][8][2] += 0.7
    net = from_ppc(
        {"baseMVA": 10, "version": "2", **{k: np.array(v, dtype=float) for k, v in tables.items()}}
    )
    pandapower.runpp(net, numba=False)
    assert flow.voltages_pu == pytest.approx(list(net.res_bus.vm_pu), abs=1e-7)
    assert flow.losses_kw == pytest.approx(1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()))


@pytest.mark.parametrize("factor", [0.001, 0.1, 7])
def test_scaling_keeps_the_voltages_and_scales_the_headroom(factor, tmp_path):
    tables = random_case(1)
    for branch in tables["branch"]:
        branch[5] = 9
    feeder = read_feeder(write_case(tables, tmp_path / "case.m"))
    whole, scaled = PowerFlow(feeder), PowerFlow(feeder.scaled(factor))
    assert scaled.solve(1, {}).voltages_pu == pytest.approx(whole.solve(1, {}).voltages_pu)
    assert scaled.solve(1, {}).max_loading == pytest.approx(whole.solve(1, {}).max_loading)
    assert whole.headroom_kw(9, 1) > 0
    assert scaled.headroom_kw(9, 1) == pytest.approx(factor * whole.headroom_kw(9, 1), abs=0.01)


def test_twelve_bus_gives_the_reference_vectors(shared):
    power_flow = PowerFlow(twelve_bus())
    hours = json.loads((shared / "models/vectors.json").read_text())["feeder"]["hours"]
    assert hours
    for hour in hours:
        factor = TWELVE_BUS_DAILY_LOAD[hour["hour"] - 1]
        assert factor == hour["load_factor"]
        assert power_flow.solve(factor, {}).voltages_pu == pytest.approx(
            hour["no_ev_ac_voltage_pu"], abs=1e-6
        )
        both = power_flow.solve(factor, {2: 5400, 11: 5400})
        assert both.min_voltage_pu == pytest.approx(hour["both_stations_5400_kw_ac_min_voltage_pu"], abs=1e-6)
        for bus in (2, 11):
            expected_kw = 1000 * hour[f"bus{bus}_alone_ac_headroom_mw"]
            assert power_flow.headroom_kw(bus, factor) == pytest.approx(expected_kw, abs=0.01)


@pytest.mark.parametrize("name", ["case33bw.m", "case69.m", "case85.m"])
def test_published_feeders_with_a_station_at_their_weakest_bus(shared, name):
    expected = json.loads((shared / "data/expected.json").read_text())[f"feeders/{name}"]
    power_flow = PowerFlow(read_feeder(shared / "data/feeders" / name))
    flow = power_flow.solve(1, {expected["min_voltage_bus"]: 150})
    loaded = expected["with_150kw_unity_pf_added_at_min_voltage_bus"]
    assert flow.min_voltage_pu == pytest.approx(loaded["min_voltage_pu"], abs=1e-5)
    assert flow.losses_kw == pytest.approx(loaded["losses_kw"], abs=0.01)
    assert flow.within_limits == (name != "case85.m")
