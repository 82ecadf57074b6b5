"""The judge on a three-phase feeder, with solar power, and with a limit on unbalance. No agent runs."""

import math
from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import pytest

from hil.scenario.station_spec import CloudSpec
from hil.world.grid_draw import GridDraw
from hil.world.phases import ByPhase
from hil.world.sunshine import Sunshine
from roadwatt.errors import InputError

# Out and back is 0.4 ohm, and for a balanced load 0.2 ohm. The house takes phase 2 down to 0.93 pu.
STREET = """
[feeder]
opendss = '''
New Circuit.street BasekV=0.4 pu={source_pu} MVAsc3=1e6 MVAsc1=1e6
New Line.cable Bus1=sourcebus Bus2=end R1=0.2 X1=0 R0=0.8 X0=0 C1=0 C0=0 NormAmps={amps}
New LoadShape.day Npts=96 MInterval=15 Mult=[{shape}]
New Load.house Phases=1 Bus1=end.2 kV=0.23 kW={house_kw} PF=1 Vminpu=0.5 Vmaxpu=1.5 Daily=day
Set VoltageBases=[0.4]
'''
"""
ONE_PHASE, THREE_PHASES = "{ kw = 7.4, phase = 1 }", "{ kw = 22 }"
BIG_CARS = "max_ac_kw = 22"


def street(bus, *, source_pu=1.0, amps=200, house_kw=8.7, shape=(1,) * 96, more=""):
    factors = " ".join(map(str, shape))
    feeder = STREET.format(source_pu=source_pu, amps=amps, house_kw=house_kw, shape=factors)
    return f'bus = "{bus}"\nfloor_kw = 0\n{more}\n{feeder}'


@pytest.mark.parametrize(("bus", "is_broken"), [("end.1.2.3", False), ("end.2.3.1", True), ("end.2", True)])
def test_a_car_breaks_the_limit_only_on_the_weak_phase(yard, bus, is_broken):
    run = yard(ONE_PHASE, street(bus)).run()
    assert bool(run.complaint) == is_broken == (run.truth.min_voltage_pu[0] < 0.9)
    if is_broken:
        source_v = 400 / math.sqrt(3)
        end_v = (source_v + math.sqrt(source_v**2 - 4 * 0.4 * (8700 + 7400))) / 2
        assert run.complaint == (
            f"draws 7.4 kW, and phase 2 of bus end is at {end_v / source_v:.4f} pu, under its limit"
        )


def test_a_site_on_one_phase_puts_a_three_phase_car_there_too(yard):
    assert yard("{ kw = 11 }", street("end.1.2.3", house_kw=6)).run().complaint is None
    assert "phase 2 of bus end" in yard("{ kw = 11 }", street("end.2", house_kw=6)).run().complaint


def test_the_seed_draws_wiring_that_is_not_stated(yard):
    runs = [yard(ONE_PHASE, street("end"), seed=seed).run() for seed in range(8)]
    on_weak_phase = [run.world.stage.wirings["yard"].phases[0] == 2 for run in runs]
    assert [bool(run.complaint) for run in runs] == on_weak_phase
    assert len(set(on_weak_phase)) == 2
    assert {run.world.stage.zones[0].segment.sites[0].bus for run in runs} == {"end"}


def test_a_car_on_one_phase_can_raise_another_over_the_upper_limit(yard):
    complaint = yard(ONE_PHASE, street("end.1.2.3", source_pu=1.075)).run().complaint
    assert "phase 3 of bus end" in complaint
    assert complaint.endswith("over its limit")


def test_each_conductor_has_its_rating(yard):
    assert yard(ONE_PHASE, street("end.1.2.3", amps=50, house_kw=5)).run().complaint is None
    assert "phase 2 of Line.cable" in yard(ONE_PHASE, street("end.2", amps=50, house_kw=5)).run().complaint


def test_a_limit_that_the_houses_break_is_no_fault_of_a_car_that_relieves_it(yard):
    run = yard(ONE_PHASE, street("end.1.2.3", house_kw=15)).run()
    assert (run.complaint, run.truth.min_voltage_pu[0] < 0.9) == (None, True)


def test_a_house_follows_its_shape(yard):
    run = yard(ONE_PHASE, street("end.2", shape=[0.1] * 41 + [1] * 55)).run(905)  # From 10:00.
    assert run.violations_s == [900]


def test_a_cap_binds_beside_the_feeder(yard):
    station = street("end.1.2.3", house_kw=1) + "cap_kw = 7"
    assert "against their shared cap of 7 kW" in yard(ONE_PHASE, station).run().complaint


@pytest.mark.parametrize(
    ("bus", "phases_kw", "now_s", "has_room"),
    [
        ("end.1.2.3", (9, 0, 0), 0, True),
        ("end.1.2.3", (0, 9, 0), 0, True),
        ("end.1.2.3", (0, 9, 0), 600, False),  # The house's peak comes within a lease's term.
        ("end.1.2.3", (9, 0, 0), 600, True),
        ("end", (9, 0, 0), 600, False),
        ("end.1.2.3", (14, 14, 14), 0, False),  # It would hold, until two of the cars stop.
    ],
)
def test_room_is_what_a_coordinator_can_be_sure_of(yard, bus, phases_kw, now_s, has_room):
    run = yard(ONE_PHASE, street(bus, shape=[0.1] * 41 + [1] * 55)).run()
    draw = GridDraw.of(ByPhase(*phases_kw))
    assert run.world._grid.has_room(run.site, now_s, lambda site: draw) == has_room


