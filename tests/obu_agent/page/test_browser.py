import contextlib
import json
import re
import socket
import urllib.request

import pytest

from hil.street_map import street_map
from roadwatt.geo import Position, great_circle_km, offset
from roadwatt.roads import map_file
from roadwatt.roads.places import NamedPlace, pack_places
from tests.browser import NEEDS_CHROMIUM

pytestmark = NEEDS_CHROMIUM

TOKEN = "a-token-for-the-test"
HERE = Position(52.0, 10.0)
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 Mobile/15E148"
LONG_NAME = "<b>Parkhaus</b> am Hauptbahnhof, Einfahrt Nord, zweites Untergeschoss links"
CHANGE_STATE = """
    const real = fetch;
    window.fetch = async (...request) => {
        const state = await (await real(...request)).json();
        window.polls = (window.polls ?? 0) + 1;
        return Response.json({ ...state, ...window.change(state) });
    };
"""


class Visit:
    """A phone with the page of a real OBU."""

    def __init__(self, obu, phone, settings="", page=""):
        self._obu, self._phone, port = obu, phone, obu.reserve_port()
        self.address = f"http://127.0.0.1:{port}/"
        obu.start(f"{settings}\npage = {{ port = {port}{page} }}")

        def is_up():
            with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                return True

        obu.until(is_up)
        phone.do("Page.navigate", url=self.address)

    def sees(self, *texts, picture=None):
        self._obu.until(lambda: all(map(self._phone.says, texts)))
        if picture:
            self._phone.photograph(self._obu.folder / f"{picture}.png", is_whole=False)

    def open_form(self):
        self._phone.tap("#trip summary")
        self._obu.until(lambda: self._phone.run("wishes.target_pct.value"))

    @property
    def wishes(self):
        with urllib.request.urlopen(f"{self.address}state") as response:
            return json.load(response)["wishes"]


def test_a_driver_pairs_is_guided_answers_and_sets_the_levels(obu, phone):
    page = Visit(obu, phone, page=f', token = "{TOKEN}"')
    page.sees("not paired")
    for token, answer in (("a-token-of-another-car", "does not pair"), (TOKEN, "Go to\nOld Mill")):
        phone.run(f"pair.link.value = '{page.address}#{token}'; pair.requestSubmit()")
        page.sees(answer)
    phone.do("Page.navigate", url=f"{page.address}#{TOKEN}")
    obu.until(lambda: phone.run("location.href") == page.address)
    assert phone.run("navigate.href") == "geo:52.010000,10.000000?q=52.010000,10.000000"
    page.sees("1.6 km", "80 %", "Not stated", "nearest station in reach")
    phone.tap("#sound")
    phone.tap("#accept")
    page.sees("Accepted", "Sound on")
    phone.tap("#decline")
    page.sees("Left in peace")
    assert phone.run("tones") == 1
    phone.tap("#undo")
    page.sees("Go to\nOld Mill")
    assert phone.run("tones") == 3

    page.open_form()
    phone.save(threshold_pct="95")
    page.sees("“Charge up to %” must be higher than “Charge below %”", picture="form")
    phone.save(threshold_pct="10")
    page.sees("“Charge below %” must be above the car's reserve of 10 %")
    phone.save(threshold_pct="30,5", target_pct="70 %", arrival_pct="much")
    page.sees("“Arrive with %” must be a number")
    assert phone.run("wishes.arrival_pct.ariaInvalid") == "true"
    phone.save(arrival_pct="")
    page.sees("Saved.", "70 %")
    phone.tap("#pairing summary")
    obu.until(lambda: phone.run("code.naturalWidth"))

    phone.do("Emulation.setUserAgentOverride", userAgent=IPHONE)
    phone.reload(obu.until)
    page.open_form()
    page.sees("Sound on")
    assert phone.run("wishes.threshold_pct.value") == "30.5"
    assert phone.run("navigate.href") == "https://maps.apple.com/?daddr=52.010000,10.000000&dirflg=d"
    obu.stop()
    page.sees("No link to the car", "Go to\nOld Mill")
    sent = [event["params"] for event in phone.events if event["method"] == "Network.requestWillBeSent"]
    assert all(it["request"]["url"].startswith((page.address, "data:", "blob:")) for it in sent)


