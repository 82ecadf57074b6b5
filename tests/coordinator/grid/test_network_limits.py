"""What a three-phase feeder allows, held against power flows of every way in which a lease can be used."""

import itertools
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

from coordinator.config import StationSite
from coordinator.grid import Background, Draw, GridSegment, LoadShape, SegmentSetup, assume_buses
from coordinator.grid.solvers import open_solver
from coordinator.importers.feeders import read_feeder
from tests.coordinator.grid.streets import street

STATED = Background.flat(1.0)
PLENTY = 500.0


def segment_of(network, *buses, floor_share=0.0, **more):
    sites = tuple(StationSite(f"s{n}", 50, 8, PLENTY, bus) for n, bus in enumerate(buses))
    return GridSegment(SegmentSetup("street", sites, network=network, **more), floor_share)


def on(l1=0.0, l2=0.0, l3=0.0, balanced=0.0):
    return Draw(l1 + l2 + l3 + balanced, l1, l2, l3, balanced)


def given(segment, *wanted, background=STATED):
    return segment.allocate(
        (segment.floors, tuple(map(segment.normalised, itertools.count(), wanted))), background
    )


def ways_to_draw(draw, bus):
    """On the feeder's phases: each part on or off, and in every wiring that is possible."""
    stated = [int(phase) - 1 for phase in bus.split(".")[1:]]
    if len(stated) == 1:
        return [np.zeros(3), draw.total_kw * np.eye(3)[stated[0]]]
    ways = set()
    for order in [stated] if stated else itertools.permutations(range(3)):
        for *is_on, is_balanced_on in itertools.product((0, 1), repeat=4):
            kw = np.full(3, is_balanced_on * draw.balanced_kw / 3)
            kw[list(order)] += np.multiply(is_on, draw.lines_kw)
            ways.add(tuple(kw))
    return list(ways)


def least_margin(network, buses, draws, factors=None, generation=0.0):
    """To the nearest limit, over all those ways. Below 0, one of them breaks a limit."""
    solver = open_solver(network, [bus.split(".")[0] for bus in buses])
    factors = np.ones(len(network.loads)) if factors is None else factors
    flows = [
        solver.solve(factors, generation, np.array(kw))
        for kw in itertools.product(*map(ways_to_draw, draws, buses))
    ]
    return min(
        min(it.voltages_pu.min() - 0.9, 1.1 - it.voltages_pu.max(), 1 - it.loadings.max()) for it in flows
    )


@pytest.mark.parametrize("seed", range(12))
def test_whatever_is_given_holds_however_it_is_used_and_leaves_little_over(seed):
    rng = Random(seed)
    network = street(
        rng.choices(("cable", "overhead"), k=4),
        houses_kw=[rng.uniform(0.1, 2) for _ in range(3)],
        kva=rng.choice((100, 400)),
        amps=rng.choice((80, 300)),
        source_pu=rng.choice((1.0, 1.07)),
    )
    buses = [f"b{rng.randint(1, 4)}{rng.choice(('', '.1.2.3', '.3.1.2', '.2.1.3', '.2'))}" for _ in range(2)]
    wanted = [on(*(rng.choice((0, 7.4, 90)) for _ in range(3)), rng.choice((0, 150))) for _ in buses]
    wanted[0] = wanted[0].plus(on(200))
    draws = given(segment_of(network, *buses, floor_share=0.3), *wanted)
    assert least_margin(network, buses, draws) >= -1e-6
    assert least_margin(network, buses, [draw.times(1.2) for draw in draws]) < 0


def test_balanced_power_gets_far_more_than_three_single_phases():
    segment = segment_of(street(), "b4.1.2.3")
    [balanced], [single] = given(segment, on(balanced=PLENTY)), given(segment, on(PLENTY, PLENTY, PLENTY))
    assert balanced.total_kw > 1.4 * single.total_kw


