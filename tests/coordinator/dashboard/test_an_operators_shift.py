"""An operator's jobs, in Chromium on a desktop and on a phone, against the real agents of one bench run.

The shift is a generator. Each `yield` lets the bench run on to that time, and the clock stands meanwhile.
"""

import csv
import json
import re
import time

import pytest

from hil.results.outcome import Watcher
from hil.runs import Run
from hil.scenario.demo import watchable
from hil.scenario.source import load_scenario
from roadwatt.cli import main
from tests.axe import NEEDS_AXE, serious_findings
from tests.browser import NEEDS_CHROMIUM, Tab, open_tab

pytestmark = [*NEEDS_CHROMIUM, NEEDS_AXE]

LONG = "harbour_multistorey_car_park_level_two_e"
SCREENS = {"desktop": (1300, 900), "phone": (360, 740)}
SCENARIO = f"""
duration_s = 1100
ideal = true
timezone = "Europe/Berlin"
start = 2026-06-01T23:50:00
feeder = {{ scale = 0.02, cap_kw = 120 }}
faults = [
    {{ kind = "kill", target = "{LONG}", at_s = 400, for_s = 220 }},
    {{ kind = "charger_dropout", target = "depot/cp2", at_s = 400, for_s = 220 }},
    {{ kind = "kill", target = "coordinator", at_s = 540, for_s = 20 }},
    {{ kind = "broker_restart", at_s = 800, for_s = 150 }},
]

[[fleet]]
id = "van"
soc_pct = 20
battery_kwh = 60
depart_s = 0
start_spot = {{ x_km = 0.8, y_km = 1 }}

[[stations]]
id = "mill"
bus = 2
x_km = 1
y_km = 1
prices = [{{ per_kwh = 0.4 }}]
chargers = [{{ kw = 50, quirks = {{ rejects_stops = true }} }}]

[[stations]]
id = "depot"
bus = 3
x_km = 3
y_km = 1
prices = [{{ per_kwh = 0.3 }}]
chargers = [{{ kw = 11, count = 2 }}]
arrivals = "arrivals.csv"

[[stations]]
id = "{LONG}"
bus = 4
x_km = 5
y_km = 2
chargers = [{{ kw = 50 }}]
"""
ARRIVALS = "Arrival,Departure,Energy (kWh)\n2026-06-01 10:00,2026-06-01 10:06,5\n"


