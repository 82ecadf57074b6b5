import pytest

from coordinator.core.operating import Capped, Noted, cap_in_words, cap_of
from coordinator.store import StoreError
from coordinator.store.writer import CAP
from roadwatt.messages import Lease, StatusWanted
from roadwatt.records import OperatorActed
from tests.coordinator.core.rigs import capped


def cap(rig, station, cap_kw):
    rig.store.write_orders("zone", CAP, {station: None if cap_kw is None else str(cap_kw)})
    rig.post(Capped(station, cap_kw))


def terms(rig, station):
    lease = rig.lease(station)
    return lease.limit_kw, lease.floor_kw, max(lease.plan_kw), lease.is_closed


@pytest.mark.parametrize(
    ("cap_kw", "expected"), [(30, (30, 10, 30, False)), (4, (4, 4, 4, False)), (0, (0, 0, 0, True))]
)
def test_a_cap_bounds_lease_floor_and_plan_and_outlasts_a_restart(new_rig, cap_kw, expected):
    rig = new_rig(capped())
    rig.status("west", 80)
    cap(rig, "west", cap_kw)
    assert terms(rig, "west") == expected
    number = rig.lease("west").number
    rig.boot()
    rig.status("west", 80)
    assert rig.lease("west").number > number
    assert terms(rig, "west") == expected
    cap(rig, "west", None)
    assert terms(rig, "west") == (80, 10, 80, False)


def test_an_idle_station_that_was_away_is_closed_when_it_returns(new_rig):
    rig = new_rig(capped())
    rig.status("west")
    rig.status("west")
    rig.wait(1000)
    cap(rig, "west", 0)
    rig.checkpoint()
    rig.status("west")
    assert terms(rig, "west") == (0, 0, 0, True)


def test_a_closed_station_counts_until_it_confirms_and_its_floor_stays_set_aside(new_rig):
    rig = new_rig(capped())
    rig.status("east")
    rig.status("west", 80)
    cap(rig, "west", 0)
    rig.status("west", 80, confirms=False)
    rig.status("east", 150)
    assert rig.lease("east").limit_kw == pytest.approx(20, abs=0.2)
    rig.status("west", 80)
    rig.status("east", 150)
    assert rig.lease("east").limit_kw == pytest.approx(90, abs=0.2)
    cap(rig, "west", None)
    assert rig.lease("west").floor_kw == 10
    assert rig.lease("west").limit_kw + rig.lease("east").limit_kw <= 100


@pytest.mark.parametrize(("cap_kw", "station", "most_kw"), [(0, "east", 50), (8, "west", 8)])
def test_offers_keep_to_the_cap(new_rig, cap_kw, station, most_kw):
    rig = new_rig(capped(), dispatch="most-energy")
    rig.status("west")
    rig.status("east", free=3 * (cap_kw == 0))
    cap(rig, "west", cap_kw)
    rig.report("car")
    rig.wait(15)
    offer = rig.offers()["car"]
    assert offer.station == station
    assert offer.power_kw <= most_kw + 1e-6


def after_a_loss(new_rig, stored_cap_kw=None):
    """A coordinator whose store has west's lease 1, while the station went on to lease 9."""
    rig = new_rig(capped())
    rig.status("west", 80)
    rig.store.write_orders("zone", CAP, {"west": None if stored_cap_kw is None else str(stored_cap_kw)})
    rig.boot()
    rig.sent.clear()
    return rig


def says_its_cap(rig, cap_kw):
    """As a station does: once, and again if it is asked. Returns the caps of the leases that it gets."""
    rig.status("west", 80, lease_held=9, cap_kw=cap_kw)
    if rig.messages(StatusWanted, "west"):
        rig.checkpoint()
        rig.status("west", 80, lease_held=9, cap_kw=cap_kw)
    return [lease.cap_kw for lease in rig.messages(Lease, "west")]


@pytest.mark.parametrize(
    ("stored_kw", "held_kw", "expected_kw"),
    [(None, 0, 0), (None, 30, 30), (30, 4, 4), (4, 30, 4), (4, None, 4)],
)
def test_the_lower_of_the_stores_cap_and_a_newer_one_of_the_stations_stands(
    new_rig, stored_kw, held_kw, expected_kw
):
    rig = after_a_loss(new_rig, stored_kw)
    assert says_its_cap(rig, held_kw) == [expected_kw]
    assert rig.alarms() == ["cap_recovered"] * (expected_kw != stored_kw)
    rig.boot()
    rig.status("west", 80)
    assert rig.lease("west").limit_kw == expected_kw
    cap(rig, "west", None)
    rig.status("west", 80, cap_kw=held_kw)
    assert terms(rig, "west") == (80, 10, 80, False)


def test_an_empty_store_reopens_no_station(new_rig):
    assert says_its_cap(new_rig(capped()), 0) == [0]


def test_a_lift_reaches_a_station_that_was_away_over_a_restart(new_rig):
    rig = new_rig(capped())
    rig.status("west", 80)
    cap(rig, "west", 0)
    rig.wait(1000)
    cap(rig, "west", None)
    rig.boot()
    rig.status("west", 80, cap_kw=0)
    assert terms(rig, "west") == (80, 10, 80, False)


@pytest.mark.parametrize(
    ("order", "expected_kw"), [(Capped("west", 30), 30), (Noted("lift", "west", ""), None)]
)
def test_an_order_after_the_loss_outranks_the_stations_cap(new_rig, order, expected_kw):
    rig = after_a_loss(new_rig)
    rig.post(order)
    assert says_its_cap(rig, 0) == [expected_kw]


def test_no_lease_lifts_a_cap_that_cannot_be_stored(new_rig, monkeypatch):
    def refuse(*_):
        raise StoreError("the disk is full")

    rig = after_a_loss(new_rig)
    with monkeypatch.context() as full:
        full.setattr(rig.store, "lower_order", refuse)
        assert says_its_cap(rig, 0) == []
        rig.wait(600)
        assert (rig.messages(Lease, "west"), rig.alarms()) == ([], ["lease_not_stored"])
    assert says_its_cap(rig, 0) == [0]


def test_a_lower_order_that_the_core_has_yet_to_read_stays(new_rig):
    rig = after_a_loss(new_rig)
    rig.store.write_orders("zone", CAP, {"west": "0.0"})
    assert says_its_cap(rig, 30) == [0]


@pytest.mark.parametrize(("action", "cap_kw"), [("cap", 7.4), ("cap", 1e6), ("close", 0), ("lift", None)])
def test_a_cap_can_be_read_back_from_its_record(action, cap_kw):
    assert cap_of(OperatorActed(action, "west", cap_in_words(cap_kw))) == cap_kw


@pytest.mark.parametrize("pragma", ["query_only = ON", "max_page_count = 1"], ids=["read-only", "full"])
def test_a_restart_on_a_card_that_cannot_be_written_lifts_no_cap(new_rig, pragma):
    rig = new_rig(capped())
    rig.status("west", 80)
    cap(rig, "west", 0)
    rig.sent.clear()
    rig.store._engine.read(f"PRAGMA {pragma}")
    rig.boot()
    for _ in range(10):
        rig.status("west", 80, cap_kw=0)
        rig.wait(60)
    assert all(lease.is_closed for lease in rig.messages(Lease, "west"))
    rig.store._engine.read("PRAGMA query_only = OFF")
    rig.wait(5)
    rig.status("west", 80, cap_kw=0)
    assert rig.messages(Lease, "west")[-1].is_closed
