"""Reads the sampled values of any OCPP version."""

from typing import NamedTuple

from station_agent.chargers.interface import ChargerConfig
from station_agent.chargers.values import Payload, instant, integer, number, tables

IMPORT_ENERGY = "Energy.Active.Import.Register"
EXPORT_ENERGY = "Energy.Active.Export.Register"
IMPORT_POWER = "Power.Active.Import"
EXPORT_POWER = "Power.Active.Export"
CURRENT = "Current.Import"

_ENERGY_UNITS = {"": 1000.0, "wh": 1000.0, "kwh": 1.0}
_POWER_UNITS = {"": 1000.0, "w": 1000.0, "kw": 1.0}
_DIVISORS = {
    IMPORT_ENERGY: _ENERGY_UNITS,
    EXPORT_ENERGY: _ENERGY_UNITS,
    IMPORT_POWER: _POWER_UNITS,
    EXPORT_POWER: _POWER_UNITS,
    CURRENT: {"": 1.0, "a": 1.0, "amp": 1.0},
}
_MEASURAND_BY_UNIT = {"w": IMPORT_POWER, "kw": IMPORT_POWER, "a": CURRENT}
_TOTAL = 0
_PHASES = {"": _TOTAL, "L1": 1, "L2": 2, "L3": 3, "L1-N": 1, "L2-N": 2, "L3-N": 3}


class Reading(NamedTuple):
    stamp_s: float | None = None
    """On the charger's clock."""
    triggered: bool = False
    """It was taken because we asked."""
    power_kw: float | None = None
    meter_kwh: float | None = None
    exported_kwh: float | None = None
    currents_a: tuple[float | None, float | None, float | None] | None = None


def read_meter(meter_values: object, config: ChargerConfig) -> Reading:
    """The last reading in a message. Some chargers split one over several entries of the same time."""
    entries = tables(meter_values)
    if not entries:
        return Reading()
    last_stamp = entries[-1].get("timestamp")
    found: dict[str, dict[int, float]] = {}
    triggered = False
    for entry in entries:
        if entry.get("timestamp") == last_stamp:
            for sample in tables(entry.get("sampledValue")):
                triggered = triggered or sample.get("context") == "Trigger"
                _take(sample, found)

    amps = found.get(CURRENT, {}) if config.current == "ac" else {}
    if config.phases == 1 and amps.keys() == {_TOTAL}:
        amps = {1: amps[_TOTAL]}
    amps.pop(_TOTAL, None)  # on three phases it may be their sum or their mean
    power_kw = _total(found.get(IMPORT_POWER))
    if export_kw := _total(found.get(EXPORT_POWER)):
        power_kw = (power_kw or 0.0) - export_kw
    elif power_kw is None and len(amps) >= config.phases:
        power_kw = sum(amps.values()) * config.volts / 1000
    return Reading(
        instant(last_stamp),
        triggered,
        power_kw,
        _total(found.get(IMPORT_ENERGY)),
        _total(found.get(EXPORT_ENERGY)),
        (amps.get(1), amps.get(2), amps.get(3)) if amps else None,
    )


def _take(sample: Payload, found: dict[str, dict[int, float]]) -> None:
    value = number(sample.get("value"))
    if value is None:
        return
    unit = sample.get("unit")
    if isinstance(measure := sample.get("unitOfMeasure"), dict):
        unit = measure.get("unit")
        if multiplier := integer(measure.get("multiplier")):
            if abs(multiplier) > 9:
                return
            value *= 10.0**multiplier
    unit = str(unit).lower() if unit else ""
    measurand = str(sample.get("measurand") or _MEASURAND_BY_UNIT.get(unit, IMPORT_ENERGY))
    divisors = _DIVISORS.get(measurand)
    phase = _PHASES.get(str(sample.get("phase") or ""))
    if divisors is None or unit not in divisors or phase is None:
        return
    phases = found.setdefault(measurand, {})
    # A value from the inlet or the vehicle serves only where the outlet gives none.
    if phase not in phases or sample.get("location", "Outlet") == "Outlet":
        phases[phase] = value / divisors[unit]


def _total(phases: dict[int, float] | None) -> float | None:
    if not phases:
        return None
    return phases[_TOTAL] if _TOTAL in phases else sum(phases.values())