class Page(Tab):
    def text(self, selector="body"):
        return self.run(f"document.querySelector({json.dumps(selector)})?.innerText") or ""

    def until(self, condition):
        end_s = time.monotonic() + 45
        while not (result := condition()):
            assert time.monotonic() < end_s, self.text()
            time.sleep(0.1)
        return result

    def shows(self, selector, pattern):
        return self.until(lambda: re.search(pattern, self.text(selector)))

    def click(self, selector, times=1):
        """With the mouse, once the page is ready for another order."""
        self.until(lambda: not self.run("document.body.classList.contains('is-ordering')"))
        place = self.until(
            lambda: self.run(f"""{{
                const element = document.querySelector({json.dumps(selector)});
                element.scrollIntoView({{ block: "center" }});
                const box = element.getBoundingClientRect();
                box.width && {{ x: box.x + box.width / 2, y: box.y + box.height / 2 }}
            }}""")
        )
        for count in range(1, times + 1):
            for kind in ("mousePressed", "mouseReleased"):
                self.do("Input.dispatchMouseEvent", type=kind, button="left", clickCount=count, **place)
            if count < times:  # The hard case: the first click is dealt with before the second.
                self.until(lambda: not self.run("document.body.classList.contains('is-ordering')"))

    def type(self, selector, text):
        self.run(f"document.querySelector({json.dumps(selector)}).select()")
        self.run(f"document.querySelector({json.dumps(selector)}).focus()")
        self.do("Input.insertText", text=text)

    def press(self, key, code, text=""):
        for kind in ("keyDown", "keyUp"):
            self.do("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code, text=text)

    def open(self, device):
        self.click(f'#devices [data-device="{device}"]')
        self.until(lambda: self.is_sheet_open and self.text("#device-name") == device)

    def go_back(self):
        self.run("history.back()")
        self.until(lambda: self.run("!document.querySelector('dialog').open && !history.state"))

    @property
    def is_sheet_open(self):
        return self.run("document.querySelector('dialog').open")

    def log_in(self, token):
        self.shows("#login", "Token")
        self.until(lambda: self.run("!document.forms.login.hidden"))
        self.type("#login input", token)
        self.click("#login button")


class Shift(Watcher):
    def __init__(self, page, folder, capsys):
        self.page, self.folder, self.capsys = page, folder, capsys
        self.jobs, self.due_s = self.all_jobs(), 0

    def notice(self, text):
        self.address = text.split()[-1].partition("#")[0]

    def progress(self, now_s, end_s):
        self.now_s = now_s
        while self.due_s is not None and now_s >= self.due_s:
            self.due_s = next(self.jobs, None)

    def login(self, *words):
        self.capsys.readouterr()
        (config,) = (self.folder / "out").glob("**/coordinator/config.toml")
        assert main(["coordinator", "login", *words, "--config", str(config), "--json"]) == 0
        return json.loads(self.capsys.readouterr().out).get("token")

    def screens(self, picture=None):
        """Does the loop's body on each. With a `picture`, the page must then fit, and pass axe-core."""
        page = self.page
        for name, size in SCREENS.items():
            page.resize(*size)
            yield name
            if picture:
                page.run("scrollTo(0, 0)")
                page.photograph(self.folder / f"{picture}-{name}.png", is_whole=not page.is_sheet_open)
                lists = "[...document.querySelectorAll('dialog, .scroll')]"
                assert (
                    page.run(f"{lists}.filter((it) => it.scrollWidth > it.clientWidth).map((it) => it.id)")
                    == []
                )
                assert serious_findings(page) == {}

    def all_jobs(self):
        yield 200
        yield from self.log_in_and_find_all_well()
        yield from self.cap_a_station_and_see_it_follow()
        yield from self.have_a_stop_refused()
        yield from self.lose_a_station_a_charger_and_the_coordinator()
        yield from self.close_a_station()
        yield from self.lose_the_broker()
        self.look_back()
        self.ask_why()
        self.hand_over_to_one_who_only_reads()

    def log_in_and_find_all_well(self):
        page = self.page
        page.do("Emulation.setTimezoneOverride", timezoneId="America/Denver")
        page.do("Page.addScriptToEvaluateOnNewDocument", source="window.confirm = () => true")
        page.do("Page.navigate", url=self.address)
        page.log_in(self.login("add", "ana", "--rights", "order"))
        page.shows("#clock", "2026-06-01 23:53:20 Europe/Berlin.*local time")
        for _ in self.screens("well"):
            page.shows("#verdict", "Nothing needs action")
            page.shows(
                "#tiles", r"(?s)Stations online\s+3 of 3.*Chargers online\s+4 of 4.*Cars online\s+1 of 1"
            )
            page.shows("#bookings", r"(?s)van.*50 kW\s+50 kW")
            page.shows(
                "#grid", r"(?s)\d+ % loaded, 59 kW headroom.*L3.*Shared cap on feeder\s+61 kW of 120 kW"
            )
            page.shows("#station-card", "floor: what it may draw even with no link")
        yield 220

    def cap_a_station_and_see_it_follow(self):
        page = self.page
        page.open("mill")
        page.type("#cap input", "10")
        page.click("#cap button", times=2)
        page.shows("#facts", "capped at 10 kW")
        yield 245
        for _ in self.screens("capped"):
            # An age would follow if the power were more than 15 s old.
            page.shows("#facts", r"(?s)capped at 10 kW\n10 kW of 10 kW\n.*charging\s+10 kW\s+van")
        page.go_back()
        page.shows("#bookings", r"(?s)van.*\s10 kW\s*$")
        assert len(re.findall(r"ana\s+mill\s+capped at 10 kW", page.text("#log"))) == 1

    def have_a_stop_refused(self):
        page = self.page
        page.open("mill")
        page.click("#stop")
        page.shows("#answers", "waiting")
        yield 260
        page.shows("#answers", "refused")
        page.go_back()
        page.shows("#standing", "(?s)stop refused.*What to do: Reset the charger")
        page.click("#standing [data-alarms]", times=2)
        page.shows("#verdict", "1 acknowledged alarm still stands")

    def lose_a_station_a_charger_and_the_coordinator(self):
        page = self.page
        page.run("document.querySelector('#devices [data-device=mill]').focus()")
        yield 400 + 115
        for _ in self.screens("alarms"):
            page.shows("#verdict", "2 alarms need action")
            page.shows("#tiles", r"(?s)Stations online\s+2 of 3.*Chargers online\s+2 of 4")
            page.shows("#tiles", r"Power.*\s+at least [\d.]+ kW")
            page.shows("#stations", f"(?s)1 of 2 chargers offline.*{LONG} silent.*power unknown")
        # The alarms have moved its row.
        assert page.run("document.activeElement.dataset.device") == "mill"
        page.press("Enter", 13, "\r")
        page.until(lambda: page.is_sheet_open)
        yield 545
        for _ in self.screens("stale"):
            page.shows("#sheet-stale", "No news from the coordinator.*What is shown is from 23:5")
        assert "does not answer" in page.text("#verdict")
        yield 580
        page.until(lambda: page.run("document.getElementById('sheet-stale').hidden"))
        page.press("Escape", 27)
        page.until(
            lambda: page.run("document.activeElement.dataset.device") == "mill" and not page.is_sheet_open
        )
        page.shows("#verdict", "2 alarms need action")
        assert re.search("(?s)since 23:5[78].*since 23:5[78].*acknowledged by ana", page.text("#standing"))
        page.until(lambda: not page.run("history.state"))
        page.open("mill")
        page.click("#reset")
        page.shows("#answers", "reset cp1")
        page.go_back()
        yield 700
        page.shows("#verdict", "Nothing needs action")
        assert (
            len(re.findall("(device silent|charger silent|stop refused) has ended", page.text("#past"))) == 3
        )

    def close_a_station(self):
        page = self.page
        page.open(LONG)
        for _ in self.screens("closed"):
            if page.run("document.getElementById('close').hidden"):
                page.click("#lift")
            page.click("#close", times=2)
            assert page.run("document.activeElement.id") == "lift"
            page.type("#cap input", "20")
            page.click("#cap button")
            page.shows("#refusal", "is closed, and a cap does not reopen it")
            page.shows("#facts", "Power closed")
            assert "points free" not in page.text("#facts")
        page.go_back()
        for screen in self.screens():
            page.type("#note input", f"a note on the {screen}")
            page.click("#note button", times=2)
            yield self.now_s + 10
            page.shows("#log", f"ana\\s.*a note on the {screen}")
        log = page.text("#log")
        assert [log.count(text) for text in ("a note", "closed", "open, without a cap")] == [2, 2, 1]

    def lose_the_broker(self):
        page = self.page
        yield 810
        page.shows("#verdict", "Waiting for the broker")
        yield 940
        for _ in self.screens():
            page.shows("#verdict", "1 alarm needs action")
            page.shows("#standing", "broker down")
            page.shows("#tiles", r"Stations online\s+0 of 3")
            page.shows("#stations", "mill not heard, as the broker is down")
            assert "silent" not in page.text("#stations")
            assert "asleep" not in page.text("#devices")
        yield 1050
        page.shows("#verdict", "Nothing needs action")

    def look_back(self):
        page = self.page
        page.shows("#past-view", r"(?s)00:0\d mean.*ended on this day\s+None")
        page.click("#past-earlier")
        for _ in self.screens("yesterday"):
            totals = page.shows(
                "#past-view", r"Total: 2 charges, 1 walk-in among them · (.*) kWh · cost (.*)"
            )
            self.totals = [float(figure) for figure in totals.groups()]
            page.shows("#past-view", r"depot\s+cp1/1\s+walk-in\s+1.1 kWh\s+about 0.3\d")
            page.shows("#past-view", r"mill\s+cp1/1\s+van\s+\d\.\d kWh")
            labels = page.run("[...document.querySelectorAll('#past-view text')].map((it) => it.textContent)")
            assert {"kW", "0", "00:00"} <= set(labels)
            page.run("document.querySelector('#past-view input').focus()")
            page.press("End", 35)
            page.shows("#past-view .readout", r"23:59 mean [\d.]+ kW.*their highest leases add up to")

    def ask_why(self):
        page = self.page
        page.open("van")
        page.click('[data-go-to="2026-06-01"]')
        for _ in self.screens("why"):
            page.shows("#sheet-view", "23:50:.. mill, by the coordinator's offer")
            page.shows("#sheet-view", r"(?s)mill\s+0 km, 0 min\s+0 min\s+50 kW\s+0.40 a kWh\s+chosen")
            page.shows(
                "#sheet-view", r"depot\s+\d\.\d km, \d min\s+0 min\s+11 kW\s+0.30 a kWh\s+lost: less power"
            )
            page.shows("#sheet-view", f"(?s){LONG}.*lost: a longer drive")
        page.go_back()

    def hand_over_to_one_who_only_reads(self):
        page = self.page
        self.login("revoke", "ana")
        page.shows("#trouble", "revoked")
        for _ in self.screens("login"):
            assert "mill" not in page.run("document.documentElement.outerHTML")
        page.log_in(self.login("add", "ben"))
        for _ in self.screens():
            page.shows("#log", "ana")
            assert page.says("ben, who may only read")
            assert not page.says("All observe")


@pytest.mark.long
def test_an_operators_shift(tmp_path, capsys):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "arrivals.csv").write_text(ARRIVALS)
    run = Run(watchable(load_scenario(str(tmp_path / "scenario.toml"))), tmp_path / "out", has_dashboard=True)
    with open_tab(tmp_path, Page) as page:
        run.carry_out(shift := Shift(page, tmp_path, capsys))
    assert shift.due_s is None
    with (tmp_path / "out/charges.csv").open(encoding="utf-8-sig") as file:
        true_kwh = {row["station"]: float(row["energy_kwh"]) for row in list(csv.DictReader(file))[:2]}
    true_cost = 0.4 * true_kwh["mill"] + 0.3 * true_kwh["depot"]
    assert shift.totals == pytest.approx([sum(true_kwh.values()), true_cost], abs=0.06)
    assert not [event for event in page.events if event["method"] == "Runtime.exceptionThrown"]
