import json

import pytest

from hil.replay import replay
from roadwatt.cli import main


@pytest.mark.long
def test_radio_only_passes_on_the_bench_and_replays(run_scenario):
    summary = run_scenario("radio-only", sim=False, seed=1)
    assert summary["cellular_bytes"] == 0
    assert summary["charged_beyond_one_hop"] >= 2
    for name in ("unit", "far-1", "east", "coordinator"):
        assert replay(summary["out"] / f"journals/{name}.sqlite").differences == 0


@pytest.mark.parametrize(
    ("radio", "cause"),
    [
        (None, "needs [radio]"),
        ({"send_to": "somewhere"}, "send_to must be an IPv4 address"),
        ({"send_to": "127.0.0.1", "threshold": 2}, "radio.threshold"),
    ],
)
def test_a_unit_refuses_a_bad_config(tmp_path, capsys, radio, cause):
    lines = ['id = "unit"', "lat = 52", "lon = 10"]
    lines += [f"radio.{key} = {json.dumps(value)}" for key, value in (radio or {}).items()]
    (tmp_path / "rsu.toml").write_text("\n".join(lines))
    assert main(["rsu", "run", "--config", str(tmp_path / "rsu.toml")]) == 2
    assert cause in capsys.readouterr().err
