"""Each fault has its effect, and the promises hold under it."""

import pytest

FEEDER = "[feeder]\nscale = 0.012\n"


def fault(kind, target="*", at_s=0, **details):
    lines = [f'kind = "{kind}"', f'target = "{target}"', f"at_s = {at_s}"]
    return "\n".join(["[[faults]]", *lines, *(f"{key} = {value}" for key, value in details.items()), ""])


def test_without_faults_the_coordinator_guides(run_scenario, small):
    summary = run_scenario(small("[expect]\nguidance_within_s = 30\nmax_alarms = 0\nmin_charges = 1"))
    assert summary["guidance"] == {"coordinator": 1, "own_plan": 0, "nearest": 0}


@pytest.mark.parametrize(
    "cut",
    [
        fault("partition", "car"),
        fault("partition", "coordinator"),
        fault("link_loss", "car", probability=1),
        fault("link_delay", "car", delay_s=200),
        fault("kill", "coordinator"),
        fault("broker_restart"),
    ],
)
def test_with_no_answer_in_time_the_vehicle_decides_alone(run_scenario, small, cut):
    summary = run_scenario(small(cut + "[expect]\nmin_charges = 1"))
    assert summary["guidance"]["coordinator"] == 0
    assert sum(summary["guidance"].values()) >= 1


def test_repeats_change_nothing(run_scenario, small):
    plain = run_scenario(small())
    repeated = run_scenario(small(fault("link_duplication", probability=1)))
    for key in ("guidance", "charges_completed", "energy_delivered_kwh"):
        assert repeated[key] == plain[key]


@pytest.mark.parametrize("kind", ["gps_loss", "can_silence", "can_noise"])
def test_nobody_is_guided_on_unknown_readings(run_scenario, small, kind):
    text = small(
        fault(kind, "car", for_s=300) + "[expect]\nguidance_within_s = 290\nmin_charges = 1", duration_s=2000
    )
    (failure,) = run_scenario(text, check=False)["failures"]
    assert (failure["expectation"], failure["device"]) == ("guidance_within_s = 290", "car")


@pytest.mark.parametrize("cut", [fault("kill", "west", 300), fault("charger_dropout", "west/*", 300)])
def test_a_charger_left_alone_falls_to_the_floor_by_the_end_of_the_lease(run_scenario, small, cut):
    windows = (
        "[[expect.window]]\nfrom_s = 240\nto_s = 300\nmin_energy_kwh = 0.7\n"
        "[[expect.window]]\nfrom_s = 600\nto_s = 900\nwithin_floor = true\nmin_energy_kwh = 0.3\n"
    )
    run_scenario(small(cut + windows, station="floor_kw = 10", fleet='start_at = "west"', duration_s=900))


def test_a_disobedient_charger_is_stopped_within_the_reaction_time(run_scenario, small):
    text = small(fault("charger_ignores_limit", "west/*", 300, for_s=20), station="limit_kw = 30")
    summary = run_scenario(text)
    assert 0 < summary["excused_s"] <= 30
    assert summary["alarms_by_name"] == {"charger_over_limit": 1}


def test_a_load_step_cuts_the_lease_within_the_reaction_time(run_scenario, small):
    more = FEEDER + fault("load_step", at_s=400, by_factor=0.08)
    summary = run_scenario(small(more, station="bus = 12", fleet='count = 2\nstart_at = "west"'))
    assert 0 < summary["excused_s"] <= 30
    assert summary["min_voltage_pu"] < summary["voltage_limit_pu"]


def test_an_unmetered_load_step_is_judged_a_violation(run_scenario, small):
    more = FEEDER + "metered = false\n" + fault("load_step", at_s=400, by_factor=0.08)
    summary = run_scenario(small(more, station="bus = 12", fleet='count = 2\nstart_at = "west"'), check=False)
    assert summary["excused_s"] == 35
    assert summary["failures"][0]["time_s"] == 435


@pytest.mark.parametrize("by_s", [-1.78e9, -43200, 7200])
def test_clocks_that_step_stretch_no_lease(run_scenario, small, by_s):
    faults = fault("clock_step", "west", 200, by_s=by_s) + fault("kill", "coordinator", 300)
    window = "[[expect.window]]\nfrom_s = 600\nto_s = 900\nwithin_floor = true\nmin_energy_kwh = 0.3\n"
    run_scenario(small(faults + window, station="floor_kw = 10", fleet='start_at = "west"', duration_s=900))


def test_two_wrong_clocks_do_not_move_the_peak_hour(run_scenario, small):
    faults = fault("clock_step", "west", 100, by_s=-25000) + fault(
        "clock_step", "coordinator", 100, by_s=43200
    )
    more = (
        FEEDER + faults + fault("kill", "coordinator", 90, for_s=60) + '[expect]\nalarms = ["hour_unknown"]'
    )
    run_scenario(small(more, station="bus = 12", fleet='count = 2\nstart_at = "west"'))


def test_a_full_journal_reports_what_it_drops(run_scenario, small):
    summary = run_scenario(small(fault("partition", "car") + "[settings.journal]\nmax_records = 20"))
    assert summary["records_dropped"] > 10
    assert summary["records_lost"] == 0