def test_a_balanced_load_of_equal_currents_keeps_within_the_transformers_rating():
    network = street(("cable",), metres=20, kva=100)
    (draw,) = given(segment_of(network, "b1.1.2.3"), on(balanced=PLENTY))
    shares = np.array([[1.02, 0.98, 0.98]]) / 2.98
    flow = open_solver(network, ["b1"]).solve(np.ones(3), 0.0, draw.total_kw * shares)
    assert 0.9 < flow.loadings.max() <= 1


def test_a_full_phase_does_not_hold_back_the_cars_on_another():
    segment = segment_of(street(), "b4.1", "b4.1", "b4.1", "b4.2")
    *crowded, beside = given(segment, *[on(7.4)] * 4)
    alone = given(segment, on(), on(), on(), on(7.4))[-1]
    assert beside.total_kw > 0.9 * alone.total_kw > 2 * max(draw.total_kw for draw in crowded)


def test_a_car_on_an_unknown_phase_is_given_room_on_all_three_in_step():
    network = street(("cable",), metres=20, houses_kw=(1, 6, 1), kva=50)
    unknown, neighbour = given(segment_of(network, "b1.1.2.3", "b1.1"), on(20, 20, 20), on(6))
    assert neighbour.total_kw == 6
    assert unknown.l1_kw == unknown.l3_kw == min(unknown.lines_kw) > 7


def test_each_phase_of_a_transformer_is_three_quarters_used_where_roofs_upset_the_estimate():
    roofs = "new generator.a bus1=b1.1 phases=1 kv=0.23 kw=4\nnew generator.b bus1=b1.3 phases=1 kv=0.23 kw=5"
    network = street(("cable",), metres=40, houses_kw=(1.2, 0.6, 0.6), kva=50, more=roofs)
    (draw,) = given(segment_of(network, "b1.1.2.3"), on(PLENTY, PLENTY, PLENTY))
    assert least_margin(network, ["b1.1.2.3"], [draw]) >= 0
    assert min(draw.lines_kw) > 0.75 * 50 / 3


def test_a_weak_bus_does_not_hold_back_a_strong_one():
    far, near = given(segment_of(street(), "b4", "b0"), on(balanced=150), on(balanced=50))
    assert (near.total_kw, far.total_kw < 40) == (50, True)


def test_unknown_wiring_is_taken_to_be_on_the_weakest_phase():
    network = street(houses_kw=(0.1, 3, 0.1))
    on_l1_kw = {
        bus: given(segment_of(network, bus), on(PLENTY))[0].l1_kw for bus in ("b4", "b4.1.2.3", "b4.2.3.1")
    }
    assert on_l1_kw["b4"] <= on_l1_kw["b4.2.3.1"] + 0.1 < 0.5 * on_l1_kw["b4.1.2.3"]


def test_where_not_every_car_can_start_some_do():
    draws = given(segment_of(street(), *["b4.1"] * 8), *[on(7.4)] * 8)
    assert {draw.total_kw >= 1.7 for draw in draws if draw.total_kw} == {True}


def test_a_car_that_needs_8_a_has_them_before_a_neighbour_has_much():
    segment = segment_of(street(("cable",) * 6, houses_kw=(2,) * 3), "b6", "b5.1.2.3")
    small, large = given(segment, on(3.3, 3.3, 3.3), on(balanced=PLENTY))
    assert min(small.lines_kw) >= 8 * 0.253 * 1.05
    assert large.total_kw > 0


def test_a_car_may_not_push_another_phase_over_its_upper_limit_while_roofs_generate():
    roofs = "new generator.roofs bus1=b4 phases=3 kv=0.4 kw=18 pf=1"
    network = street(source_pu=1.075, more=roofs)
    [draw] = given(segment_of(network, "b4.1"), on(PLENTY))
    assert 0 <= least_margin(network, ["b4.1"], [draw], generation=1.0) < 0.002
    assert least_margin(network, ["b4.1"], [draw]) > 0.02


