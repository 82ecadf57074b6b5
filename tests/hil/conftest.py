import pytest

SMALL = """
duration_s = {duration_s}
{top}
[map]
width_km = 2.4
height_km = 1.2

[[stations]]
id = "west"
x_km = 0.8
y_km = 0.4
chargers = [{{ kw = 50, count = 2 }}]
{station}

[[fleet]]
id = "car"
battery_kwh = 20
soc_pct = {soc_pct}
depart_s = {depart_s}
pause_s = 10
{fleet}

{more}
"""


@pytest.fixture(scope="session")
def small():
    """Makes the text of a scenario with one station, `west`, and one low car, `car`."""

    defaults = {"duration_s": 1500, "soc_pct": 20, "depart_s": 0, "top": "", "station": "", "fleet": ""}
    return lambda more="", **parts: SMALL.format(more=more, **defaults | parts)
