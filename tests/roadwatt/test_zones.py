from random import Random

import pytest

from roadwatt.geo import Position, great_circle_km, offset
from roadwatt.trust.members import Member
from roadwatt.trust.zones import MAX_NEARBY, NEARBY_KM, Whereabouts, ZoneMap

ORIGIN = Position(50.0, 8.0)


def at(east_km, north_km=0.0):
    return offset(ORIGIN, east_km, north_km)


def members_of(**stations_km):
    members = {}
    for zone, places in stations_km.items():
        members[f"coordinator-{zone}"] = Member("coordinator", b"", zone)
        members |= {f"{zone}-{km}": Member("station", b"", zone, *at(km)) for km in places}
    return members


def placed(members, zone="west", roams=True):
    whereabouts = Whereabouts(zone, roams=roams)
    whereabouts.take_roster(members, ZoneMap(members))
    return whereabouts


def test_a_vehicle_changes_zones_well_past_the_middle_and_not_back_at_the_next_bend():
    car, zones = placed(members_of(west=[0], east=[10])), []
    for east_km in (1, 5.2, 5.4, 5.1, 4.8, 4.6):
        car.locate(at(east_km))
        zones.append(car.zone)
    assert zones == ["west", "west", "east", "east", "east", "west"]


def test_the_first_fix_finds_the_zone_and_its_coordinator():
    car = placed(members_of(west=[0], east=[10]))
    assert car.coordinator == "coordinator-west"
    assert car.locate(at(5.1))
    assert (car.zone, car.coordinator, car.nearby) == ("east", "coordinator-east", ("east", "west"))
    assert (car.zone_of("west-0"), car.zone_of("another-car")) == ("west", "east")


def test_a_fixed_device_stays_in_its_zone_but_hears_the_neighbours():
    unit = placed(members_of(west=[0], east=[10], far=[200]), roams=False)
    unit.locate(at(9))
    assert (unit.zone, unit.nearby) == ("west", ("east", "west"))


def test_a_new_roster_moves_the_border_under_a_parked_vehicle():
    car = placed(members_of(west=[0]))
    assert not car.locate(at(8))
    members = members_of(west=[0], east=[10])
    assert car.take_roster(members, ZoneMap(members))
    assert car.zone == "east"


def test_a_zone_without_a_coordinator_takes_no_vehicle():
    members = members_of(west=[0], east=[10], north=[30])
    del members["coordinator-east"]
    car = placed(members)
    car.locate(at(10))
    assert (car.zone, car.nearby) == ("west", ("north", "west"))


def test_only_the_nearest_few_zones_are_listened_to():
    car = placed(members_of(**{f"z{km}": [km] for km in range(10)}), "z0")
    car.locate(at(0))
    assert car.nearby == tuple(f"z{km}" for km in range(MAX_NEARBY))


@pytest.mark.parametrize("seed", range(5))
def test_skipping_far_zones_misses_no_near_one(seed):
    rng = Random(seed)
    members = members_of(**{f"z{n}": [rng.gauss(30 * n, 25) for _ in range(6)] for n in range(12)})
    here = at(rng.uniform(-100, 400), rng.uniform(-30, 30))
    true_km = {}
    for member in members.values():
        if member.role == "station":
            km = great_circle_km(here, Position(member.lat, member.lon))
            true_km[member.zone] = min(km, true_km.get(member.zone, km))
    found_km = ZoneMap(members).distances_km(here)
    assert next(iter(found_km)) == min(true_km, key=true_km.get)
    assert {zone: km for zone, km in true_km.items() if km <= NEARBY_KM}.items() <= found_km.items()
