import json

import pytest

from roadwatt.cli import main

MARKET = {
    "price_intercept_cents_per_kwh": 40,
    "price_slope_cents_per_kwh2": 0.4,
    "grid_price_cents_per_kwh": 35,
    "demand_kwh": 200,
    "sellers": [{"id": name, "cap_kwh": 30, "linear_cost_cents_per_kwh": 16} for name in "abc"],
}
STORAGE = {
    "haul_cost_per_kwh_km": 0.01,
    "sources": [{"id": "dam", "spare_kwh": 80}],
    "sinks": [{"id": "pier", "need_kwh": 100, "distance_km": {"dam": 5}}],
}


@pytest.mark.parametrize(
    ("problem", "name"),
    [("market", "market-high-demand"), ("market", "market-surplus"), ("storage", "storage-los-angeles")],
)
def test_reference_cases(shared, capsys, problem, name):
    assert main(["solve", problem, str(shared / f"cases/{name}.json"), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    for key, value in json.loads((shared / "cases/expected.json").read_text())[f"{name}.json"].items():
        assert answer[key] == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "case", "lines"),
    [
        ("market", MARKET, ["c sells 15.00 kWh", "high demand: 22.00 cents/kWh"]),
        ("storage", STORAGE, ["dam -> pier  80.00 kWh", "cost 4.00, shortfall 20.00 kWh"]),
    ],
)
def test_the_answer_in_words(tmp_path, capsys, problem, case, lines):
    (path := tmp_path / "case.json").write_text(json.dumps(case))
    assert main(["solve", problem, str(path)]) == 0
    assert set(lines) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.parametrize(
    ("problem", "case", "place"),
    [
        ("market", MARKET | {"sellers": MARKET["sellers"] * 2}, "sellers[3].id"),
        ("market", MARKET | {"price_slope_cents_per_kwh2": 0}, "price_slope_cents_per_kwh2"),
        ("storage", STORAGE | {"sources": []}, "sinks[0].distance_km"),
        ("storage", STORAGE | {"sinks": STORAGE["sinks"] * 2}, "sinks[1].id"),
    ],
)
def test_bad_input_names_the_place(tmp_path, capsys, problem, case, place):
    (path := tmp_path / "case.json").write_text(json.dumps(case))
    assert main(["solve", problem, str(path)]) == 2
    assert capsys.readouterr().err.startswith(f"roadwatt: {path}: {place}: ")
