import pytest

from coordinator.clerk import CAP
from coordinator.core.operating import Capped, Noted, cap_in_words, cap_of
from coordinator.store import StoreError
from roadwatt.messages import Lease, StatusWanted
from roadwatt.records import OperatorActed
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


def after_a_loss(new_desk, stored_cap_kw=None):
    """A coordinator whose store has west's lease 1, while the station went on to lease 9."""
    desk = new_desk(capped())
    desk.status("west", 80)
    desk.store.write_orders("zone", CAP, {"west": None if stored_cap_kw is None else str(stored_cap_kw)})
    desk.boot()
    desk.sent.clear()
    return desk


def says_its_cap(desk, cap_kw):
    """As a station does: once, and again if it is asked. Returns the caps of the leases that it gets."""
    desk.status("west", 80, lease_held=9, cap_kw=cap_kw)
    if desk.messages(StatusWanted, "west"):
        desk.checkpoint()
        desk.status("west", 80, lease_held=9, cap_kw=cap_kw)
    return [lease.cap_kw for lease in desk.messages(Lease, "west")]


@pytest.mark.parametrize(
    ("stored_kw", "held_kw", "expected_kw"),
    [(None, 0, 0), (None, 30, 30), (30, 4, 4), (4, 30, 4), (4, None, 4)],
)
def test_the_lower_of_the_stores_cap_and_a_newer_one_of_the_stations_stands(
    new_desk, stored_kw, held_kw, expected_kw
):
    desk = after_a_loss(new_desk, stored_kw)
    assert says_its_cap(desk, held_kw) == [expected_kw]
    assert desk.alarms() == ["cap_recovered"] * (expected_kw != stored_kw)
    desk.boot()
    desk.status("west", 80)
    assert desk.lease("west").limit_kw == expected_kw
    cap(desk, "west", None)
    desk.status("west", 80, cap_kw=held_kw)
    assert terms(desk, "west") == (80, 10, 80, False)


def test_an_empty_store_reopens_no_station(new_desk):
    assert says_its_cap(new_desk(capped()), 0) == [0]


def test_a_lift_reaches_a_station_that_was_away_over_a_restart(new_desk):
    desk = new_desk(capped())
    desk.status("west", 80)
    cap(desk, "west", 0)
    desk.wait(1000)
    cap(desk, "west", None)
    desk.boot()
    desk.status("west", 80, cap_kw=0)
    assert terms(desk, "west") == (80, 10, 80, False)


@pytest.mark.parametrize(
    ("order", "expected_kw"), [(Capped("west", 30), 30), (Noted("lift", "west", ""), None)]
)
def test_an_order_after_the_loss_outranks_the_stations_cap(new_desk, order, expected_kw):
    desk = after_a_loss(new_desk)
    desk.post(order)
    assert says_its_cap(desk, 0) == [expected_kw]


def test_no_lease_lifts_a_cap_that_cannot_be_stored(new_desk, monkeypatch):
    def refuse(*_):
        raise StoreError("the disk is full")

    desk = after_a_loss(new_desk)
    with monkeypatch.context() as full:
        full.setattr(desk.store, "lower_order", refuse)
        assert says_its_cap(desk, 0) == []
        desk.wait(600)
        assert (desk.messages(Lease, "west"), desk.alarms()) == ([], ["lease_not_stored"])
    assert says_its_cap(desk, 0) == [0]


def test_a_lower_order_that_the_core_has_yet_to_read_stays(new_desk):
    desk = after_a_loss(new_desk)
    desk.store.write_orders("zone", CAP, {"west": "0.0"})
    assert says_its_cap(desk, 30) == [0]


@pytest.mark.parametrize(("action", "cap_kw"), [("cap", 7.4), ("cap", 1e6), ("close", 0), ("lift", None)])
def test_a_cap_can_be_read_back_from_its_record(action, cap_kw):
    assert cap_of(OperatorActed(action, "west", cap_in_words(cap_kw))) == cap_kw


@pytest.mark.parametrize("pragma", ["query_only = ON", "max_page_count = 1"], ids=["read-only", "full"])
def test_a_restart_on_a_card_that_cannot_be_written_lifts_no_cap(new_desk, pragma):
    desk = new_desk(capped())
    desk.status("west", 80)
    cap(desk, "west", 0)
    desk.sent.clear()
    desk.store._engine.read(f"PRAGMA {pragma}")
    desk.boot()
    for _ in range(10):
        desk.status("west", 80, cap_kw=0)
        desk.wait(60)
    assert all(lease.is_closed for lease in desk.messages(Lease, "west"))
    desk.store._engine.read("PRAGMA query_only = OFF")
    desk.wait(5)
    desk.status("west", 80, cap_kw=0)
    assert desk.messages(Lease, "west")[-1].is_closed