def test_a_site_on_a_medium_voltage_bus_draws_between_two_phases(yard):
    station = """bus = "end.1.2.3"
    [feeder]
    opendss = '''
    New Circuit.mv BasekV=10
    New Line.cable Bus1=sourcebus Bus2=end R1=1 X1=0 R0=4 X0=0 C1=0 C0=0 NormAmps=100
    Set VoltageBases=[10]'''"""
    assert yard(ONE_PHASE, station).run().truth.max_loading[0] == pytest.approx(0.74 / 100, rel=1e-3)


def test_a_car_that_drops_to_one_phase_is_excused_for_the_reaction_time(yard):
    fleet = f"{BIG_CARS}\ncharging = {{ one_phase_after_s = 100 }}"
    run = yard(THREE_PHASES, street("end.2.3.1", house_kw=5.5), fleet).run(145)
    assert (run.violations_s, run.truth.excused_s) == ([135, 140], 35)


def test_the_unbalance_of_a_car_that_drops_to_one_phase_is_excused_for_as_long(yard):
    fleet = f"{BIG_CARS}\ncharging = {{ one_phase_after_s = 100 }}"
    assert yard(THREE_PHASES, "unbalance_limit_a = 20", fleet).run(145).violations_s == [135, 140]


@pytest.mark.parametrize(
    ("chargers", "complaint"),
    [
        (THREE_PHASES, None),
        ("{ kw = 3.7, count = 2 }", None),
        (
            "{ kw = 3.7, count = 2, phase = 3 }",
            "its chargers' phases differ by 32.2 A against its limit of 20 A",
        ),
    ],
)
def test_unbalance_is_the_highest_phase_less_the_lowest(yard, chargers, complaint):
    assert yard(chargers, "unbalance_limit_a = 20", BIG_CARS).run().complaint == complaint


CAPPED = "[[zones]]\nid = 'all'\nshared_cap_kw = 5"


@pytest.mark.parametrize(
    ("faults", "from_s"), [("", 150), ("{ kind = 'kill', target = 'yard', at_s = 110 }", 265)]
)
def test_export_adds_to_a_cap_until_the_station_can_know_that_it_has_gone(yard, faults, from_s):
    station = f"limit_kw = 50\nbuilding = {{ kw = [-20, 0] }}\n{CAPPED}"
    run = yard(THREE_PHASES, station, BIG_CARS, faults, building_kw=[-20, -1]).run(300)
    assert run.violations_s[0] == from_s
    assert (run.truth.grid_kw["yard"][0], run.truth.grid_kw["yard"][-1]) == pytest.approx((2, 21))
    assert run.truth.solar_kwh(5) == pytest.approx((20 * 120 + 180) / 3600)


def test_the_meter_sees_the_panels_and_an_export_is_no_draw(yard):
    run = yard(ONE_PHASE, "pv = { peak_kw = 30, clouds = { cover = 0 } }").run()
    l1_kw, l2_kw, l3_kw = run.site.building.meter.phase_kw
    assert -9 < l2_kw == l3_kw < -6
    assert l1_kw == pytest.approx(7.4 + l2_kw)
    assert run.truth.grid_kw["yard"][0] == 0


def test_the_sun_follows_the_local_clock_and_the_season():
    def clear(month, hour, latitude=52.0):
        start = datetime(2026, month, 21, hour, tzinfo=ZoneInfo("Europe/Berlin"))
        return Sunshine(start, latitude, CloudSpec(cover=0), Random(0)).share(0)

    assert clear(6, 13) == pytest.approx(0.9 * math.cos(math.radians(52 - 23.44)), abs=0.002)
    assert clear(12, 12) == pytest.approx(0.9 * math.cos(math.radians(52 + 23.44)), abs=0.002)
    assert (clear(6, 23), clear(12, 17)) == (0, 0)
    assert clear(12, 12, -52.0) == pytest.approx(clear(6, 13), abs=0.002)


@pytest.mark.parametrize(
    ("station", "message"),
    [
        (street("edn"), "has no bus 'edn'.*end"),
        (street("end.1.2"), "must name one phase or all three"),
        (street("end") + "scale = 0.5", "feeder.scale.*balanced"),
        ("[feeder]\nopendss = 'New Circuit.x\\nNew Lime.a'".replace("'", '"'), "yard.toml.*line 2.*lime"),
        ("bus = '3.1'\n[feeder]", "names a phase, but this feeder is balanced"),
    ],
)
def test_a_wrong_bus_or_model_is_refused_by_name(yard, station, message):
    with pytest.raises(InputError, match=message):
        yard(ONE_PHASE, station)
