"""A station keeps scheduled caps and its curtailment input by itself."""

import msgspec
import pytest

from hil.rigs.station import StationRig
from roadwatt.core import Booted, Stopping
from roadwatt.messages import COORDINATOR, CapTerm, Lease, SetMode, StationStatus
from roadwatt.records import CurtailmentMetered
from station_agent.curtailment.interface import InputLost, InputRead
from station_agent.meter.interface import SiteMetered
from tests.station_agent.core.rigs import dc, peak_kw, station, told


def charging(silent_kw=None):
    """One of its two chargers has a car, which draws 50 kW on the floor."""
    setup = station(dc("a"), dc("b"), initial_floor_kw=100).setup
    rig = StationRig(msgspec.structs.replace(setup, input_silent_kw=silent_kw), step_s=2)
    rig.run(30)
    rig.plug_in("a", "A")
    assert peak_kw(rig, 5) == 50
    return rig


def tell(rig, start_in_s, end_in_s, limit_kw=12, floor_kw=12):
    """The last lease that it gets."""
    term = CapTerm("cap-1", 40, limit_kw, floor_kw, start_in_s, end_in_s)
    rig.hear(COORDINATOR, Lease(rig.stamp(), 1, 100, 100, 300, (100,), caps=(term,)))


def most_kw(rig, duration_s):
    return peak_kw(rig, duration_s // 2)


@pytest.mark.parametrize("mode", ["active", "observe"])
def test_a_station_that_is_cut_off_starts_and_ends_a_cap_on_time(mode):
    rig = charging()
    rig.hear(COORDINATOR, SetMode(rig.stamp(), 1, mode))
    tell(rig, 700, 1000)
    rig.run(650)
    assert rig.draw_kw["a"] == 50
    rig.run(48)
    assert most_kw(rig, 300) == 12
    rig.run(320 if mode == "observe" else 10)
    assert rig.draw_kw["a"] == 50


def test_a_cap_holds_if_the_station_dies_just_after_the_order():
    rig = charging()
    tell(rig, 100, 1000)
    rig.run(4)
    rig.kill()
    rig.plug_in("b", "B")
    rig.run(94)
    assert most_kw(rig, 400) == 12


def test_its_part_of_a_shared_cap_ends_with_the_lease():
    rig = charging()
    tell(rig, 0, None, limit_kw=30, floor_kw=8)
    rig.run(20)
    assert most_kw(rig, 200) == 30
    assert rig.sent(StationStatus)[-1].lease_confirmed == 1
    rig.run(78)
    assert most_kw(rig, 100) == 8


@pytest.mark.parametrize("shift_s", [-86_400, 86_400])
def test_a_boot_with_a_wrong_clock_neither_lifts_a_cap_nor_keeps_it_for_ever(monkeypatch, shift_s):
    rig = charging()
    tell(rig, 100, 400)
    rig.run(98)
    monkeypatch.setattr("hil.rigs.station.Booted", lambda boot, _: Booted(boot, shift_s))
    rig.boot()
    assert most_kw(rig, 300) == 12
    rig.run(120)
    assert rig.draw_kw["a"] == 50


@pytest.mark.parametrize(("energy_kwh", "power_kw"), [(1, 50), (20, 12)])
def test_a_booking_that_reaches_into_a_cap_keeps_to_it(energy_kwh, power_kw):
    rig = station(dc("a"), initial_floor_kw=100)
    tell(rig, 600, 7200)
    rig.request("car", 0, energy_kwh)
    rig.run(25)
    assert (told(rig, "car").state, told(rig, "car").power_kw) == ("confirmed", power_kw)


@pytest.mark.parametrize(
    ("event", "kw", "cause"), [(InputRead(20), 20, "input"), (InputLost(), 6, "silent input")]
)
def test_the_input_binds_without_any_link_and_is_logged(event, kw, cause):
    rig = charging(silent_kw=6)
    rig.post(event)
    rig.run(10)
    assert most_kw(rig, 40) == kw
    assert rig.sent(StationStatus)[-1].input_kw == kw
    rig.post(InputRead(None))
    assert most_kw(rig, 20) == 50
    (record,) = rig.logged(CurtailmentMetered)
    assert (record.cause, record.asked_kw, record.span_s) == (cause, kw, 50)
    assert (record.drawn_kw[0], record.drawn_kw[-1][1]) == ((0, 50), kw)


@pytest.mark.parametrize(("allowed_kw", "kw"), [(None, 6), (4, 4)])
def test_a_dead_station_keeps_to_its_input_and_to_what_that_may_yet_ask(allowed_kw, kw):
    rig = charging(silent_kw=6)
    rig.post(InputRead(allowed_kw))
    rig.run(20)
    rig.kill()
    rig.plug_in("b", "B")
    rig.run(300)
    assert most_kw(rig, 400) == kw


def test_a_shutdown_logs_what_has_been_metered_so_far():
    rig = charging(silent_kw=6)
    rig.post(InputRead(20))
    rig.run(25)
    rig.post(Stopping())
    (record,) = rig.logged(CurtailmentMetered)
    assert (record.drawn_kw[0], record.drawn_kw[-1][1]) == ((0, 50), 20)
    assert record.span_s == pytest.approx(25, abs=1)


def test_the_draw_of_a_charger_that_is_out_of_reach_is_logged_as_unknown():
    rig = charging(silent_kw=6)
    rig.cables["b"].set_linked(False)
    rig.post(InputRead(20))
    rig.run(62)
    assert rig.logged(CurtailmentMetered)[0].drawn_kw == [(0, None)]


def test_what_the_site_generates_is_not_logged_as_drawn_from_the_grid():
    rig = charging(silent_kw=6)
    rig.post(InputRead(20))
    rig.run(20)
    rig.post(SiteMetered(15))
    rig.post(InputRead(None))
    assert rig.logged(CurtailmentMetered)[0].drawn_kw[-1] == (20, 15)


def test_silence_never_raises_what_the_input_allows():
    rig = charging(silent_kw=6)
    rig.post(InputRead(0))
    rig.post(InputLost())
    rig.run(20)
    assert most_kw(rig, 40) == 0
