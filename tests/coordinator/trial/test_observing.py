import json

import pytest

from coordinator.core.mode_orders import ModeOrdered
from coordinator.grid import Draw
from hil.replay import replay
from hil.sim.obu import SimObu
from hil.sim.station import SimStation
from obu_agent.core.guide import Show
from obu_agent.core.reporting import QUIET_REPORT_INTERVAL_S
from roadwatt.core import Now, Turn
from roadwatt.messages import SetMode, Stamp
from roadwatt.modes import ModeState, ModeSwitch
from station_agent.chargers.interface import LimitCharge, Reserve, SetDefaultLimit, StopCharge

TOWN = """
duration_s = 3600
shared_cap_kw = {cap_kw}
map = {{ width_km = 2.4, height_km = 1.2 }}
stations = [{{ id = "west", chargers = [{{ kw = 50, count = 2 }}] }}]
fleet = [
    {{ id = "early", battery_kwh = 10, soc_pct = 12, depart_s = 0, pause_s = 30 }},
    {{ id = "late", battery_kwh = 10, soc_pct = 20, depart_s = 1900, pause_s = 30 }},
]
"""
HALVES = """
settings.obu.observe_until = 2026-06-01T10:30:00Z
settings.station.observe_until = 2026-06-01T12:30:00+02:00
"""
LIMITS = SetDefaultLimit | LimitCharge | Reserve | StopCharge


@pytest.fixture
def performed(monkeypatch):
    """(time, action) of all that the agents do to displays and chargers."""
    actions = []
    for agent in (SimObu, SimStation):

        def note(self, action, perform=agent.perform):
            actions.append((self.timeline.now_s, action))
            perform(self, action)

        monkeypatch.setattr(agent, "perform", note)
    return actions


def test_nothing_is_shown_or_limited_until_the_date_even_after_a_boot_in_1970(simulated, performed):
    faults = """faults = [
        { kind = "clock_step", target = "west", at_s = 2000, by_s = -1780308000 },
        { kind = "kill", target = "west", at_s = 2010, for_s = 20 },
    ]"""
    counted_kw = {}

    def watch(simulation, now_s):
        counted_kw[now_s] = (
            simulation.agents["coordinator"]
            .node.core.state.accounts["west"]
            .counted(Draw.of(0), now_s + 1e9)
            .total_kw
        )

    truth = simulated(TOWN.format(cap_kw=60) + HALVES + faults, watch)
    assert min(at_s for at_s, _ in performed) >= 1800
    assert {Show, SetDefaultLimit, LimitCharge} <= {type(action) for _, action in performed}
    assert max(truth.draw_kw["west"][:360]) == 50
    assert {kw for at_s, kw in counted_kw.items() if 10 < at_s < 1800} == {100}
    # For one term after a boot, a station counts whatever its chargers once held.
    assert max(kw for at_s, kw in counted_kw.items() if 1900 < at_s < 2010 or at_s > 2400) < 60
    assert max(action.limit_kw for _, action in performed if isinstance(action, SetDefaultLimit)) < 30


@pytest.mark.long
def test_the_report_of_a_bench_run_shows_both_halves_and_its_journals_replay(bench, trial, tables, capsys):
    out, outcome = bench(TOWN.format(cap_kw=100) + HALVES)
    assert trial("report", out, "--out", out / "trial.html", "--json") == 0
    observed, active = json.loads(capsys.readouterr().out).values()
    assert min(moment.time_s for moment in outcome.truth.moments if moment.kind == "guidance") >= 1800
    assert (observed["decided"] > 0, observed["shown"], observed["booked"]) == (True, 0, 0)
    assert active["shown"] == active["decided"] > 0
    assert min(half[key] for half in (observed, active) for key in ("trips", "charges", "energy_kwh")) > 0
    assert (observed["vehicle_h"], observed["station_h"]) == pytest.approx((1.0, 0.5), abs=0.01)
    found = tables(out)
    assert found.charges.vehicle[0] == "early"
    assert set(found.bookings["mode"]) == {"active"}
    assert [replay(journal).differences for journal in (out / "journals").iterdir()] == [0] * 4


def test_the_operators_orders_reach_a_station_and_a_sleeping_car_and_outlast_a_boot(
    simulated, performed, tables, tmp_path
):
    def order(simulation, now_s):
        for device in ("west", "late") if now_s in (1200, 3000) else ():
            simulation.agents["coordinator"].post(
                ModeOrdered(device, "observe" if now_s == 1200 else "active")
            )
        waiting[:] = simulation.agents["coordinator"].node.core.state.mode_orders.waiting

    waiting = []
    kills = """faults = [
        { kind = "kill", target = "west", at_s = 2000, for_s = 20 },
        { kind = "kill", target = "late", at_s = 2000, for_s = 20 },
    ]"""
    simulated(TOWN.format(cap_kw=100).replace("3600", "4000") + kills, order)
    meanwhile = [action for at_s, action in performed if 1300 < at_s < 3000]
    assert not [action for action in meanwhile if isinstance(action, LIMITS)]
    devices = tables(tmp_path).devices.set_index("device")
    assert list(devices.observe_s[["west", "early"]]) == pytest.approx([1800, 0], abs=130)
    assert 1100 <= devices.observe_s["late"] <= 1100 + QUIET_REPORT_INTERVAL_S
    assert set(devices["mode"]) == {"active"}
    assert waiting == []


def test_a_station_that_is_told_to_observe_lifts_its_limits(simulated, performed):
    def order(simulation, now_s):
        if now_s == 20:
            simulation.agents["coordinator"].post(ModeOrdered("west", "observe"))

    truth = simulated(TOWN.format(cap_kw=20).replace("3600", "1500"), order)
    defaults_kw = [action.limit_kw for _, action in performed if isinstance(action, SetDefaultLimit)]
    assert (max(defaults_kw[:-2]) <= 10, defaults_kw[-2:]) == (True, [50, 50])
    assert max(truth.draw_kw["west"]) == 50


@pytest.mark.parametrize("observers", [["obu"], ["obu", "station"]])
def test_an_observing_vehicle_learns_its_place_and_holds_none(
    simulated, performed, tables, tmp_path, observers
):
    dates = "".join(f"settings.{role}.observe_until = 2027-01-01T00:00:00Z\n" for role in observers)
    simulated(TOWN.format(cap_kw=100).replace("3600", "2400") + dates)
    found = tables(tmp_path)
    late = found.guidance[found.guidance.vehicle == "late"].iloc[0]
    assert (late.decided_by in ("coordinator", "own_plan"), late.predicted_wait_s, late.shown) == (
        True,
        0,
        False,
    )
    assert found.bookings.empty
    assert not [action for _, action in performed if isinstance(action, Show | Reserve)]


def test_a_late_or_overtaken_order_does_nothing():
    state, turn = ModeState(), Turn(Now(1000.0, 0.0))
    switch = ModeSwitch(None, state)
    assert not switch.on_order(SetMode(Stamp(1, 1, 399.0), 1, "observe"), Stamp(7, 5, 0.0), 1, turn)
    assert not switch.on_order(SetMode(Stamp(2, 1, 999.0), 1, "observe"), Stamp(7, 5, 0.0), 1, turn)
    assert switch.on_order(SetMode(Stamp(1, 2, 999.0), 3, "observe"), Stamp(7, 9, 0.0), 1, turn)
    assert not switch.on_order(SetMode(Stamp(1, 2, 999.0), 2, "active"), Stamp(7, 8, 0.0), 1, turn)
    assert state.mode == "observe"
