"""A dispatcher from outside the repository decides in a deployed trial, as its guide says."""

import re
from pathlib import Path

import pytest

from roadwatt.records import Alarm, Guidance

GUIDE = (Path(__file__).parents[4] / "docs/guides/algorithms.md").read_text()


@pytest.mark.system
def test_the_guides_dispatcher_guides_a_car_from_beside_the_coordinators_config(trial):
    code = re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1]
    assert len(code.splitlines()) <= 20
    trial.config("coordinator").with_name("mine.py").write_text(code)
    trial.edit("coordinator", "[policy]", '[policy]\ndispatch = "mine.py"\ngather_s = 0')
    trial.enrol_depot()
    trial.enrol_car()
    trial.hurry("depot", "car-1")
    trial.start_broker()
    trial.start_unit("coordinator")
    trial.charger(), trial.charger("cp2")
    trial.start("station", "depot"), trial.start("obu", "car-1")
    told = trial.until(lambda: [it for it in trial.stored(Guidance, "car-1") if it.point])[0]
    assert (told.station, told.decided_by, told.reason) == ("depot", "coordinator", "it is done soonest")
    assert "plugin_failed" not in [alarm.name for alarm in trial.stored(Alarm, "coordinator")]
