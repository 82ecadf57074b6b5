import json
from datetime import datetime

import pytest

from coordinator.importers.prices import prices_to_csv, read_prices
from roadwatt.cli import main
from roadwatt.errors import InputError
from roadwatt.prices import PriceSeries

SMARD = """\ufeffDatum von;Datum bis;Dänemark 1 [€/MWh] Originalauflösungen;Dänemark 2 [€/MWh]
26.10.2025 01:00;26.10.2025 02:00;10,00;1.234,50
26.10.2025 02:00;26.10.2025 03:00;-20,50;-
26.10.2025 02:00;26.10.2025 03:00;30,00;3,00
26.10.2025 03:00;26.10.2025 04:00;0,00;4,00
"""


def unix(text):
    return round(datetime.fromisoformat(text).timestamp())


@pytest.fixture
def read(tmp_path):
    def read(text, market=None, timezone="UTC"):
        (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
        return read_prices(tmp_path / "prices.csv", market, timezone).series

    return read


AUTUMN = {
    "smard": SMARD,
    "smard in english": """Start date;End date;Denmark 1 [€/MWh] Original resolutions
Oct 26, 2025 1:00 AM;Oct 26, 2025 2:00 AM;10.00
Oct 26, 2025 2:00 AM;Oct 26, 2025 2:00 AM;-20.50
Oct 26, 2025 2:00 AM;Oct 26, 2025 3:00 AM;30.00
Oct 26, 2025 3:00 AM;Oct 26, 2025 4:00 AM;0.00""",
    "older smard": """Datum;Anfang;Ende;Dänemark 1 [€/MWh] Berechnete Auflösungen
26.10.2025;01:00;02:00;10\n26.10.2025;02:00;03:00;-20,5\n26.10.2025;02:00;03:00;30\n26.10.2025;03:00;04:00;0""",
    "entso-e": """"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"
"26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)","BZN|DK1","Sequence 1","10",""
"26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)","BZN|DK1","Sequence 2","99",""
"26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00","BZN|DK1","Sequence 1","30",""
"26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|DK1","Sequence 1","-20.5",""
"26/10/2025 03:00:00 - 26/10/2025 04:00:00","BZN|DK1","Sequence 1","0",""
""",
    "entso-e in utc": """"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK1"
"25.10.2025 23:00 - 26.10.2025 00:00","10","EUR"\n"26.10.2025 00:00 - 26.10.2025 01:00","-20.5","EUR"
"26.10.2025 01:00 - 26.10.2025 02:00","30","EUR"\n"26.10.2025 02:00 - 26.10.2025 03:00","0","EUR"
"26.10.2025 03:00 - 26.10.2025 04:00","N/A",""
""",
    "cents, newest first": """Time (CET);Price ct/kWh
2025-10-26 03:00;0\n2025-10-26 02:00;3\n2025-10-26 02:00;-2,05\n2025-10-26 01:00;1""",
    "offsets": """start,price\n2025-10-26T01:00+02:00,0.01\n2025-10-26T02:00+02:00,-0.0205
2025-10-26T02:00+01:00,0.03\n2025-10-26T02:00Z,0""",
    "a title": """Prices in UTC\nstart,price\n2025-10-25 23:00,0.01\n2025-10-26 00:00,-0.0205
2025-10-26 01:00,0.03\n2025-10-26 02:00,0""",
    "a fixed offset": """start (UTC+1),price\n2025-10-26 00:00,0.01\n2025-10-26 01:00,-0.0205
2025-10-26 02:00,0.03\n2025-10-26 03:00,0""",
    "unix time": "time,€/kWh\n1761433200,0.01\n1761436800,-0.0205\n1761440400,0.03\n1761444000,0",
}
MARKETS = {"smard": "danemark 1", "entso-e": "sequence 1", "entso-e in utc": "DK1"}


@pytest.mark.parametrize("layout", AUTUMN)
def test_the_hour_that_comes_twice_has_two_prices(read, layout):
    series = read(AUTUMN[layout], MARKETS.get(layout), "Asia/Tokyo")
    assert series == PriceSeries(unix("2025-10-25T23:00Z"), 3600, (0.01, -0.0205, 0.03, 0.0))


def test_the_time_at_which_a_file_was_made_says_nothing_of_its_rows(read):
    text = "Made 2026-01-04 08:00 UTC\nstart,price\n2026-01-05 01:00,0.1\n2026-01-05 02:00,0.2"
    assert read(text, timezone="Europe/Berlin").start_s == unix("2026-01-05T00:00Z")


def test_an_offset_of_no_whole_hours_is_not_taken_for_utc(read):
    text = "start (UTC+5:30),price\n2026-01-05 05:30,0.1\n2026-01-05 06:30,0.2"
    assert read(text, timezone="Asia/Kolkata").start_s == unix("2026-01-05T00:00Z")


def test_the_hour_that_is_skipped_leaves_no_gap(read):
    text = "start,end,price\n2026-03-29 01:00,2026-03-29 03:00,0.1\n2026-03-29 02:00,,\n2026-03-29 03:00,,0.2"
    assert read(text, timezone="Europe/Berlin") == PriceSeries(unix("2026-03-29T00:00Z"), 3600, (0.1, 0.2))


def test_a_dash_and_a_missing_row_are_unknown(read):
    assert read(SMARD, "Dänemark 2").per_kwh == (1.2345, None, 0.003, 0.004)
    text = "start,price\n" + "".join(f"2026-01-01 {at},1\n" for at in ("00:00", "00:15", "01:00", "01:15"))
    assert read(text).per_kwh == (1, 1, None, None, 1, 1)


def test_hours_are_cut_where_quarter_hours_follow(read):
    rows = enumerate(("22:00", "23:00", "23:15"))
    text = "start,price\n2025-09-30 21:00,-\n" + "".join(f"2025-09-30 {at},{n}\n" for n, at in rows)
    assert read(text) == PriceSeries(unix("2025-09-30T22:00Z"), 900, (0, 0, 0, 0, 1, 2))


def test_the_order_of_day_and_month_follows_from_the_next_day(read):
    for days in (("01/02/2026", "02/02/2026"), ("02/01/2026", "02/02/2026")):
        assert read("start,price\n{} 23:00,1\n{} 00:00,2".format(*days)).start_s == unix("2026-02-01T23:00Z")


def test_an_export_that_a_spreadsheet_kept_in_one_column_is_read_as_it_was(read):
    export = AUTUMN["entso-e in utc"]
    cells = (line.replace('"', "", 2).replace('"', '""') for line in export.splitlines())
    assert read("".join(f'"{cell}"\r\n' for cell in cells)) == read(export)


def test_a_failed_look_up_in_a_german_spreadsheet_is_unknown(read):
    assert read(SMARD.replace(";-\n", ";#NV\n"), "Dänemark 2") == read(SMARD, "Dänemark 2")


def test_a_currency_of_less_worth_may_have_high_prices(read):
    assert read("start,price (HUF/kWh)\n2026-01-01 00:00,70").per_kwh == (70,)


def test_columns_that_differ_only_in_their_unit_can_be_chosen(read):
    text = "start,price (EUR/MWh),price (ct/kWh)\n2026-01-01 00:00,80,27"
    assert [read(text, unit).per_kwh for unit in ("EUR/MWh", "ct/kWh")] == [(0.08,), (0.27,)]


def test_a_series_is_read_back_as_it_was_written(read):
    series = PriceSeries(unix("2026-01-01T00:07:13Z"), 900, (1.234, None, -0.5, 7.0))
    assert read(prices_to_csv(series)) == series


@pytest.mark.parametrize(
    ("text", "market", "cause"),
    [
        (SMARD, None, "choose one of 'Dänemark 1', 'Dänemark 2'"),
        (SMARD, "Dänemark", "could mean: 'Dänemark 1', 'Dänemark 2'"),
        (SMARD, "Denemark 2", "did you mean 'Dänemark 2'"),
        ("start,price\n2026-01-01 00:00,82.5", None, "line 2: price '82.5' has no unit"),
        ("start,price\n01/02/2026 00:00,1\n01/02/2026 01:00,1", None, "the day or the month first"),
        ("start,price\n2025-10-26 02:00,1\n2025-10-26 02:00,2", None, "name the time zone"),
        ("start (CET),price\n2026-03-29 02:00,1", None, "clocks of Europe/Berlin skip"),
        ("start,price\n2026-01-01 00:00,1\n2026-01-01 00:05,1", None, "15, 30 or 60 minutes"),
        ("start,price\n2026-01-01,1\n2026-01-02,1", None, "more than an hour"),
        ("start,price\n2001-01-01 00:00,1\n2001-01-01 01:00,1\n2101-01-01 00:00,1", None, "4,000 days"),
        ("start,price\n18:00,1", None, "not a date with a time of day"),
        (
            "start,price\n2026-01-01 00:00,1\n2026-01-01 01:00,cheap",
            None,
            "line 3: price 'cheap' is not a number",
        ),
        ("start,price\n2026-01-01 00:00,-", None, "has no price"),
        ("start,price (EUR/kWh)\n2026-01-01 00:00,82.5", None, "would be 82.5 for each kWh"),
        ("start;price [€/MWh]\n2026-01-01 00:00;46296", None, "taken it for a date"),
        ("start,price,unit\n2026-01-01 00:00,-8250,EUR/MWh", None, "would be -8.25 for each kWh"),
    ],
)
def test_what_is_in_doubt_is_refused_by_name(read, text, market, cause):
    with pytest.raises(InputError) as refusal:
        read(text, market)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("layout", AUTUMN)
def test_inspect_tells_the_kind(tmp_path, capsys, layout):
    (tmp_path / "file").write_text(AUTUMN[layout], encoding="utf-8")
    assert main(["inspect", str(tmp_path / "file"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["prices"], facts["negative"]) == ("prices", 4, 1)


def test_the_published_exports_agree(shared):
    folder = shared / "field-data/prices"
    march, october = (
        read_prices(folder / f"smard-2024-{month}.csv", "Deutschland").series
        for month in ("march", "october")
    )
    year = read_prices(folder / "entsoe-de-lu-2024.csv").series
    assert len(march.per_kwh) == 31 * 24 - 1
    assert year.between(march.start_s, march.end_s) == march
    assert [october.at(unix(f"2024-10-27T02:30+0{offset}:00")) for offset in (2, 1)] == [0.08223, 0.08043]
    assert year.at(october.start_s) is None


@pytest.mark.parametrize(
    ("header", "prices"),
    [
        ("start,end,price", ("€0.21", "-€0.02")),
        ("start,end,price", ("£ 0.21", "£-0.02")),
        ("Period from,Period to,Unit rate (p/kWh)", (21, -2)),
        ("Delivery Start (UTC),Delivery End (UTC),Price (EUR/MWh)", (210, -20)),
    ],
)
def test_a_suppliers_headings_and_a_spreadsheets_currency(read, header, prices):
    rows = (f"2026-03-13 0{hour}:00,2026-03-13 0{hour + 1}:00,{price}" for hour, price in enumerate(prices))
    assert read("\n".join([header, *rows])) == PriceSeries(unix("2026-03-13T00:00Z"), 3600, (0.21, -0.02))
