import pytest

from obu_agent.config import Discharge
from obu_agent.core.preferences import Answered
from roadwatt.messages import (
    COORDINATOR,
    Advert,
    BookingCancel,
    BookingRequest,
    ConnectorGroup,
    Receipt,
    SaleBid,
    SetMode,
    Stamp,
    Statement,
    StatementQuery,
    TruckReport,
    V2gJob,
    V2gOffer,
    VehicleReport,
)
from roadwatt.records import OfferDeclined, StatementReceived

TWO_WAY = {"discharge": Discharge(40, max_sales_per_day=1), "id_tags": ("tag",)}
AGGREGATORS_KM = {"a": 2, "b": 4, "c": 6, "d": 8}


@pytest.fixture
def seller(new_drive):
    drive = new_drive(TWO_WAY)
    drive.advert("one-way", 1)
    for station, km in AGGREGATORS_KM.items():
        drive.hear(station, Advert(*drive.at(km), (ConnectorGroup("dc", "ccs2", 50, 2, 2),), ("ccs2",)))
    drive.read(pct=90)
    drive.prefer(sell_down_to_pct=60)
    return drive


def offer(drive, station="a", task="sell", kwh=30, price=30, age_s=0, km=None):
    answers, v2g_job = Stamp(drive.boot, 1, drive.now_s - age_s), V2gJob("e", task, 50, kwh, 1800, price)
    place = drive.at(km or AGGREGATORS_KM[station])
    drive.hear(COORDINATOR, V2gOffer(answers, 60, station, Stamp(7, 0, 0), *place, v2g_job))


def selling(drive):
    offer(drive)
    drive.answer()
    drive.read(km=2)
    drive.answer("charging")
    return drive


def test_it_bids_at_its_nearest_aggregators_and_withdraws_with_the_consent(seller):
    ((_, bid),) = seller.sent(SaleBid)
    assert bid.distance_km == pytest.approx({"a": 2, "b": 4, "c": 6}, rel=0.01)
    assert bid.keep_kwh >= 30
    seller.prefer()
    seller.stand(200)
    assert [bid.distance_km for _, bid in seller.sent(SaleBid)[1:]] == [{}]


def test_it_never_asks_to_give_what_the_owner_keeps(seller):
    offer(seller)
    ((station, request),) = seller.sent(BookingRequest)
    assert (station, request.power_kw) == ("a", -40)
    assert -(45 - 30 - 0.4) < request.energy_kwh < -13


@pytest.mark.parametrize("preferences", [{"sell_down_to_pct": 0}, {"sell_down_to_pct": 30, "to_km": 100}])
def test_it_keeps_enough_not_to_be_in_need(seller, preferences):
    seller.prefer(**preferences)
    offer(seller, kwh=50)
    left_kwh = 45 + seller.sent(BookingRequest)[0][1].energy_kwh - 0.2 * preferences.get("to_km", 2)
    assert left_kwh > 0.25 * 50


@pytest.mark.parametrize("terms", [{"price": 17.5}, {"station": "d"}, {"age_s": 61}, {"task": "stand_by"}])
def test_it_declines_what_does_not_pay_is_far_is_late_or_is_no_sale(seller, terms):
    seller.stand(70)
    offer(seller, **terms)
    assert (seller.sent(BookingRequest), len(seller.logged(OfferDeclined))) == ([], 1)


def test_nothing_is_sold_without_consent(seller):
    seller.prefer()
    offer(seller)
    assert not seller.sent(BookingRequest)


@pytest.mark.parametrize(
    "happens",
    [
        lambda drive: drive.read(pct=60.5),
        lambda drive: drive.prefer(),
        lambda drive: drive.prefer(sell_down_to_pct=95),
        lambda drive: drive.post(Answered("a", accepts=False)),
        lambda drive: drive.read(km=3),
    ],
)
def test_a_sale_stops_at_what_is_kept_at_the_owners_word_or_on_driving_off(seller, happens):
    selling(seller).reboot()
    seller.read()
    assert (seller.shown[-1].advice, seller.sent(BookingCancel)) == ("go", [])
    happens(seller)
    assert (seller.shown[-1].advice, len(seller.sent(BookingCancel))) == ("none", 1)


