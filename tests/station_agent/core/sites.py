"""Small stations for the tests of the core."""

from hil.sim.forecourt import Forecourt
from roadwatt.messages import BookingUpdate
from roadwatt.records import Alarm
from station_agent.chargers.interface import ChargerConfig
from station_agent.config import Site, StationPolicy
from station_agent.core.station import StationSetup


def dc(name, kw=50, **more):
    return ChargerConfig(name, kw, "dc", "ccs2", **more)


def station(
    *chargers, lease_kw=None, policy=None, stand_ins=None, is_metered=False, checks_tags=False, **site
):
    """Its chargers are set up, and the limits that they may have held before are past."""
    chargers = chargers or (dc("a"), dc("b"))
    setup = StationSetup(
        Site(0, 0, **site), chargers, policy or StationPolicy(time_margin=0), is_metered, checks_tags
    )
    court = Forecourt(setup, stand_ins)
    court.lease_kw = lease_kw
    court.run(30)
    return court


def told(court, vehicle):
    return court.sent(BookingUpdate, vehicle)[-1]


def alarms(court):
    return [alarm.name for alarm in court.logged(Alarm)]


def peak_kw(court, duration_s):
    peak = 0
    for _ in range(duration_s):
        court.run(1)
        peak = max(peak, sum(court.draw_kw.values()))
    return peak
