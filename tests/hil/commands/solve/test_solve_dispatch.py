import json

import pytest

from roadwatt.cli import main


def small_case():
    car = {"energy_kwh": 20, "battery_kwh": 60, "max_kw": 50, "kwh_per_km": 0.2, "idle_kwh": 1}
    return {
        "policy": {"delay_km": 0},
        "stations": [{"id": "mill", "max_kw": 100, "points": 1}],
        "grid_limits": [{"weights": {"mill": 1}, "max_kw": 40}],
        "vehicles": [
            {"id": "far", **car, "distance_km": {"mill": 9}},
            {"id": "near", **car, "distance_km": {"mill": 1}},
        ],
    }


def solve(path, capsys):
    assert main(["solve", "dispatch", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_nearer_car_gets_what_the_grid_allows(tmp_path, capsys, encoding):
    path = tmp_path / "case.json"
    path.write_text(json.dumps(small_case()), encoding=encoding)
    plan = solve(path, capsys)
    assert plan["assignments"] == [{"vehicle": "near", "station": "mill", "energy_kwh": pytest.approx(20)}]
    assert plan["objective_kwh"] == pytest.approx(19.8)
    assert main(["solve", "dispatch", str(path)]) == 0
    assert "near -> mill  20.00 kWh" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["reach", "voltage", "urgent"])
def test_reference_cases(shared, capsys, name):
    expected = json.loads((shared / "cases/expected.json").read_text())[f"dispatch-{name}.json"]
    plan = solve(shared / f"cases/dispatch-{name}.json", capsys)
    assert {row["vehicle"]: row["station"] for row in plan["assignments"]} == expected["station_by_vehicle"]
    assert plan["objective_kwh"] == pytest.approx(expected["objective_kwh"], abs=1e-6)
    assert plan["upper_bound_kwh"] == pytest.approx(expected["objective_kwh"], abs=1e-3)


@pytest.mark.parametrize(
    ("part", "index", "change", "place"),
    [
        ("vehicles", 1, {"id": "far"}, "vehicles[1].id"),
        ("vehicles", 1, {"distance_km": {"mil": 1}}, "vehicles[1].distance_km"),
        ("vehicles", 1, {"max_kw_at": {"mil": 1}}, "vehicles[1].max_kw_at"),
        ("vehicles", 0, {"distance_km": None}, "vehicles[0]"),
        ("vehicles", 0, {"distance_km": None, "lat": 1, "lon": 2}, "stations[0]"),
        ("vehicles", 0, {"energy_kwh": float("nan")}, "vehicles[0].energy_kwh"),
        ("vehicles", 0, {"energy_kwh": 61}, "vehicles[0].energy_kwh"),
        ("vehicles", 0, {"max_kv": 61}, "vehicles[0]"),
        ("stations", 0, {"max_kw": -1}, "stations[0].max_kw"),
        ("stations", 0, {"max_kw": 1e300}, "stations[0].max_kw"),
        ("grid_limits", 0, {"weights": {"pier": 1}}, "grid_limits[0].weights"),
    ],
)
def test_bad_input_names_the_place(tmp_path, capsys, part, index, change, place):
    case = small_case()
    case[part][index] |= change
    path = tmp_path / "case.json"
    path.write_text(json.dumps(case))
    assert main(["solve", "dispatch", str(path), "--json"]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith(f"roadwatt: {path}: {place}: ")


@pytest.mark.parametrize("text", ["", "{", "[]", "[" * 100_000, '{"\\ud800": 1}', "1" * 5000], ids=len)
def test_what_is_no_problem_is_bad_input(tmp_path, text):
    path = tmp_path / "case.json"
    path.write_text(text)
    assert main(["solve", "dispatch", str(path)]) == 2


def test_a_misspelt_problem_gets_a_hint(capsys):
    assert main(["solve", "dispach", "case.json"]) == 2
    assert "'dispatch'" in capsys.readouterr().err
