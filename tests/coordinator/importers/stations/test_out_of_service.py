"""No car is sent to a station or a point that its list marks as planned, out of service or removed."""

import pytest

from coordinator.importers.stations import read_whole_list
from roadwatt.errors import InputError
from tests.coordinator.importers.stations.test_feeds import AC, DC, location


def ocm(status, *connection_statuses):
    connections = [{"ConnectionTypeID": 25, "StatusTypeID": each} for each in connection_statuses]
    address = {"Title": "Quay", "Latitude": 50.5, "Longitude": 4.25}
    return {"AddressInfo": address, "StatusTypeID": status, "Connections": connections}


def osm(number, **tags):
    tags = {"amenity": "charging_station", "name": "Quay", **tags}
    return {"type": "node", "id": number, "lat": 50.5, "lon": 4.25, "tags": tags}


def evse(status, connector=AC):
    return {"status": status, "connectors": [connector]}


LISTS = {
    "AFDC": "Fuel Type Code,Station Name,Status Code,EV Level2 EVSE Num,Latitude,Longitude\n"
    "ELEC,Quay,P,1,50.5,4.25\nELEC,Quay,E,1,50.5,4.25\n",
    "Bundesnetzagentur": "Betreiber;Status;Breitengrad;Längengrad;Anzahl Ladepunkte;"
    "Nennleistung Ladeeinrichtung [kW]\nQuay;In Wartung;50,5;4,25;1;22\nQuay;In Betrieb;50,5;4,25;1;22\n",
    "OCPI": [location(evses=[evse("PLANNED")]), location(evses=[evse("REMOVED", DC), evse("CHARGING")])],
    "Open Charge Map": [ocm(150, 50), ocm(50, 50, 200)],
    "OpenStreetMap": {"osm3s": {}, "elements": [osm(1, disused="yes"), osm(2)]},
    "not for cars": {"osm3s": {}, "elements": [osm(1, motorcar="no"), osm(2)]},
    **{
        word: f"name;lat;lon;Status\nQuay;50.5;4.25;{word}\nQuay;50.5;4.25;In service\n"
        for word in ("Planned (2028)", "under construction", "Außer Betrieb", "REMOVED")
    },
}


@pytest.mark.parametrize("name", LISTS)
def test_they_are_left_out_with_a_note_and_the_others_keep_their_ids(read, tmp_path, name):
    listing = read(LISTS[name])
    (station,) = listing.stations
    assert (station.id, station.point_count, station.points[0].rated().current) == ("quay-2", 1, "ac")
    assert any("left out" in note for note in listing.notes)
    assert len(read_whole_list(tmp_path / "list").stations) == 2


def test_a_list_of_nothing_else_is_refused(read):
    with pytest.raises(InputError, match="only stations that are planned"):
        read([location(evses=[evse("PLANNED")])])
