"""The operator's caps in a station's bundle, which a new card knows of before its first lease."""

import math
import time

from coordinator.operations.standing_orders import StandingOrders
from coordinator.store.address import DatabaseUrl
from coordinator.trial.files import opened_store
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.planned_stations import Zone
from coordinator.trial.setup.zones import TrialZone
from roadwatt.errors import InputError, RunError


def with_cap(folder: TrialFolder, zone: TrialZone, station: str, notes: list[str]) -> Zone:
    """The zone's plan, with the cap under which this station's floor must stay."""
    plan, address = zone.plan, folder.store
    if station not in plan.sites or not (isinstance(address, DatabaseUrl) or address.exists()):
        return plan
    try:
        with opened_store(folder.root) as store:
            orders = StandingOrders(store.every_order())
    except (InputError, RunError) as error:
        notes.append(f"the bundle knows of no cap, since the store cannot be read ({error})")
        return plan
    cap_kw = min(orders.caps_kw.get(station, math.inf), _scheduled_kw(orders, zone, station))
    if cap_kw >= (site := plan.sites[station]).floor_kw:
        return plan
    notes.append(f"it is capped, so a new card takes at most {cap_kw:g} kW until its first lease")
    return plan._replace(sites=plan.sites | {station: site._replace(cap_kw=cap_kw)})


def _scheduled_kw(orders: StandingOrders, zone: TrialZone, station: str) -> float:
    """Under the caps that are in force or to come. Only a lease tells its share of one that binds several."""
    feeders = {site.id: segment.id for segment in zone.plan.segments for site in segment.sites}
    least_kw = math.inf
    for cap, its_zone in orders.scheduled_caps.items():
        covered = [name for name, feeder in feeders.items() if cap.covers(name, feeder)]
        is_over = cap.end_s is not None and cap.end_s <= time.time()
        if its_zone == zone.name and station in covered and not is_over:
            is_binding = cap.kw < sum(zone.sites[name].floor_kw for name in covered)
            least_kw = min(least_kw, 0.0 if is_binding and covered[1:] else cap.kw)
    return least_kw
