"""Draws a whole trial from the seed, as ordinary sites really are.

It draws only facts: what an installer would enter in a station list or a bundle, and what nobody is told.
No agent's policy, floor or override is touched.
"""

import dataclasses
import math
from datetime import UTC, datetime, timedelta
from random import Random

import msgspec

from hil.scenario.model import Scenario
from hil.scenario.random_caps import with_random_caps
from hil.scenario.random_phases import KW_PER_A, Table, add_phases
from hil.scenario.source import Source, random_for
from roadwatt.config import convert
from roadwatt.timezones import iana_zone

TIMEZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Australia/Lord_Howe", "Asia/Kolkata", "Pacific/Auckland", "UTC"),
)
FUSES_A = (20, 25, 32, 35, 40, 50, 63, 80, 100, 125, 160, 200, 250, 400)
AC_KW, DC_KW = (3.7, 7.4, 11, 11, 22, 22), (24, 50, 50, 150)
MAP = {"width_km": 3.0, "height_km": 1.6}

LEFTOVER_MAXIMUM = [{"amps": 6, "purpose": "ChargePointMaxProfile", "connector": 0}]
QUIRKS: tuple[Table, ...] = (
    {"only_unit": "A"},
    {"only_unit": "W"},
    {"hides_unit": True},
    {"only_stack_level_zero": True},
    {"rejects_relative": True},
    {"rejects_absolute": True},
    {"rejects_taken_level": True},
    {"rounds_up_to_minimum": True},
    {"relative_from_receipt": True},
    {"no_composite_schedule": True},
    {"ignores_old_profiles": True},
    {"leftovers": [{"amps": 32}]},
    {"leftovers": [{"amps": 32, "connector": 0, "stack_level": 1}]},
    {"leftovers": LEFTOVER_MAXIMUM},
    {"forgets_profiles": True},
    {"resumes_after_power_cut": True},
    {"silent_reconnect": True},
    {"boot_delay_s": 8},
    {"meter_format": "kilo"},
    {"meter_format": "numbers"},
    {"meter_format": "bare"},
    {"leaves_out": ["power"]},
    {"leaves_out": ["current"]},
    {"leaves_out": ["L2", "L3"]},
    {"no_voltage": True},
    {"dead_phases": True},
    {"live_phases_only": True},
    {"reading_delay_s": 10},
    {"min_interval_s": 30},
    {"min_interval_s": 60},
    {"never_suspended_ev": True},
    {"repeats_transactions": True},
    {"transaction_delay_s": 10},
    {"stops_without_id": True},
)
HABITS: tuple[Table, ...] = (
    {"lag_s": [6, 14]},
    {"rise_s": [20, 60]},
    {"uptake": [0.8, 0.95]},
    {"min_a": 8},
    {"pauses_per_h": 4},
    {"sleep_after_s": [60, 240], "wake_s": [20, 100]},
)


def with_random_sites(source: Source, seed: int) -> Source:
    scenario = source.scenario
    if scenario.stations or scenario.zones or scenario.feeder or scenario.shared_cap_kw:
        raise source.error("random_sites", "draws the stations and the grid, so the file can have neither")
    trial = draw_trial(seed, scenario.duration_s)
    drawn = convert(trial if scenario.caps else with_random_caps(trial, seed), Scenario, source.name)
    blank = Scenario(scenario.duration_s, random_sites=True)
    unset = [name for name in scenario.__struct_fields__ if getattr(scenario, name) == getattr(blank, name)]
    merged = msgspec.structs.replace(scenario, **{name: getattr(drawn, name) for name in unset})
    return dataclasses.replace(source, scenario=merged)


