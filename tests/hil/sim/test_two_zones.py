import pytest

from coordinator.core import leadership
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import coordinator as sim_coordinator
from roadwatt.errors import InputError
from roadwatt.trust import zones

ZONES = '[[zones]]\nid = "a"\n[[zones]]\nid = "b"\n'
EAST = '[[stations]]\nid = "east"\nzone = "b"\nx_km = 2\ny_km = 0.4\n'


def failed(summary):
    return [failure["expectation"].split()[0] for failure in summary["failures"]]


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_passes(run_scenario, seed):
    summary = run_scenario("two-zones", seed=seed)
    assert (summary["records_lost"], summary["limit_violations"]) == (0, 0)
    assert summary["guidance"]["coordinator"] > 0
    assert summary["alarms_by_name"]["standby_took_over"] >= 2
    assert "message_refused" not in summary["alarms_by_name"]
    # The frozen coordinator's lock must time out first.
    assert 10 <= summary["slowest_renewal_s"] <= 30


def test_at_their_rating_the_chargers_break_a_limit(run_scenario):
    assert run_scenario("two-zones", policy="uncoordinated", check=False)["limit_violations"] > 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "name", "value", "expectation"),
    [
        (zones, "HANDOVER_MARGIN_KM", 100, "min_handovers"),
        (sim_coordinator, "HOLD_S", 1000, "leases_renewed_within_s"),
        (leadership, "MAX_CALLS", 0, "leases_renewed_within_s"),
    ],
)
def test_each_expectation_fails_without_its_mechanism(
    run_scenario, monkeypatch, module, name, value, expectation
):
    monkeypatch.setattr(module, name, value)
    # In any one run, the stations' routine statuses may happen to come just in time.
    summaries = [run_scenario("two-zones", seed=seed, check=False) for seed in range(3)]
    assert {name for summary in summaries for name in failed(summary)} == {expectation}


@pytest.mark.parametrize("for_s", [560, 580, 600])  # all over the gap between two routine renewals
def test_a_lease_that_comes_through_a_faulty_link_ends_the_wait(run_scenario, small, for_s):
    faults = (
        f'[[faults]]\nkind = "link_delay"\ndelay_s = 1\nat_s = 10\nfor_s = {for_s}\n'
        '[[faults]]\nkind = "store_outage"\nat_s = 100\nfor_s = 20\n'
    )
    text = small(f"{faults}[expect]\nleases_renewed_within_s = 30\n", soc_pct=90, duration_s=900)
    assert failed(run_scenario(text, check=False)) == []


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_promises_hold_in_zones_under_random_faults(run_scenario, small, seed):
    feeder = "feeder = { scale = 0.012 }\nstandby = true\n"
    both = f'[[zones]]\nid = "a"\n{feeder}[[zones]]\nid = "b"\n{feeder}'
    text = small(
        f"{both}{EAST}bus = 12\n[random_faults]\ncount = 40",
        station='zone = "a"\nbus = 12',
        fleet="count = 5",
    )
    assert run_scenario(text, seed=seed)["energy_delivered_kwh"] > 0


def test_a_vehicle_with_only_a_radio_is_handed_over_through_another_zones_post(run_scenario, small):
    links = "[radio]\nrange_m = 3000\n[settings.cellular]\nenabled = false\n[expect]\nmin_handovers = 1\n"
    text = small(ZONES + EAST + links, station='zone = "a"\nradio = true', soc_pct=90, duration_s=1200)
    assert run_scenario(text)["cellular_bytes"] == 0


@pytest.mark.parametrize(
    ("more", "station", "message"),
    [
        (ZONES + EAST, "", r"stations\[0\].zone.*needs the id"),
        (ZONES, 'zone = "a"', r"zones\[1\].*no station"),
        ("", 'zone = "a"', r"stations\[0\].zone.*needs the id"),
        (ZONES + EAST + "[feeder]", 'zone = "a"', "each zone has its own feeder"),
        ('[[faults]]\nkind = "freeze"\ntarget = "west"\nat_s = 1', "", "cannot strike 'west'"),
        (
            "".join(f'[[faults]]\nkind = "broker_node_loss"\nat_s = 1\nnode = {n}\n' for n in (0, 1)),
            "",
            "two broker nodes",
        ),
    ],
)
def test_a_wrong_layout_is_refused(tmp_path, small, more, station, message):
    (tmp_path / "zones.toml").write_text(small(more, station=station))
    with pytest.raises(InputError, match=message):
        set_stage(load_scenario(str(tmp_path / "zones.toml")), 0)
