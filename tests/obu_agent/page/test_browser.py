import contextlib
import json
import socket
import urllib.request

import pytest

from tests.browser import NEEDS_CHROMIUM, Tab, open_tab

pytestmark = NEEDS_CHROMIUM

TOKEN = "a-token-for-the-test"
COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
"""
LEAVE_EARLY = """
    const real = fetch;
    window.fetch = async (...request) => {
        const state = await (await real(...request)).json();
        return Response.json({ ...state, guidance: { ...state.guidance, departure_pct: 46 } });
    };
"""


class Phone(Tab):
    def save(self, **values):
        for name, value in values.items():
            self.run(f"document.forms[0].{name}.value = {json.dumps(value)}")
        self.tap("form button")


@pytest.fixture
def phone(tmp_path):
    with open_tab(tmp_path, Phone) as tab:
        tab.do("Page.addScriptToEvaluateOnNewDocument", source=COUNT_TONES)
        yield tab


def test_a_driver_pairs_is_guided_answers_and_sets_a_trip(obu, phone, tmp_path):
    port = obu.reserve_port()
    address = f"http://127.0.0.1:{port}/"
    obu.start(f'page = {{ port = {port}, token = "{TOKEN}", currency = "EUR" }}')

    def is_up():
        with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return True

    def wait_for(text):
        obu.until(lambda: phone.says(text))

    obu.until(is_up)
    phone.do("Page.navigate", url=address)
    wait_for("not paired")
    phone.do("Page.navigate", url=f"{address}#{TOKEN}")
    wait_for("Go to\nold-mill")
    assert phone.run("location.href") == address
    assert phone.run("navigate.href") == "geo:52.010000,10.000000?q=52.010000,10.000000"
    assert all(map(phone.says, ["1.6 km", "80 %", "Not stated", "nearest station in reach"]))
    phone.tap("#sound")
    phone.tap("#accept")
    wait_for("Accepted")
    phone.photograph(tmp_path / "guidance.png")
    phone.tap("#decline")
    wait_for("Left in peace")
    assert phone.run("tones") == 1

    phone.tap("#trip summary")
    obu.until(lambda: phone.run("document.forms[0].target_pct.value") == "80")
    phone.save(destination="the beach")
    wait_for("latitude and longitude")
    phone.save(destination="geo:0,0?q=52.3,10.1(Work)", threshold_pct="95")
    wait_for("must rise")
    phone.save(threshold_pct="30", target_pct="70", leave_by="07:30")
    wait_for("Go to\nold-mill")
    assert phone.run("tones") == 3
    phone.tap("#pairing summary")
    obu.until(lambda: phone.run("code.naturalWidth"))
    phone.photograph(tmp_path / "trip.png")

    phone.run(LEAVE_EARLY)
    wait_for("When you leave\n46 %")

    phone.do("Page.reload")
    wait_for("best way to the destination")
    phone.tap("#trip summary")
    obu.until(lambda: phone.run("document.forms[0].destination.value") == "52.3, 10.1")
    assert phone.run("document.forms[0].leave_by.value") == "07:30"
    obu.stop()
    wait_for("No link to the car")
    assert phone.says("Go to\nold-mill")

    requests = [
        e["params"]["request"]["url"] for e in phone.events if e["method"] == "Network.requestWillBeSent"
    ]
    assert all(url.startswith((address, "data:", "blob:")) for url in requests)
    assert not [event for event in phone.events if event["method"] == "Runtime.exceptionThrown"]


def test_an_owner_gives_and_withdraws_consent_to_sell(obu, phone):
    port = obu.reserve_port()
    obu.config = obu.config.replace("50 }", '50, id_tags = ["tag"], discharge = { max_kw = 10 } }')
    obu.start(f"page = {{ port = {port} }}")
    obu.until(lambda: phone.do("Page.navigate", url=f"http://127.0.0.1:{port}/").get("errorText") is None)
    obu.until(lambda: phone.says("old-mill"))
    for typed in ("60", ""):
        phone.tap("#trip summary")
        obu.until(lambda: phone.says("I agree to sell") and phone.run("document.forms[0].target_pct.value"))
        phone.save(sell_down_to_pct=typed)
        obu.until(lambda: phone.says("Saved."))
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/state") as response:
            assert json.load(response)["wishes"].get("sell_down_to_pct") == (60 if typed else None)
        phone.run("window.isOld = true")
        phone.do("Page.reload")
        obu.until(lambda: not phone.run("window.isOld") and phone.says("old-mill"))


@pytest.mark.parametrize(("evening", "night_h"), [("2026-03-28", 8), ("2026-10-24", 10)])
def test_leaving_tomorrow_counts_the_night_in_which_the_clocks_change(obu, phone, evening, night_h):
    port = obu.reserve_port()
    obu.start(f"page = {{ port = {port} }}")
    phone.do("Emulation.setTimezoneOverride", timezoneId="Europe/Berlin")
    obu.until(lambda: phone.do("Page.navigate", url=f"http://127.0.0.1:{port}/").get("errorText") is None)
    obu.until(lambda: phone.says("old-mill"))
    phone.tap("#trip summary")
    obu.until(lambda: phone.run("document.forms[0].target_pct.value"))
    phone.run(f'void (Date.now = () => Date.parse("{evening}T22:00"))')
    phone.save(leave_by="07:00")
    obu.until(lambda: phone.says("Saved."))
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/state") as response:
        assert json.load(response)["wishes"]["leave_in_s"] == pytest.approx(3600 * night_h, abs=600)
