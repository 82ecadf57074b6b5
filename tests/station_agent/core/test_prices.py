"""Advertised prices across a change of the clocks."""

import msgspec
import pytest

from roadwatt.messages import ConnectorGroup
from station_agent.config import Tariff
from station_agent.core.adverts import _next_24_hours
from tests.clock_changes import CLOCK_CHANGES, local_hour


@pytest.mark.parametrize(("name", "change_s", "by_s"), CLOCK_CHANGES)
@pytest.mark.parametrize("hours", [(7, 22), (0, 1.75, 2.25, 2.5, 3, 23.5), [n / 2 for n in range(48)]])
@pytest.mark.parametrize("ahead_s", [0, 1, 1800, 30_000, 86_399, 86_400, -600])
def test_each_advertised_price_is_that_of_the_hour_on_the_clock(name, change_s, by_s, hours, ahead_s):
    wall_s, tariffs = change_s - ahead_s, [Tariff(hour + 1, hour) for hour in hours]
    sent = ConnectorGroup("dc", "ccs2", 50, 1, 1, prices=_next_24_hours(wall_s, name, tariffs))
    option = msgspec.msgpack.decode(msgspec.msgpack.encode(sent), type=ConnectorGroup)
    for in_s in range(0, 86_401, 150):
        hour = local_hour(wall_s + in_s, name)
        assert option.price_per_kwh(in_s) == 1 + max((h for h in hours if h <= hour), default=hours[-1])
