import pytest

from coordinator.clerk import CAP
from coordinator.core.operating import Capped
from tests.coordinator.core.desk import capped


def cap(desk, station, cap_kw):
    desk.store.write_orders("zone", CAP, {station: None if cap_kw is None else str(cap_kw)})
    desk.post(Capped(station, cap_kw))


def terms(desk, station):
    lease = desk.lease(station)
    return lease.limit_kw, lease.floor_kw, max(lease.plan_kw), lease.is_closed


@pytest.mark.parametrize(
    ("cap_kw", "expected"), [(30, (30, 10, 30, False)), (4, (4, 4, 4, False)), (0, (0, 0, 0, True))]
)
def test_a_cap_bounds_lease_floor_and_plan_and_outlasts_a_restart(new_desk, cap_kw, expected):
    desk = new_desk(capped())
    desk.status("west", 80)
    cap(desk, "west", cap_kw)
    assert terms(desk, "west") == expected
    number = desk.lease("west").number
    desk.boot()
    desk.status("west", 80)
    assert desk.lease("west").number > number
    assert terms(desk, "west") == expected
    cap(desk, "west", None)
    assert terms(desk, "west") == (80, 10, 80, False)


def test_an_idle_station_that_was_away_is_closed_when_it_returns(new_desk):
    desk = new_desk(capped())
    desk.status("west")
    desk.status("west")
    desk.wait(1000)
    cap(desk, "west", 0)
    desk.checkpoint()
    desk.status("west")
    assert terms(desk, "west") == (0, 0, 0, True)


def test_a_closed_station_counts_until_it_confirms_and_its_floor_stays_set_aside(new_desk):
    desk = new_desk(capped())
    desk.status("east")
    desk.status("west", 80)
    cap(desk, "west", 0)
    desk.status("west", 80, confirms=False)
    desk.status("east", 150)
    assert desk.lease("east").limit_kw == pytest.approx(20, abs=0.2)
    desk.status("west", 80)
    desk.status("east", 150)
    assert desk.lease("east").limit_kw == pytest.approx(90, abs=0.2)
    cap(desk, "west", None)
    assert desk.lease("west").floor_kw == 10
    assert desk.lease("west").limit_kw + desk.lease("east").limit_kw <= 100


@pytest.mark.parametrize(("cap_kw", "station", "most_kw"), [(0, "east", 50), (8, "west", 8)])
def test_offers_keep_to_the_cap(new_desk, cap_kw, station, most_kw):
    desk = new_desk(capped())
    desk.status("west")
    desk.status("east", free=3 * (cap_kw == 0))
    cap(desk, "west", cap_kw)
    desk.report("car")
    desk.wait(15)
    offer = desk.offers()["car"]
    assert offer.station == station
    assert offer.power_kw <= most_kw + 1e-6
