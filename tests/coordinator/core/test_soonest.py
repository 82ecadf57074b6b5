"""The default dispatcher, through the coordinator's core."""

import pytest
from msgspec.structs import replace

from coordinator.grid import twelve_bus
from coordinator.grid.segment_setup import SegmentSetup
from coordinator.role import make_timed_worker
from hil.street_map import street_map
from roadwatt.messages import ConnectorGroup, Inlet
from tests.coordinator.core.rigs import ORIGIN, capped, site

FREE = ConnectorGroup("dc", "ccs2", 50, 1, 1)


def busy(wait_s):
    return ConnectorGroup("dc", "ccs2", 50, 1, 0, wait_s=wait_s)


def offer_to(rig, **car):
    rig.report("van", **car)
    rig.wait(10)
    return rig.offers()["van"]


@pytest.mark.parametrize(("wait_s", "station"), [(60, "west"), (2400, "east")])
def test_a_short_queue_beats_a_long_drive_and_a_long_one_does_not(new_rig, wait_s, station):
    rig = new_rig(SegmentSetup("all", (site("west"), site("east", 15))))
    rig.status("west", options=(busy(wait_s),))
    rig.status("east", options=(FREE,))
    assert offer_to(rig).station == station


def test_a_place_in_the_queue_is_offered_at_full_power_and_with_its_wait(new_rig):
    rig = new_rig(capped(cap_kw=60))
    rig.status("west", options=(busy(1810),), booked_kw=50)
    offer = offer_to(rig)
    assert offer.power_kw == 50
    assert offer.wait_limit_s > 1800
    assert rig.lease("west").limit_kw == 50, "no power is held for a car that must wait"


def test_a_free_point_is_no_use_behind_hours_of_booked_energy(new_rig):
    rig = new_rig(SegmentSetup("all", (site("west", max_kw=50), site("east", 4, max_kw=50))))
    rig.status("west", booked_kw=50, booked_cars=2, booked_kwh=100, free=1)
    rig.status("east", booked_kw=50, booked_cars=2, booked_kwh=10, free=1)
    assert offer_to(rig).station == "east"


@pytest.mark.parametrize("booked_cars", [1, 2])
def test_a_car_is_not_sent_to_queue_where_it_would_plug_in_at_a_slow_point(new_rig, booked_cars):
    rig = new_rig(capped(cap_kw=300))
    rig.status("west", options=(busy(600), ConnectorGroup("ac", "type2", 22, 1, 1)), booked_cars=booked_cars)
    rig.status("east", options=(busy(1200),))
    assert offer_to(rig).station == "east"


@pytest.mark.parametrize(("max_ac_kw", "station"), [(7.4, "east"), (11, "west")])
def test_a_car_on_one_phase_drives_on_to_a_point_with_more_amps(new_rig, max_ac_kw, station):
    rig = new_rig(capped(cap_kw=300))
    rig.status("west", options=(ConnectorGroup("ac", "type2", 11, 1, 1),))
    rig.status("east", options=(ConnectorGroup("ac", "type2", 22, 1, 1),))
    assert offer_to(rig, inlet=Inlet(("type2",), max_ac_kw, 0)).station == station


def test_one_round_spreads_its_cars_over_the_queues(new_rig):
    rig = new_rig(capped(cap_kw=300))
    for station in ("west", "east"):
        rig.status(station, options=(FREE,))
    for number in range(4):
        rig.report(f"car-{number}")
    rig.wait(10)
    assert sorted(offer.station for offer in rig.offers().values()) == ["east", "east", "west", "west"]


@pytest.mark.parametrize(
    ("others", "strong_km", "station"), [(0, 4, "weak"), (20, 4, "strong"), (200, 30, "weak")]
)
def test_a_full_feeder_sends_a_car_to_its_strong_end_unless_that_is_too_far(
    new_rig, others, strong_km, station
):
    sites = site("weak", bus=12), site("strong", strong_km, bus=3), site("busy", -40, 600, bus=12)
    rig = new_rig(SegmentSetup("feeder", sites, twelve_bus().scaled(0.08), (2.5,)))
    rig.status("weak")
    rig.status("strong")
    rig.status("busy", 600 if others else 0, booked_cars=others, free=0)
    assert offer_to(rig).station == station


def test_past_its_deadline_a_round_weighs_only_the_nearest_stations(new_rig):
    sites = tuple(site(f"s{n}", n / 10) for n in range(5))
    rig = new_rig(SegmentSetup("all", sites))
    for station in sites:
        rig.status(station.id, options=(FREE if station.id == "s4" else busy(3000),))
    assert offer_to(rig).station == "s4"
    hurried = replace(rig.setup, policy=replace(rig.setup.policy, solve_deadline_s=1e-9))
    assert [match.station for match in make_timed_worker(hurried)(rig.solved[0]).matches] == ["s0"]


def test_the_gain_that_the_driver_is_told_counts_the_drive_by_the_map(new_rig):
    roads, sites = street_map(10, 2, ORIGIN), (site("west"), site("east", 9))
    rig = new_rig(SegmentSetup("all", sites), roads.to_bytes())
    rig.status("west", options=(busy(3010),))
    rig.status("east", options=(FREE,))
    drive = roads.drive(ORIGIN, ORIGIN._replace(lon=sites[1].lon))
    more_charge_s = 3600 * drive.km * 0.2 / 46
    gain_min = (3000 - drive.duration_s - more_charge_s) / 60
    assert f"about {gain_min:.0f} min sooner" in offer_to(rig).reason
