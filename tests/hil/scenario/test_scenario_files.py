import pytest

from hil.scenario.faults import KINDS
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from roadwatt.cli import main


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"top": "duraton = 5"}, "unknown key 'duraton'; did you mean 'duration_s'?"),
        (
            {"more": '[[faults]]\nkind = "kil"\nat_s = 1'},
            "faults[0]: unknown kind 'kil'; did you mean 'kill'?",
        ),
        ({"more": '[[faults]]\nkind = "kill"\nat_s = 1\ntarget = "wets"'}, "did you mean 'west'?"),
        ({"more": '[[faults]]\nkind = "gps_loss"\nat_s = 1\ntarget = "west"'}, "cannot strike 'west'"),
        ({"more": '[[faults]]\nkind = "kill"\nat_s = 9000'}, "faults[0].at_s: is not before the end"),
        ({"more": '[[faults]]\nkind = "load_step"\nat_s = 1\nby_factor = 1'}, "needs a [feeder]"),
        ({"more": "[feeder]", "station": "bus = 99"}, "is at bus 99, which the feeder does not have"),
        ({"more": "[feeder]\nscale = 0.001", "station": "floor_kw = 90"}, "the stated floors are more than"),
        ({"more": '[[fleet]]\nid = "west"'}, "the id 'west' is listed twice"),
        ({"more": '[[fleet]]\nid = "all"'}, "the id 'all' is reserved"),
        ({"more": "[[expect.window]]\nfrom_s = 0\nto_s = 5"}, "it expects nothing"),
        ({"fleet": 'trace = "absent.gpx"'}, "absent.gpx: cannot be read"),
        ({"fleet": 'start_at = "east"'}, "there is no station 'east'"),
        ({"soc_pct": "[10, 20, 30]"}, "fleet[0].soc_pct"),
        ({"soc_pct": "nan"}, "must be a finite number"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_place_and_cause(tmp_path, capsys, small, parts, message):
    (tmp_path / "mine.toml").write_text(small(**parts))
    assert main(["hil", "run", str(tmp_path / "mine.toml"), "--sim", "--out", str(tmp_path / "out")]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_a_misspelt_builtin_is_suggested(capsys):
    assert main(["hil", "run", "twon"]) == 2
    assert "did you mean 'town'?" in capsys.readouterr().err


def test_the_bench_refuses_a_city(capsys, tmp_path):
    assert main(["hil", "run", "fleet-day", "--out", str(tmp_path)]) == 2
    assert "use --sim" in capsys.readouterr().err


def test_the_seed_draws_every_kind_of_fault():
    source = load_scenario("random-faults")
    schedules = [set_stage(source, seed).faults for seed in range(12)]
    assert {fault.kind for schedule in schedules for fault in schedule} == set(KINDS)
    assert set_stage(source, 3).faults == schedules[3] != schedules[4]
