"""Users' own algorithms through the real agents: they are obeyed, and they cannot break a promise."""

import re
from pathlib import Path

import pytest

from roadwatt.cli import main
from roadwatt.errors import InputError

GUIDE = Path(__file__).parents[3] / "docs/guides/algorithms.md"
TWO_STATIONS = """
duration_s = 1500
step_s = 10
shared_cap_kw = 70
map = { width_km = 2, height_km = 1 }
[[stations]]
id = "near"
x_km = 0.2
y_km = 0.4
chargers = [{ kw = 50, count = 2 }]
[[stations]]
id = "far"
x_km = 1.8
y_km = 0.4
chargers = [{ kw = 50, count = 2 }]
[[fleet]]
count = 3
start_at = "near"
battery_kwh = 6
kwh_per_km = 0.1
soc_pct = [22, 24]
depart_s = [0, 60]
trips = 0
"""
WALK_INS = """
duration_s = 400
ideal = true
map = { width_km = 1, height_km = 1 }
[[stations]]
limit_kw = 50
chargers = [{ kw = 50, count = 2 }]
[[fleet]]
count = 2
start_at = "station"
soc_pct = 20
depart_s = 60
driver = { ignores = 1 }
[settings.coordinator]
dispatch = "none"
[settings.obu]
offer_wait_s = 1000
"""


@pytest.fixture
def plugin(tmp_path):
    def write(code):
        (file := tmp_path / "mine.py").write_text(f"from roadwatt.plugins import *\n{code}\n")
        return str(file)

    return write


def stations_of(summary):
    return {charge["station"] for charge in summary["charges"]}


def test_the_guides_examples_run_together(run_scenario, plugin):
    examples = re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    assert len(examples) == 3
    summary = run_scenario(TWO_STATIONS, policy=plugin("\n".join(examples)))
    assert (summary["charges_completed"], summary["alarms"]) == (3, 0)


@pytest.mark.long
@pytest.mark.parametrize("sim", [True, False], ids=["sim", "bench"])
def test_everyone_to_one_station_at_ten_times_the_power_breaks_no_promise(run_scenario, plugin, sim):
    code = "def dispatch(round_):\n    return [Assignment(it.id, 'far', 500) for it in round_.vehicles]"
    summary = run_scenario(TWO_STATIONS, policy=plugin(code), sim=sim)
    assert (stations_of(summary), summary["charges_completed"]) == ({"far"}, 3)
    assert summary["guidance"]["own_plan"] == summary["alarms"] == 0
    assert summary["peak_kw"] <= 70


def test_a_station_out_of_reach_is_not_offered(run_scenario, plugin):
    code = "def dispatch(round_):\n    return [(it.id, 'far') for it in round_.vehicles]"
    summary = run_scenario(TWO_STATIONS.replace("km = 0.1", "km = 0.8"), policy=plugin(code))
    assert (stations_of(summary), summary["guidance"]["coordinator"]) == ({"near"}, 0)


@pytest.mark.parametrize(
    "code",
    [
        "def dispatch(round_):\n    return [(it.id, 'nowhere') for it in round_.vehicles]",
        "def share(site):\n    return {car.id: float('nan') for car in site.cars}",
        "def choose(trip):\n    raise ValueError('no')",
        "def dispatch(round_):\n    return [(it.id, 'far', 50, '', True, -1) for it in round_.vehicles]",
    ],
    ids=["dispatch", "share", "choose", "wait-limit"],
)
def test_one_that_fails_gets_an_alarm_and_the_built_in_answer(run_scenario, plugin, code):
    summary = run_scenario(TWO_STATIONS, policy=plugin(code))
    assert (list(summary["alarms_by_name"]), summary["charges_completed"]) == (["plugin_failed"], 3)
    assert summary["guidance"]["coordinator"] >= 1


def test_a_chooser_that_keeps_failing_raises_one_alarm(run_scenario, plugin):
    """The car plans twice: to book, and to weigh the station's answer."""
    alone = TWO_STATIONS.replace("count = 3", "count = 1") + '[settings.coordinator]\ndispatch = "none"'
    summary = run_scenario(alone, policy=plugin("def choose(trip):\n    raise ValueError('no')"))
    assert summary["alarms_by_name"] == {"plugin_failed": 1}


def test_a_chooser_may_turn_down_the_coordinators_offer(run_scenario, plugin):
    code = "def choose(trip):\n    return max(trip.stops, key=lambda stop: stop.distance_km).station"
    one_car = TWO_STATIONS.replace("count = 3", "count = 1")
    assert stations_of(run_scenario(one_car)) == {"near"}
    assert stations_of(run_scenario(one_car, policy=plugin(code))) == {"far"}


def test_a_sharer_decides_who_is_served_within_the_limit(run_scenario, plugin):
    def energies_kwh(summary):
        return sorted(charge["energy_kwh"] for charge in summary["charges"])

    plugin("def first(site):\n    return [{car.id: 500} for car in site.cars]")
    even = energies_kwh(run_scenario(WALK_INS))
    least, most = energies_kwh(run_scenario(WALK_INS + '[settings.station]\nsharing = "mine.py:first"'))
    assert even[0] > 0.8 * even[1]
    assert least < 0.2 * most


@pytest.mark.parametrize(
    ("code", "named", "cause"),
    [
        (
            "import nothing_at_all",
            "{}",
            r"cannot be loaded: it raised ModuleNotFoundError in mine\.py, line 2",
        ),
        ("", "{}", "has none of the functions dispatch, share, choose"),
        ("", "sharing={}", "has no function 'share'"),
        ("", "{}x.py", "there is no such file"),
        ("", "nearest_free", "did you mean 'nearest-free'"),
    ],
)
def test_one_that_cannot_be_loaded_is_refused(run_scenario, plugin, code, named, cause):
    with pytest.raises(InputError, match=cause):
        run_scenario(TWO_STATIONS, policy=named.format(plugin(code)))


def test_a_run_prints_why_a_plug_in_failed(plugin, tmp_path, capsys):
    (scenario := tmp_path / "two.toml").write_text(TWO_STATIONS.replace("1500", "200"))
    policy = plugin("def dispatch(round_):\n    raise KeyError('east')")
    main(["hil", "run", str(scenario), "--sim", "--policy", policy, "--out", str(tmp_path / "out")])
    assert "KeyError" in capsys.readouterr().out
