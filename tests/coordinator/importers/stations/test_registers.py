"""AFDC's and the Bundesnetzagentur's tables, with made-up rows."""

import pytest

from coordinator.importers.stations import Points
from roadwatt.errors import InputError
from roadwatt.geo import Position

AFDC = (
    "Fuel Type Code,Station Name,Status Code,EV Level1 EVSE Num,EV Level2 EVSE Num,EV DC Fast Count,"
    "Latitude,Longitude,ID,EV Connector Types\n"
    "CNG,Gas,E,,,,40.5,-100.5,1,\n"
    "ELEC,Diner,E,,3,2,40.6,-100.5,2,CHADEMO J1772 J1772COMBO\n"
    "ELEC,Ranch,P,,,,40.7,-100.5,3,\n"
    "ELEC,Lost,E,,1,,,,4,J1772\n"
)
DINER = (Points(3, 7.2, "ac", "type1"), Points(2, 50, "dc", "ccs1"))


def test_afdc_ports_keep_their_level_and_every_assumption_is_told(read):
    listing = read(AFDC)
    assert [station.points for station in listing.stations] == [DINER]
    assert listing.skipped == 2
    told = "\n".join(listing.notes)
    for words in (
        "not electric: line 2",
        "7.2 kW is assumed",
        "50 kW is assumed",
        "removed: line 4",
        "position: line 5",
    ):
        assert words in told


@pytest.mark.parametrize("is_geojson", [False, True])
def test_afdc_from_its_api(read, is_geojson):
    diner = {"fuel_type_code": "ELEC", "station_name": "Diner", "ev_level1_evse_num": None}
    diner |= {"ev_level2_evse_num": 3, "ev_dc_fast_num": 2, "ev_connector_types": ["J1772", "J1772COMBO"]}
    answer = {"total_results": 1, "fuel_stations": [diner | {"latitude": 40.6, "longitude": -100.5}]}
    feature = {"geometry": {"type": "Point", "coordinates": [-100.5, 40.6]}, "properties": diner}
    (station,) = read({"type": "FeatureCollection", "features": [feature]} if is_geojson else answer).stations
    assert (station.position, station.points) == (Position(40.6, -100.5), DINER)


def test_afdc_by_charging_unit_does_not_multiply_the_ports(read):
    header = "Fuel Type Code,Station Name,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude,"
    header += "EV J1772 Connector Count,EV J1772 Power Output (kW),"
    header += "EV J3400 Connector Count,EV J3400 Power Output (kW)"
    listing = read(f"{header}\nELEC,A,1,1,40,-100,1,6.5,0,\nELEC,A,1,1,40,-100,0,,1,250\n")
    assert [it.points for it in listing.stations] == [
        (Points(1, 6.5, "ac", "type1"),),
        (Points(1, 250, "dc", "nacs"),),
    ]


LAYOUTS = {
    "2018": "Betreiber;Adresse;Längengrad [DG];Breitengrad [DG];Anschlussleistung [kW];Anzahl Ladepunkte;"
    "Steckertypen1;P1 [kW];Steckertypen2;P2 [kW]\n"
    "Werke;Mühlweg 3;9,5;50,25;60;2;AC Steckdose Typ 2, AC Schuko;22;DC Kupplung Combo, DC CHAdeMO;50\n",
    "2025": "Register;;\n;;\nAllgemeine Informationen;;1. Ladepunkt\n"
    "Ladeeinrichtungs-ID;Betreiber;Status;Anzahl Ladepunkte;Nennleistung Ladeeinrichtung [kW];"
    "Straße;Hausnummer;Breitengrad;Längengrad;Steckertypen1;Nennleistung Stecker1;EVSE-ID1;"
    "Steckertypen2;Nennleistung Stecker2\n"
    '7;Werke;In Betrieb;2;60;Mühlweg;3;50,25;9,5;"AC Schuko; AC Typ 2 Steckdose";"3,7; 22";"DE*X\n";'
    '"DC CHAdeMO; DC Fahrzeugkupplung Typ Combo 2 (CCS)";"40; 50"\n',
}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig"])
@pytest.mark.parametrize("year", LAYOUTS)
def test_a_device_of_the_register_in_each_layout(read, year, encoding):
    (station,) = read(LAYOUTS[year], encoding).stations
    assert (station.id, station.position, station.max_kw) == ("muhlweg-3", Position(50.25, 9.5), 60)
    assert station.points == (Points(1, 22, "ac", "type2"), Points(1, 50, "dc", "ccs2"))


def test_a_slip_in_the_register_costs_only_its_row(read):
    listing = read(LAYOUTS["2018"] + "Werke;A;9,5;50.25,1;22;1;;;;\nWerke;B;9,5;50,3;44;4;;;;\n")
    assert (listing.skipped, listing.stations[1].points) == (1, (Points(4, 11),))
    assert "skipped, because its position cannot be read: line 3" in listing.notes


@pytest.mark.parametrize("power", ["-22", "NaN"])
def test_an_impossible_power_in_the_register_is_refused(read, power):
    with pytest.raises(InputError, match=f"line 2: .*{power}"):
        read(LAYOUTS["2018"].replace(";22;", f";{power};"))
