"""An operator's cap or closure binds whatever else happens."""

import pytest

from roadwatt.core import Booted
from roadwatt.messages import COORDINATOR, Lease, SetMode, StationStatus
from station_agent.core.station import StationCore, StationState
from tests.station_agent.core.sites import dc, peak_kw, station


def order(court, number, cap_kw):
    kw = 50 if cap_kw is None else cap_kw
    court.hear(COORDINATOR, Lease(court.stamp(), number, kw, min(kw, 30), 300, (), cap_kw == 0, cap_kw))


@pytest.mark.parametrize("cap_kw", [0, 12])
def test_it_binds_an_observing_station_until_it_is_lifted(cap_kw):
    court = station(dc("a"), initial_floor_kw=30)
    court.hear(COORDINATOR, SetMode(court.stamp(), 1, "observe"))
    court.plug_in("a", "A")
    assert peak_kw(court, 10) == 50
    order(court, 1, cap_kw)
    court.run(10)
    assert peak_kw(court, 600) == cap_kw
    court.boot()
    assert peak_kw(court, 600) == cap_kw
    assert court.sent(StationStatus)[-1].cap_kw == cap_kw
    order(court, 2, None)
    assert peak_kw(court, 310) == 50


def test_a_station_that_has_lost_its_journal_uses_no_floor_before_a_lease():
    court = station(dc("a"), initial_floor_kw=30)
    order(court, 1, 0)
    court.plug_in("a", "A")
    court.run(10)
    court.kill()
    court.core = StationCore(court.setup, StationState())
    court.post(Booted(court.boots, 0.0, has_lost_state=True))
    for cable in court.cables.values():
        cable.set_linked(True)
    assert peak_kw(court, 600) == 0
    order(court, 2, None)
    assert peak_kw(court, 30) == 50