def test_a_destination_is_found_by_name_by_link_or_by_a_tap(obu, phone):
    places = pack_places([NamedPlace("Hauptstraße", "street", "Aue", *offset(HERE, 2, 0))])
    network = street_map(6, 6, offset(HERE, -3, -3)).network._replace(places=places)
    (obu.folder / "roads.map").write_bytes(map_file.encode(network))
    obu.soc_pct = 60
    page = Visit(obu, phone, 'map = "roads.map"')
    page.sees("No charge is needed")
    phone.tap("#where")
    for text, answer in [
        ("https://maps.app.goo.gl/AbC", "Open it in your browser"),
        ("the beach", "no such name"),
        ("old mill", "Charging station · 1.1 km"),
        ("geo:0,0?q=52.3,10.1(Work)", "52.30000, 10.10000"),
        ("hauptstr. 5", "Street · Aue · 2.0 km"),
    ]:
        phone.search(text)
        page.sees(answer, picture="search")
    phone.tap("#found button")
    page.sees("Your trip", "Hauptstraße\nArrive with at least 5", picture="trip")
    page.open_form()
    phone.save(target_pct="90")
    page.sees("Saved.")
    assert page.wishes["destination_name"] == "Hauptstraße"

    phone.tap("#where")
    page.sees("tap a place on the map", picture="map")
    assert phone.shows_unscrolled("go-there")
    phone.touch("#map", right=phone.run("map.clientWidth") / 4, down=phone.run("map.clientWidth") / 6)
    page.sees("Go to this place")
    phone.tap("#go-there")
    obu.until(lambda: "destination_name" not in page.wishes)
    assert great_circle_km(Position(*page.wishes["destination"]), offset(HERE, 1.5, -1)) < 0.05
    phone.tap("#end-trip")
    obu.until(lambda: "destination" not in page.wishes)


def test_in_german_with_a_long_name_the_buttons_still_fit_and_times_hold_still(obu, phone):
    obu.config = obu.config.replace("Old Mill", LONG_NAME)
    phone.do("Emulation.setUserAgentOverride", userAgent=IPHONE, acceptLanguage="de-DE,de")
    page = Visit(obu, phone, page=', currency = "EUR"')
    page.sees("Fahren Sie zu", LONG_NAME, "1,6 km", "dies ist die nächste erreichbare Station")
    booked = "point: 'cp1/1', power_kw: 150, price_per_kwh: 0.59, departure_pct: 46"
    booked += ", start_in_s: 600 + 61 * (polls % 2)"
    phone.run(f"change = (it) => ({{ guidance: {{ ...it.guidance, {booked} }} }})")
    phone.run(CHANGE_STATE)
    page.sees("Bei Abfahrt\n46 %", "0,59 EUR je kWh", picture="german")
    assert phone.shows_unscrolled("navigate", "accept", "another", "decline")
    times, polls = set(), phone.run("polls")
    obu.until(
        lambda: (
            times.add(re.search(r"\d+:\d\d", phone.run("facts.innerText"))[0])
            or phone.run("polls") > polls + 1
        )
    )
    assert len(times) == 1

    warning = "advice: 'warning', reason: '', station: 'old-mill', lat: 52, lon: 10, distance_km: null"
    phone.run(f"change = () => ({{ guidance: {{ {warning} }} }})")
    page.sees(f"Weiter gebucht\n{LONG_NAME}", "Navigieren", picture="warning")

    figures = "power_kw: 0, energy_kwh: 4.2, cost: null, finish_in_s: null, target_pct: 80, is_metered: true"
    figures += ", station: 'old-mill'"
    for state, text in (("stalled", "Laden stockt"), ("done", "Fertig geladen")):
        phone.run(f"change = () => ({{ guidance: null, charge: {{ state: '{state}', {figures} }} }})")
        page.sees(text, "4,2 kWh", picture=state)


def test_an_owner_gives_and_withdraws_consent_to_sell(obu, phone):
    obu.config = obu.config.replace("50 }", '50, id_tags = ["tag"], discharge = { max_kw = 10 } }')
    page = Visit(obu, phone)
    page.sees("Old Mill")
    for typed in ("60", ""):
        page.open_form()
        page.sees("I agree to sell")
        phone.save(sell_down_to_pct=typed)
        page.sees("Saved.")
        assert page.wishes.get("sell_down_to_pct") == (60 if typed else None)
        phone.reload(obu.until)


@pytest.mark.parametrize(("evening", "night_h"), [("2026-03-28", 8), ("2026-10-24", 10)])
def test_a_past_departure_is_questioned_and_tomorrow_counts_a_change_of_the_clocks(
    obu, phone, evening, night_h
):
    phone.do("Emulation.setTimezoneOverride", timezoneId="Europe/Berlin")
    page = Visit(obu, phone)
    page.sees("Old Mill")
    page.open_form()
    phone.run(f'void (Date.now = () => Date.parse("{evening}T22:00"))')
    phone.save(leave_by="07:00")
    page.sees("has passed today. Do you mean tomorrow?")
    assert "leave_in_s" not in page.wishes
    phone.tap("#tomorrow")
    page.sees("Saved.")
    assert page.wishes["leave_in_s"] == pytest.approx(3600 * night_h, abs=600)
