"""OCPI locations, 2.0 to 2.3. An EVSE is one charge point, whatever its connectors."""

import math

from coordinator.importers.stations.entries import Entry
from coordinator.importers.stations.listing import OTHER_PLUG, Collector
from coordinator.importers.stations.points import Points, current_of, plug_named
from roadwatt.messages import Current

_LEAST_VOLTS = 100
_MOST_PHASE_VOLTS = 300


def add_location(location: Entry, collector: Collector) -> None:
    if (position := location.child("coordinates").position_or_skip()) is None:
        return
    if location.text("id"):
        collector.note_repeat("*".join(map(location.text, ("country_code", "party_id", "id"))))
    points, idle = [], []
    for evse in location.children("evses"):
        outlets = [_outlet(connector, collector) for connector in evse.children("connectors")]
        points.append(collector.one_point(outlets))
        if evse.text("status").upper() in ("PLANNED", "REMOVED"):
            idle.append(points[-1])
        if outlets and points[-1].plug is None:
            collector.note(OTHER_PLUG)
    name = location.text("name") or location.text("address") or location.text("id")
    collector.add(name, position, points, idle_points=idle)


def _outlet(connector: Entry, collector: Collector) -> Points:
    plug, power_type = plug_named(connector.text("standard")), connector.text("power_type").upper()
    stated: Current | None = "dc" if power_type == "DC" else "ac" if power_type.startswith("AC") else None
    current = current_of(plug) or stated
    if stated not in (None, current):
        collector.note("the plug is believed where power_type contradicts it")
    phases = 1 if current == "dc" else 3 if "3" in power_type else 2 if "2" in power_type else 1
    return Points(
        1, _stated_kw(connector, collector) or _product_kw(connector, phases, collector), current, plug
    )


def _stated_kw(connector: Entry, collector: Collector) -> float | None:
    watts = connector.number("max_electric_power")
    if watts is not None and watts < 0:
        raise collector.error(f"max_electric_power {watts:g} is negative")
    if watts and watts < 1000:
        collector.note("max_electric_power below 1,000 is taken as kW, where watts are specified")
        return watts
    return collector.power_kw(watts and watts / 1000)


def _product_kw(connector: Entry, phases: int, collector: Collector) -> float | None:
    volts = connector.number("max_voltage") or connector.number("voltage") or 0
    amps = connector.number("max_amperage") or connector.number("amperage") or 0
    if volts < 0 or amps < 0:
        raise collector.error("a connector's voltage or amperage is negative")
    if 0 < volts < _LEAST_VOLTS and not amps:
        collector.note(f"a voltage below {_LEAST_VOLTS} with no amperage is taken as kW")
        return volts
    if volts < _LEAST_VOLTS or not amps:
        return None
    collector.note("no power is stated, so it is worked out from voltage and amperage")
    if phases == 3 and volts > _MOST_PHASE_VOLTS:
        collector.note(
            "a three-phase voltage is taken as between phases, where phase to neutral is specified"
        )
        volts /= math.sqrt(3)
    return collector.power_kw(round(phases * volts * amps / 1000, 1))
