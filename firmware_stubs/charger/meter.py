"""What flows through a connector, and its meter's sampled values, in the standard form or a quirky one."""

import hashlib
import json
from collections.abc import Container

from firmware_stubs.charger.connector import Connector
from firmware_stubs.charger.hardware import BATTERY_VOLTS, ChargerHardware
from firmware_stubs.charger.wire import Payload

ENERGY_IN, ENERGY_OUT = "Energy.Active.Import.Register", "Energy.Active.Export.Register"
POWER_IN, POWER_OUT = "Power.Active.Import", "Power.Active.Export"
CURRENT, VOLTAGE = "Current.Import", "Voltage"
MEASURANDS = (ENERGY_IN, ENERGY_OUT, POWER_IN, POWER_OUT, CURRENT, VOLTAGE)
LEFT_OUT = {"power": POWER_IN, "current": CURRENT, "voltage": VOLTAGE, "L2": "L2", "L3": "L3"}

_Sample = tuple[str, float, str, str | None]
"""Measurand, value, unit and phase."""


def true_kw(device: ChargerHardware, connector: Connector, nominal_kw: float) -> float:
    """The power that a limit allows the vehicle that is plugged in.

    On AC a limit is a current on each phase. OCPP has a charger work that out from watts with the nominal
    voltage, not the measured one. DC power, and a set-point for discharge, are held in watts.
    """
    if device.current == "dc":
        return nominal_kw
    factor = sum(device.mains_v[: connector.live_phases]) / (device.volts * device.phases)
    return nominal_kw * factor if nominal_kw >= 0 else max(nominal_kw, -device.kw * factor)


def meter_values(
    device: ChargerHardware,
    connector: Connector,
    measurands: Container[str],
    context: str,
    ocpp2: bool,
    now_s: float,
) -> Payload | list[Payload]:
    style = device.quirks.meter_format
    left_out = {LEFT_OUT[name] for name in device.quirks.leaves_out}
    samples = [sample for sample in _measure(device, connector, now_s) if sample[0] in measurands]
    if left_out:
        samples = [it for it in samples if left_out.isdisjoint((it[0], (it[3] or "")[:2]))]
    if style == "kilo":
        samples = [
            (name, value / 1000, f"k{unit}", phase) if unit in ("W", "Wh") else (name, value, unit, phase)
            for name, value, unit, phase in samples
        ]
    elif style == "odd_units":
        samples = [(name, value, unit.lower(), phase) for name, value, unit, phase in samples]
        samples.append(("Frequency", 50.0, "Hertz", None))
    elif style == "empty":
        samples = []

    values: list[Payload] = []
    for name, value, unit, phase in samples:
        sampled: Payload = {"value": value if ocpp2 or style == "numbers" else str(value)}
        if style != "bare":
            sampled["measurand"] = name
            if context != "Sample.Periodic":  # the default
                sampled["context"] = context
            if ocpp2:
                sampled["unitOfMeasure"] = {"unit": unit}
            else:
                sampled["unit"] = unit
            if phase:
                sampled["phase"] = phase
        if style != "bare" or name == ENERGY_IN:
            values.append(sampled)
    entry = {"timestamp": device.time(now_s), "sampledValue": values}
    return entry if style == "object" else [entry]


def ocmf(connector: Connector, id_tag: str, is_end: bool, time: str) -> str:
    """The register in the shape of the Open Charge Metering Format. No key has signed it."""
    reading = {"TM": time, "TX": "E" if is_end else "B", "RV": round(connector.imported_kwh, 3), "RU": "kWh"}
    body = json.dumps({"FV": "1.0", "IT": "ISO14443", "ID": id_tag, "RD": [reading]})
    return f"OCMF|{body}|{json.dumps({'SD': hashlib.sha256(body.encode()).hexdigest()})}"


def _measure(device: ChargerHardware, connector: Connector, now_s: float) -> list[_Sample]:
    watts = round(connector.power_kw * 1000) if device.allowed_kw(connector, now_s) else 0
    samples: list[_Sample] = [
        (ENERGY_IN, round(connector.imported_kwh * 1000), "Wh", None),
        (ENERGY_OUT, round(connector.exported_kwh * 1000), "Wh", None),
        (POWER_IN, max(watts, 0), "W", None),
        (POWER_OUT, max(-watts, 0), "W", None),
    ]
    if device.current == "dc":
        amps = round(max(watts, 0) / BATTERY_VOLTS, 2)
        return [*samples, (CURRENT, amps, "A", None), (VOLTAGE, BATTERY_VOLTS, "V", None)]
    live_a = round(max(watts, 0) / sum(device.mains_v[: connector.live_phases]), 2)
    for index, phase in enumerate(("L1", "L2", "L3")[: 3 if device.quirks.dead_phases else device.phases]):
        amps = live_a if index < connector.live_phases else 0.0
        volts = round(device.mains_v[index], 1) if index < device.phases else 0.0
        if amps or not device.quirks.live_phases_only:
            samples += [(CURRENT, amps, "A", phase), (VOLTAGE, volts, "V", f"{phase}-N")]
    return samples
