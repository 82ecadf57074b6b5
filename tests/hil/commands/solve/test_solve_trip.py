import json

import msgspec
import pytest

from hil.studies.corridor_trips import make_corridor, plain_objective_min
from obu_agent.planner import plan_trip
from roadwatt.cli import main


def small_case():
    dc = {"kind": "dc", "kw": 60, "price_per_kwh": 0.5}
    return {
        "route": {"length_km": 150, "speed_kmh": 60},
        "vehicle": {"battery_kwh": 50, "energy_kwh": 20, "kwh_per_km": 0.2, "min_soc": 0.1},
        "stations": [{"id": "mill", "at_km": 50, "options": [dc]}],
    }


def solve(path, capsys, *flags):
    assert main(["solve", "trip", str(path), "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


def written(tmp_path, case):
    (tmp_path / "trip.json").write_text(json.dumps(case))
    return tmp_path / "trip.json"


@pytest.mark.parametrize("method", ["exact", "aco"])
@pytest.mark.parametrize("name", ["trip-two-stops.json", "trip-with-swap.json"])
def test_reference_cases(shared, capsys, name, method):
    right = json.loads((shared / "cases/expected.json").read_text())[name]
    plan = solve(shared / "cases" / name, capsys, "--method", method)
    assert [{key: stop[key] for key in right["stops"][0]} for stop in plan["stops"]] == right.pop("stops")
    assert {key: plan[key] for key in right} == pytest.approx(right, abs=0.001)


def test_a_plan_or_null(tmp_path, capsys):
    path = written(tmp_path, small_case())
    plan = solve(path, capsys)
    assert (plan["total_min"], plan["cost"]) == pytest.approx((165, 7.5))
    assert main(["solve", "trip", str(path)]) == 0
    assert "mill  dc  20% -> 50%" in capsys.readouterr().out
    assert solve(written(tmp_path, small_case() | {"destination_soc": 0.8}), capsys)["stops"] is None


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (lambda case: case["route"].update(speed_kmh=0), "route.speed_kmh"),
        (lambda case: case["vehicle"].update(energy_kwh=51), "vehicle"),
        (lambda case: case.update(target_socs=[80]), "target_socs[0]"),
        (lambda case: case["stations"][0].update(at_km=151), "stations[0].at_km"),
        (lambda case: case["stations"][0]["options"][0].pop("kw"), "stations[0].options[0]"),
        (lambda case: case["stations"].append(case["stations"][0]), "stations[1].id"),
    ],
)
def test_bad_input_is_refused_by_its_place(tmp_path, capsys, change, place):
    change(case := small_case())
    assert main(["solve", "trip", str(written(tmp_path, case))]) == 2
    assert f"trip.json: {place}: " in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(1000, 1010))
def test_long_trips_agree_with_a_pass_over_every_edge(seed):
    trip = make_corridor(28, 0.25, seed)
    trip = msgspec.structs.replace(trip, min_per_money=seed % 3 * 10)
    plan = plan_trip(trip, trip.corridor())
    assert (plan.objective_min if plan else float("inf")) == pytest.approx(plain_objective_min(trip))
