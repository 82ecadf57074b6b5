"""Small stations for the tests of the core."""

from hil.sim.forecourt import Forecourt
from roadwatt.messages import BookingUpdate
from roadwatt.records import Alarm
from station_agent.chargers.interface import ChargerConfig
from station_agent.config import Site, StationPolicy
from station_agent.core.station import StationSetup
from station_agent.meter.interface import SiteMetered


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


def ac(name, kw=11.04, **more):
    return ChargerConfig(name, kw, **more)


def each_charger(names, **stand_in):
    return dict.fromkeys(names, stand_in)


def offered_a(court, charger):
    """What its pilot signal says, to a car or to the next that comes."""
    device = court.chargers[charger].device
    return 1000 * device.allowed_kw(device.connectors[1], court.timeline.now_s) / (230 * device.phases)


def phase_a(court):
    """The chargers' true current on each of the site's phases."""
    amps = [0.0, 0.0, 0.0]
    for config in court.setup.chargers:
        device = court.chargers[config.id].device
        live = device.connectors[1].live_phases
        for n in range(live):
            amps[(config.phase - 1 + n) % 3] += 1000 * court.draw_kw[config.id] / device.mains_v / live
    return amps


def meter_beside(court, building_a, *, signs=(1, 1, 1), has_watts=True):
    """The site meter reads the chargers and a building, whose currents may be changed in place."""

    def read():
        amps = [own + other for own, other in zip(phase_a(court), building_a, strict=True)]
        kws = tuple(0.23 * each * sign for each, sign in zip(amps, signs, strict=True))
        court.post(SiteMetered(sum(kws), kws if has_watts else (None,) * 3, tuple(map(abs, amps))))

    court.on_step = read


def run_until(court, condition, within_s):
    for _ in range(within_s):
        if condition():
            return
        court.run(1)
    raise AssertionError(f"not within {within_s} s; the cars draw {court.draw_kw}")
