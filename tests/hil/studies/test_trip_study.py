from hil.studies.corridor import Corridor
from hil.studies.suite.trip import compare


def test_on_a_quiet_corridor_partial_charges_save_time_and_everyone_arrives(monkeypatch):
    for name, value in {
        "STATIONS": 5,
        "MILES": 160,
        "DEPARTURES_S": 600,
        "DURATION_S": 14400,
        "BLIND_DURATION_S": 14400,
    }.items():
        monkeypatch.setattr(f"hil.studies.corridor.{name}", value)
    corridor = Corridor(vehicles=4, seed=0)
    results = {variant: corridor.run(variant) for variant in ("blind", "informed", "roadwatt")}
    assert [(result.unfinished, result.stranded) for result in results.values()] == [(0, 0)] * 3
    assert 10 < results["roadwatt"].arrival_pct < results["informed"].arrival_pct
    findings = compare(results | {"peak": results["roadwatt"]})
    assert findings.claims[0].ours.count(" -") == 2
    (chart,) = findings.charts.values()
    assert chart["data"][0]["y"] == [round(results["blind"].wait_min, 5)]
