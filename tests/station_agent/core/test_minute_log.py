"""The station's record of each minute, against what its chargers really drew."""

import pytest

from roadwatt.agent_config import JournalConfig
from roadwatt.core import Stopping
from roadwatt.records import ChargeReceipt, Record, StationSample
from station_agent.chargers.interface import ChargeMetered
from station_agent.config import Tariff
from station_agent.meter.interface import SiteMetered, SiteMeterLost
from tests.station_agent.core.rigs import ac, dc, station


def minutes(rig):
    return rig.logged(StationSample)


def test_a_peak_between_two_full_minutes_is_logged_and_the_energy_adds_up_to_the_receipt():
    rig = station(ac("a", 22.08), lease_kw=30)
    rig.run(35)
    rig.plug_in("a", "A")
    rig.run(40)
    peak_kw = rig.draw_kw["a"]
    rig.unplug("a")
    rig.run(120)
    busy = max(minutes(rig), key=lambda minute: minute.energy_kwh)
    assert (busy.draw_kw, busy.chargers.peak_kw, peak_kw) == pytest.approx((0, 22.08, 22.08))
    assert (*busy.chargers.peak_a, busy.chargers.lowest_v) == pytest.approx((32, 32, 32, 230))
    assert busy.chargers.mean_kw == pytest.approx(60 * busy.energy_kwh, rel=0.15)
    [receipt] = rig.logged(ChargeReceipt)
    assert sum(minute.energy_kwh for minute in minutes(rig)) == pytest.approx(receipt.energy_kwh)
    assert (busy.lease_kw, receipt.charged_after_s) == pytest.approx((30, 40), abs=5)


def test_idle_minutes_are_logged_together_and_none_is_left_out():
    rig = station(lease_kw=60)
    rig.run(1000)
    rig.plug_in("a", "A")
    rig.run(170)
    assert len(minutes(rig)) <= 10
    assert sum(minute.span_s for minute in minutes(rig)) == pytest.approx(1200, abs=60)
    assert [minute.late_s for minute in minutes(rig) if minute.late_s] == [60]


def test_a_shutdown_logs_the_idle_minutes_that_wait():
    rig = station(lease_kw=60)
    rig.run(230)
    before_s = sum(minute.span_s for minute in minutes(rig))
    rig.post(Stopping())
    assert before_s < sum(minute.span_s for minute in minutes(rig)) == pytest.approx(240, abs=1)


def test_a_restart_late_in_a_minute_logs_that_minute_once():
    rig = station(dc("a"), lease_kw=60)
    rig.plug_in("a", "A")
    rig.run(120 + 46 - rig.now().wall_s % 60)
    before = len(minutes(rig))
    rig.post(Stopping())
    rig.boot()
    rig.run(60)
    assert [(minute.span_s, minute.chargers.peak_kw) for minute in minutes(rig)[before:]] == [(46, 50)]
    rig.run(20)
    assert [minute.span_s for minute in minutes(rig)[before:]] == [46, 74]


def test_what_a_charger_gave_while_the_station_was_down_counts_once():
    rig = station(dc("a"), lease_kw=60, floor_kw=20)
    rig.plug_in("a", "A")
    rig.run(200)
    rig.kill()
    rig.run(200)
    rig.boot()
    rig.run(200)
    rig.unplug("a")
    rig.run(70)
    [receipt] = rig.logged(ChargeReceipt)
    assert sum(minute.energy_kwh or 0 for minute in minutes(rig)) == pytest.approx(receipt.energy_kwh)
    assert max(minute.chargers.peak_kw for minute in minutes(rig) if minute.chargers) == 50


def test_the_site_meter_has_figures_only_while_it_is_read():
    rig = station(lease_kw=60, limit_kw=60, is_metered=True)
    rig.post(SiteMetered(30, currents_a=(50, 40, 40), lowest_v=224))
    rig.on_step = lambda: rig.post(SiteMetered(30, currents_a=(50, 40, 40), lowest_v=224))
    rig.run(100)
    site = minutes(rig)[-1].site
    assert (site.mean_kw, site.peak_kw, site.peak_a, site.lowest_v) == (30, 30, (50, 40, 40), 224)
    rig.on_step = lambda: None
    rig.post(SiteMeterLost())
    rig.run(60)
    assert minutes(rig)[-1].site is None


def test_the_price_is_weighed_by_energy():
    prices = (Tariff(0.2, kind="ac"), Tariff(0.6, kind="dc"))
    rig = station(ac("a", 11.04), dc("b", 33.12), lease_kw=60, prices=prices)
    rig.plug_in("a", "A")
    rig.plug_in("b", "B")
    rig.run(200)
    assert minutes(rig)[-1].price_per_kwh == pytest.approx(0.5, abs=0.005)


def test_power_that_moves_from_one_car_to_another_makes_no_peak():
    rig = station(lease_kw=100)
    rig.plug_in("a", "A")
    rig.plug_in("b", "B")
    rig.run(10)
    charges, post = {name: rig.core.state.chargers[name].points[0].charge.id for name in "ab"}, rig.post
    rig.post = lambda event: isinstance(event, ChargeMetered) or post(event)
    # They report in turn, and swap their powers every half minute.
    for second in range(0, 180, 3):
        name = "ab"[second % 2]
        post(ChargeMetered(name, 1, charges[name], 40 if (second // 30 % 2) == (name == "a") else 10, None))
        rig.run(3)
    assert minutes(rig)[-1].chargers.peak_kw == 50


def test_the_journal_holds_100_days_of_a_metered_station_with_a_charge_every_five_minutes():
    rig = station(lease_kw=60, limit_kw=100, is_metered=True)
    rig.on_step = lambda: rig.post(SiteMetered(rig.timeline.now_s % 7 + sum(rig.draw_kw.values())))
    before = len(rig.logged(Record))
    for number in range(6):
        rig.plug_in("a", f"CARD{number}")
        rig.run(280)
        rig.unplug("a")
        rig.run(20)
    assert 30 < len(rig.logged(Record)) - before <= JournalConfig().max_records / 100 / 48