def test_a_voltage_that_is_too_high_already_stops_only_what_would_raise_it():
    network = street(source_pu=1.08, more="new generator.roofs bus1=b4 phases=3 kv=0.4 kw=40 pf=1")
    [draw] = given(segment_of(network, "b4.1.2.3"), on(7.4, balanced=22))
    assert (draw.l1_kw, draw.balanced_kw) == (0, 22)


def test_each_house_counts_at_its_highest_of_the_quarter_hour_and_the_other_phases_at_their_lowest():
    network = street()
    spike, dip = ([1.0] * 1440 for _ in range(2))
    spike[607], dip[611] = 1.5, 0.5
    shapes = tuple(LoadShape(tuple(it), tuple(it)) for it in (spike, dip))
    loads = tuple(replace(load, shape=int(load.phases != (1,))) for load in network.loads)
    segment = segment_of(replace(network, loads=loads, shapes=shapes), "b4.1")
    calm, restless = (
        given(segment, on(PLENTY), background=segment.setup.background([slot])) for slot in (39, 40)
    )
    factors = np.array([0.5 + (load.phases == (1,)) for load in loads])
    assert calm[0].total_kw == pytest.approx(
        given(segment_of(network, "b4.1"), on(PLENTY))[0].total_kw, rel=0.05
    )
    assert (
        least_margin(network, ["b4.1"], calm, factors)
        < 0
        <= least_margin(network, ["b4.1"], restless, factors)
        < 0.003
    )


def test_floors_are_by_phase_and_safe_together():
    network, buses = street(), ("b4", "b3.2")
    segment = segment_of(network, *buses, floor_share=1.0)
    assert segment.floors_phase_kw == (pytest.approx(segment.floors_kw[0] / 3), None)
    assert 0 <= least_margin(network, buses, segment.floors) < 0.002


def test_a_cap_binds_beside_the_feeder():
    draws = given(segment_of(street(), "b0", "b1", cap_kw=30), on(balanced=50), on(balanced=50))
    assert [draw.total_kw for draw in draws] == [15, 15]


def test_assumed_buses_have_three_phases_and_can_carry_a_station():
    assumed = assume_buses(street(), 1.0, {"a": 50, "b": 50}, notes := [])
    assert assumed == {"a": "b2", "b": "b1"}
    assert "assumed a at bus b2" in notes[0]


def test_the_european_feeders_far_bus_gets_what_opendss_allows_on_each_phase(shared):
    network = read_feeder(shared / "field-data/networks/ieee-european-lv/Master.dss")
    at_peak = tuple(LoadShape(shape.most[565:566], shape.most[565:566]) for shape in network.shapes)
    segment = segment_of(
        replace(network, shapes=at_peak, voltage_limit_pu=0.94, upper_voltage_limit_pu=1.2), "898.1.2.3"
    )
    wants = on(balanced=PLENTY), on(PLENTY), on(0, PLENTY), on(0, 0, PLENTY)
    for wanted, most_kw in zip(wants, (70.8, 28.2, 14.6, 32.0), strict=True):
        assert 0.93 * most_kw < given(segment, wanted)[0].total_kw < most_kw + 0.1


def test_a_transformer_of_433_volts_does_not_move_the_upper_limit_of_the_mains(shared):
    network = read_feeder(shared / "field-data/networks/melbourne-lv/LVcircuit-master.txt")
    assert 433 * network.upper_voltage_limit_pu == pytest.approx(440, abs=0.1)


def test_a_current_that_hides_the_first_kilowatts_is_still_kept_within_its_rating():
    """Beside a capacitor's current, a small load adds next to nothing."""
    network = street(
        ("cable",), houses_kw=(0.01,) * 3, amps=60, more="new capacitor.c bus1=b1 kv=0.4 kvar=30"
    )
    draws = given(segment_of(network, "b1.1.2.3"), on(balanced=PLENTY))
    assert 0 <= least_margin(network, ["b1.1.2.3"], draws) < 0.15