def draw_trial(seed: int, duration_s: float) -> Table:
    """As the tables of a scenario file."""
    rng = random_for(seed, "sites")
    timezone = rng.choice(TIMEZONES)
    stations = [_station(f"site-{n + 1}", duration_s, rng) for n in range(rng.choice((1, 1, 2, 2, 3)))]
    trial: Table = {
        "duration_s": duration_s,
        "timezone": timezone,
        "start": _start(timezone, duration_s, rng),
        "consumption_factor": 1.5 if rng.random() < 0.25 else round(rng.uniform(0.9, 1.15), 2),
        "map": MAP,
        "stations": stations,
        "fleet": [_car(f"car-{n + 1}", stations, duration_s, rng) for n in range(rng.randint(1, 4))],
    }
    if len(stations) > 1 and rng.random() < 0.2:
        stations[0]["zone"] = "north"
        for station in stations[1:]:
            station["zone"] = "south"
        trial["zones"] = [
            {"id": "north", **_grid(stations[:1], rng)},
            {"id": "south", **_grid(stations[1:], rng)},
        ]
    else:
        trial |= _grid(stations, rng)
    if rng.random() < 0.4 and duration_s > 120:
        trial["random_faults"] = {"count": rng.randint(1, 4), "for_s": [5, 300]}
    elif rng.random() < 0.25:
        target = f"{rng.choice(stations)['id']}/*"
        at_s, for_s = int(rng.uniform(0.1, 0.7) * duration_s), rng.randint(5, 200)
        trial["faults"] = [{"kind": "charger_power_cut", "target": target, "at_s": at_s, "for_s": for_s}]
        if rng.random() < 0.5:
            trial["faults"].append({"kind": "kill", "target": target[:-2], "at_s": at_s, "for_s": for_s + 30})
    _add_prices(trial, random_for(seed, "prices"))
    add_phases(trial, random_for(seed, "phases"))
    _add_hills(trial, random_for(seed, "relief"))
    return trial


def _add_hills(trial: Table, rng: Random) -> None:
    """One run in three has hills, which the agents' map lacks now and then."""
    if rng.random() < 1 / 3:
        trial["map"] = MAP | {"hills_m": rng.randint(20, 100), "heights_known": rng.random() < 0.75}


def _add_prices(trial: Table, rng: Random) -> None:
    """One run in three has dated prices, some negative or unknown, and drivers who state a departure."""
    if rng.random() >= 1 / 3:
        return
    slot_min = rng.choice((15, 15, 15, 60))
    count = math.ceil(3 * trial["duration_s"] / 60 / slot_min) + 1
    later = ("-" if rng.random() < 0.1 else round(rng.uniform(-0.1, 0.4), 4) for _ in range(count))
    trial["prices"] = {"slot_min": slot_min, "per_kwh": [round(rng.uniform(0.1, 0.5), 4), *later]}
    for car in trial["fleet"]:
        if rng.random() < 0.8:
            car["driver"]["stays_s"] = [0.5 * trial["duration_s"], 3 * trial["duration_s"]]


def _start(timezone: str, duration_s: float, rng: Random) -> datetime:
    """One run in five passes a change of the clocks, where the zone has any."""
    zone, hour = iana_zone(timezone), timedelta(hours=1)
    start = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=rng.randrange(2 * 365 * 1440))
    if rng.random() < 0.2:
        offset, whole = start.astimezone(zone).utcoffset(), start.replace(minute=0)
        later = (whole + n * hour for n in range(1, 366 * 24))
        if change := next((at for at in later if at.astimezone(zone).utcoffset() != offset), None):
            return change - timedelta(seconds=int(rng.uniform(0.2, 0.8) * duration_s))
    return start


def _rating_kw(station: Table) -> float:
    return float(sum(group["kw"] * group["count"] for group in station["chargers"]))


def _grid(stations: list[Table], rng: Random) -> Table:
    kind = rng.choices(("feeder", "cap", "none"), (6, 2, 2))[0]
    if kind == "feeder":
        for station in stations:
            station["bus"] = rng.randint(2, 12)
        return {"feeder": {"scale": round(rng.uniform(0.006, 0.03), 4)}}
    most_kw = sum(min(_rating_kw(station), station.get("limit_kw", 1e9)) for station in stations)
    return {"shared_cap_kw": max(11, round(rng.uniform(0.3, 0.9) * most_kw))} if kind == "cap" else {}


