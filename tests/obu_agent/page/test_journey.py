"""A driver's phone from pairing to the receipt, with the real OBU, stations and coordinator on the bench."""

import contextlib
import csv
import json
import re
import sqlite3
import time
import urllib.request
import zlib

import msgspec
import pytest

from hil.results.outcome import Watcher
from hil.runs import Run
from hil.scenario.source import load_scenario
from tests.browser import NEEDS_CHROMIUM

pytestmark = NEEDS_CHROMIUM

TOKEN = "a-token-for-the-test"
SCENARIO = """
duration_s = 1500
step_s = 10
ideal = true
map = {{ width_km = 5, height_km = 2 }}

[[stations]]
id = "s1"
name = "Old Mill"
x_km = 1.5
y_km = 1
chargers = [{{ kw = 50 }}]
prices = [{{ per_kwh = 0.5 }}]

[[stations]]
id = "s2"
name = "Market Square"
x_km = 3
y_km = 1
chargers = [{{ kw = 50 }}]
prices = [{{ per_kwh = 0.4 }}]

[[fleet]]
id = "car"
battery_kwh = 12
kwh_per_km = 0.15
soc_pct = 22
start_spot = {{ x_km = 0, y_km = 1 }}
depart_s = 30  # Once both stations have told the coordinator of their chargers.
trips = 0
page = {{ port = {port}, token = "{token}", currency = "EUR" }}
"""


class Story(Watcher):
    """The world stands still while the driver uses the phone, and takes a step at each `yield`."""

    def __init__(self, steps):
        self._steps, self.is_told = steps, False

    def progress(self, now_s, end_s):
        self.is_told = next(self._steps, "the end") == "the end"


def journey(phone, address, folder, seen):
    def state():
        request = urllib.request.Request(f"{address}state", headers={"Authorization": f"Bearer {TOKEN}"})
        with urllib.request.urlopen(request) as response:
            return json.load(response)

    def time_passes_until(part, condition=bool):
        while not ((found := state()[part]) and condition(found)):
            yield
        return found

    def waits_until(condition):
        deadline_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline_s, phone.run("document.body.innerText")
            time.sleep(0.1)

    def tells_the_car(button):
        phone.run("performance.clearResourceTimings()")
        phone.tap(button)
        waits_until(lambda: phone.run(f"performance.getEntriesByName('{address}controls').length"))

    def sees(*texts, picture=None):
        waits_until(lambda: all(map(phone.says, texts)))
        if picture:
            phone.photograph(folder / f"{picture}.png", is_whole=False)

    phone.do("Page.navigate", url=address)
    sees("not paired", "roadwatt obu pair", picture="unpaired")
    phone.do("Page.navigate", url=f"{address}#{TOKEN}")
    yield from time_passes_until("guidance", lambda it: it["point"])
    sees("Go to\nOld Mill", "Offered by the network", "0.50 EUR per kWh", picture="offer")
    assert phone.shows_unscrolled("navigate", "accept", "another", "decline")

    phone.tap("#decline")
    sees("Left in peace", picture="peace")
    tells_the_car("#undo")
    yield from time_passes_until("guidance", lambda it: it["point"])
    sees("Go to\nOld Mill")

    yield from range(4)  # The first adverts were sent before the chargers had connected.
    phone.tap("#logging")
    sees("Position logging is paused")
    tells_the_car("#another")
    sees("Looking for the next best")
    yield from time_passes_until("alternatives")
    sees("Market Square", "Wait\nNone", "0.40 EUR", picture="another")
    phone.tap("#alternatives button")
    sees("Go to\nMarket Square", "Accepted")
    yield from time_passes_until("guidance", lambda it: it["point"] and it["station"] == "s2")

    charge = yield from time_passes_until(
        "charge", lambda it: (it["energy_kwh"] or 0) > 2 and it["is_metered"]
    )
    assert charge["power_kw"] == pytest.approx(50, rel=0.1)
    assert charge["cost"] == pytest.approx(0.4 * charge["energy_kwh"], abs=0.01)
    assert 200 < charge["finish_in_s"] < 600
    figures = f"{charge['power_kw']:.1f} kW", f"{charge['energy_kwh']:.1f} kWh", f"{charge['cost']:.2f} EUR"
    sees("Market Square\nCharging", "Reaches 80 %", *figures, picture="charging")

    receipt = seen["receipt"] = yield from time_passes_until("receipt")
    sees("Receipt", f"{receipt['energy_kwh']:.1f} kWh", f"{receipt['cost']:.2f} EUR", picture="receipt")


def replay_log(out, device):
    with contextlib.closing(sqlite3.connect(out / "journals" / f"{device}.sqlite")) as journal:
        return [zlib.decompress(data) for (data,) in journal.execute("SELECT data FROM replay")]


def replay_log_names(out, device, name):
    return any(msgspec.msgpack.encode(name) in data for data in replay_log(out, device))


def logged_longitudes(out, device):
    """In the car's fixes, and in its reports."""
    for rows in (msgspec.msgpack.decode(data) for data in replay_log(out, device)):
        for _, _, event, _ in rows if isinstance(rows, list) else ():
            is_report = event[:2] == ["Received", "car"] and event[3][0] == 1
            if lon := (event[2] if event[0] == "PositionRead" else is_report and event[3][2]):
                yield lon


def test_a_driver_pairs_changes_station_charges_and_gets_the_receipt(obu, phone, tmp_path):
    port, out, seen = obu.reserve_port(), tmp_path / "run", {}
    (tmp_path / "journey.toml").write_text(SCENARIO.format(port=port, token=TOKEN))
    story = Story(journey(phone, f"http://127.0.0.1:{port}/", tmp_path, seen))
    results = Run(load_scenario(str(tmp_path / "journey.toml")), out).carry_out(story)
    assert story.is_told
    assert results.summary["failures"] == []
    assert (results.summary["charges_completed"], results.summary["bookings_broken"]) == (1, 0)
    (true,) = csv.DictReader((out / "charges.csv").read_text().splitlines())
    assert seen["receipt"]["energy_kwh"] == pytest.approx(float(true["energy_kwh"]), abs=0.02)
    assert seen["receipt"]["cost"] == pytest.approx(0.4 * float(true["energy_kwh"]), abs=0.01)

    # The logging was paused before the car chose s2, which lies east of 10.04.
    with contextlib.closing(sqlite3.connect(out / "store.sqlite")) as store:
        rows = store.execute("SELECT device, kind, body FROM records ORDER BY sequence").fetchall()
    own = [(kind, body) for device, kind, body in rows if device == "car"]
    paused = own.index(("position_logging", '{"is_paused":true}'))
    names_a_place = [bool(re.search(r'"s\d"|"lon":\d', body)) for _, body in own]
    assert (any(names_a_place[:paused]), any(names_a_place[paused:])) == (True, False)
    at_s2 = [body for device, _, body in rows if device == "s2"]
    assert [body for body in at_s2 if '"energy_kwh"' in body and "private-" in body]
    assert not [body for body in at_s2 if '"car"' in body or "RW000001" in body]
    assert (replay_log_names(out, "car", "s1"), replay_log_names(out, "s1", "car")) == (True, True)
    assert not replay_log_names(out, "s2", "car")
    assert all(max(logged_longitudes(out, device)) < 10.04 for device in ("car", "coordinator"))
