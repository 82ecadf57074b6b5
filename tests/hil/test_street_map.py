import pytest

from hil.street_map import DEFAULT_ORIGIN, street_map
from roadwatt.geo import offset


def test_the_town_has_its_size_and_both_speeds():
    town = street_map()
    assert town.node_count == 16 * 8
    for start, end, km, kmh in (((0, 0), (6, 0), 6, 30), ((6, 0.8), (0, 0.8), 6, 60)):
        drive = town.drive(offset(DEFAULT_ORIGIN, *start), offset(DEFAULT_ORIGIN, *end))
        assert drive == pytest.approx((km, 3600 * km / kmh), rel=1e-3)
    assert town.drive(DEFAULT_ORIGIN, offset(DEFAULT_ORIGIN, 6, 2.8)).km == pytest.approx(8.8, rel=1e-3)