def _station(name: str, duration_s: float, rng: Random) -> Table:
    has_ac, has_dc = rng.choices(((True, False), (True, True), (False, True)), (6, 2, 2))[0]
    chargers = [_chargers(rng.choice(AC_KW), 3, rng) for _ in range(rng.randint(1, 2) * has_ac)]
    chargers += [_chargers(rng.choice(DC_KW), 2, rng) for _ in range(has_dc)]
    points = sum(group["count"] for group in chargers)
    station: Table = {
        "id": name,
        "chargers": chargers,
        "mains_v": [215, 248],
        "phase_spread_pct": round(rng.uniform(0, 2), 1),
        "sag_pct": [0.5, 4],
        "rotated": rng.random() < 0.7,
        "walk_ins": {
            "per_h": round(rng.choice((0, 0.5, 1, 2)) * points * 3600 / duration_s, 1),
            "energy_kwh": [1, 12],
            "stay_s": [300, 2400],
            "charging": _habits(rng),
        },
    }
    wanted_a = rng.uniform(0.25, 1.2) * _rating_kw(station) / KW_PER_A
    fuse_a = min(FUSES_A, key=lambda amps: abs(amps - wanted_a))
    connection = rng.choices(("power", "fuse", "both", "none"), (3, 3, 3, 1))[0]
    if connection in ("power", "both"):
        station["limit_kw"] = round(fuse_a * KW_PER_A * rng.uniform(0.7, 1), 1)
    if connection in ("fuse", "both"):
        station["phase_limit_a"] = fuse_a
    if connection != "none" and rng.random() < 0.6:
        station["building"] = _building(station.get("limit_kw", fuse_a * KW_PER_A), rng)
    return station


def _chargers(kw: float, most: int, rng: Random) -> Table:
    quirks: Table = {}
    for quirk in rng.sample(QUIRKS, rng.choice((0, 1, 1, 2, 3))):
        quirks |= quirk
    if quirks.get("rejects_relative"):
        quirks.pop("rejects_absolute", None)  # It would take no profile at all.
    hides_volts = quirks.get("meter_format") == "bare" or (
        quirks.get("no_voltage") and "leaves_out" in quirks
    )
    if kw in DC_KW and hides_volts and quirks.get("only_unit") == "A":
        del quirks["only_unit"]  # Nobody could tell what its amps come to.
    if quirks.get("no_composite_schedule") and quirks.get("leftovers") == LEFTOVER_MAXIMUM:
        del quirks["leftovers"]  # Nobody could tell it from an installer's limit, which must be kept.
    protocol = rng.choices(("ocpp1.6", "ocpp2.0.1", "ocpp2.1"), (6, 3, 1))[0]
    return {"kw": kw, "count": rng.randint(1, most), "protocol": protocol, "quirks": quirks}


def _building(connection_kw: float, rng: Random) -> Table:
    """It fits the connection by itself."""
    phase = rng.choice((None, None, None, 1, 2, 3))
    most_kw = rng.uniform(0.1, 0.75) * connection_kw / (3 if phase else 1)
    least_kw = most_kw * rng.choice((0.9, 0.5, 0.2, 0, -1))
    building = {
        "kw": [round(least_kw, 1), round(most_kw, 1)],
        "every_s": rng.choice((20, 60, 120, 300, 900)),
        "imbalance": round(rng.uniform(0, 0.2), 2),
        "meter_noise_pct": rng.choice((0.2, 0.5, 1.0)),
    }
    return building | ({"phase": phase} if phase else {})


def _habits(rng: Random) -> Table:
    return {key: value for habit in HABITS if rng.random() < 0.2 for key, value in habit.items()}


def _car(name: str, stations: list[Table], duration_s: float, rng: Random) -> Table:
    """Its battery is small, so that charges end within the run."""
    phases, amps = rng.choice(((1, 16), (1, 32), (2, 16), (3, 16), (3, 16), (3, 32)))
    has_ac = any(group["kw"] in AC_KW for station in stations for group in station["chargers"])
    return {
        "id": name,
        "battery_kwh": [8, 20],
        "soc_pct": [20, 28],
        "depart_s": [0, duration_s / 2],
        "pause_s": [10, 120],
        "ac_phases": phases,
        "max_ac_kw": round(phases * amps * 0.23, 2),
        "max_dc_kw": 0 if has_ac and rng.random() < 0.15 else rng.choice((30, 50, 100)),
        "charging": _habits(rng),
        "obu_power": rng.choice(("always", "always", "ignition")),
        "driver": {"late": 0.15, "late_s": [60, 400], "ignores": 0.1, "navigates": rng.random() < 0.3},
    }