def test_a_fix_that_wanders_at_the_edge_of_a_station_ends_no_sale(seller):
    offer(seller)
    seller.answer()
    seller.read(km=2.148)
    seller.answer("charging")
    seller.read(km=2.152)
    assert not seller.sent(BookingCancel)
    seller.read(km=2.4)
    assert len(seller.sent(BookingCancel)) == 1


@pytest.mark.parametrize("role", ["car", "truck"])
@pytest.mark.parametrize("state", ["confirmed", "charging"])
def test_an_order_to_observe_cancels_an_v2g_job(seller, new_drive, role, state):
    drive = seller if role == "car" else new_drive(TWO_WAY | {"role": "truck"})
    drive.read(pct=90, km=2)
    offer(drive, task="sell" if role == "car" else "stand_by")
    drive.answer(state)
    drive.hear(COORDINATOR, SetMode(Stamp(drive.boot, 1, drive.now_s), 1, "observe"))
    drive.stand(200)
    assert [(station, cancel.booking) for station, cancel in drive.sent(BookingCancel)] == [("a", "e")]
    assert (len(drive.sent(BookingRequest)), [shown.advice for shown in drive.shown]) == (1, ["go", "none"])


def test_it_asks_for_a_statement_that_it_missed_while_it_was_off_until_it_has_it(seller):
    selling(seller).reboot(off_s=20_000)
    seller.stand(200)
    assert seller.sent(BookingCancel), "the job is over, and the statement is still missing"
    seller.reboot(off_s=60)
    assert seller.sent(StatementQuery)[-1:] == [("a", StatementQuery("e"))]
    queries = len(seller.sent(StatementQuery))
    assert queries >= 2
    for _ in range(2):
        seller.hear("a", Statement("e", -12.5, -375))
    seller.reboot(off_s=60)
    assert len(seller.sent(StatementQuery)) == queries
    assert seller.logged(StatementReceived) == [StatementReceived("a", "e", -12.5, -375)]


def test_it_gives_up_on_a_statement_that_never_comes(seller):
    selling(seller).reboot(off_s=20_000)
    seller.stand(200)
    for _ in range(12):
        seller.reboot(off_s=60)
    assert len(seller.sent(StatementQuery)) == 8


@pytest.mark.parametrize(("two_way_plugs", "asks"), [(("ccs2",), True), ((), False)])
def test_a_buyer_asks_only_an_aggregator_for_a_statement(new_drive, two_way_plugs, asks):
    drive = new_drive()
    drive.hear("a", Advert(*drive.at(2), (ConnectorGroup("dc", "ccs2", 50, 2, 2),), two_way_plugs))
    drive.read(pct=15)
    drive.stand(120)
    drive.answer()
    drive.reboot(off_s=7200)
    assert bool(drive.sent(StatementQuery)) == asks


def test_it_keeps_its_statement_and_its_daily_limit(seller):
    selling(seller).hear("a", Statement("e", -12.5, -375))
    seller.hear("a", Receipt("e", -12.5))
    seller.reboot(off_s=80_000)
    bids = len(seller.sent(SaleBid))
    seller.read()
    assert (seller.view.statement, len(seller.sent(SaleBid))) == (
        StatementReceived("a", "e", -12.5, -375),
        bids,
    )
    seller.idle(7000)
    seller.read()
    assert len(seller.sent(SaleBid)) == bids + 1


def test_a_truck_seeks_no_charge_and_loads_only_within_reach(new_drive):
    truck = new_drive(TWO_WAY | {"role": "truck"})
    truck.read(pct=10)
    offer(truck, task="load", km=30)
    truck.stand(200)
    assert not truck.sent(BookingRequest)
    assert not any(report.need for _, report in truck.sent(VehicleReport))
    offer(truck, task="load", kwh=20)
    truck.answer()
    assert truck.sent(TruckReport)[-1][1].v2g_job.energy_kwh == pytest.approx(20, abs=0.1)
    truck.read(pct=50, km=2)
    assert truck.sent(TruckReport)[-1][1].v2g_job is None
