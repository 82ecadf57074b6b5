"""The wait, the power and the price that a station has for this car, as the driver and the log are told."""

from typing import NamedTuple

from obu_agent.core.planning import Quote
from obu_agent.core.stations import Directory
from roadwatt.messages import Inlet


class Terms(NamedTuple):
    """What the station has not said is None."""

    free_at_s: float | None = None
    power_kw: float | None = None
    price_per_kwh: float | None = None
    """When the charge would begin."""

    def wait_s(self, from_s: float) -> int | None:
        return None if self.free_at_s is None else round(max(0.0, self.free_at_s - from_s))


def terms_at(
    directory: Directory,
    station: str,
    inlet: Inlet,
    now_s: float,
    arrival_s: float,
    *,
    kind: str | None = None,
    quote: Quote | None = None,
) -> Terms:
    """At its strongest point that fits, of `kind` if one is given. A `quote` counts before the advert."""
    groups = (it for it in directory.connector_groups(station, now_s) if kind in (None, it.kind))
    group, power_kw = inlet.strongest(groups)
    if not (group and (heard := directory.heard(station))):
        return Terms()
    free_at_s = heard.at_s + group.wait_s if heard.is_live(now_s) else None
    if quote:
        power_kw, free_at_s = min(power_kw, quote.power_kw or power_kw), quote.start_s
    start_s = arrival_s if free_at_s is None else max(arrival_s, free_at_s)
    return Terms(free_at_s, power_kw or None, directory.price_per_kwh(station, [group], start_s))
