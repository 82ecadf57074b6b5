"""Mobility-aware dispatch (Wang 2014): 1,200 vehicles, two stations, and a 12-bus feeder."""

from collections.abc import Callable
from contextlib import closing
from functools import cache
from itertools import accumulate
from random import Random
from statistics import mean

from coordinator.grid import GridSegment
from coordinator.html import LIMIT, Line, colour, time_chart
from hil.rigs.coordinator import START_S, CoordinatorRig
from hil.studies import wang
from hil.studies.findings import Claim, Findings
from hil.studies.wang import PERIOD_H, Car, Served

VEHICLES, POINTS, STATION_KW, FLEETS = 1200, 100, 5400.0, 5
INITIAL_KWH = ((20, 50), (0, 85), (0, 30), (0, 10))
STATION_KWS = (900.0, 1800.0, 2700.0, 3600.0, 4500.0, 5400.0)
MAX_USE_KWH = 10.0
OURS, RANDOM, EMPTIEST = "Roadwatt", "baseline, random order", "baseline, emptiest first"


def run(seed: int, progress: Callable[[str], object]) -> Findings:
    findings = Findings(
        assumptions=[
            wang.TOWN,
            wang.SCRIPTED,
            f"Each station has {POINTS} points and {STATION_KW:,.0f} kW. Every vehicle asks in every period.",
            "The paper describes no baseline. Ours sends each vehicle in turn to the station with the most"
            " energy unbooked; if it cannot get there, its booking is lost.",
            f"Single periods are at 03:00, summed over {FLEETS} fleets. Links have no delay, and charges no"
            " daily limit: with the paper's three, every battery ends the day empty.",
        ]
    )
    progress("one period, by initial charge")
    _by_initial_charge(findings, seed)
    progress("one period, by available energy")
    _by_available_energy(findings, seed)
    progress("a whole day")
    _whole_day(findings, seed)
    return findings


def _dispatched(rig: CoordinatorRig, cars: list[Car], hour: float) -> Served:
    # A minute past, since at the hour itself the last hour's load is still allowed for.
    rig.wait(START_S + 3600 * hour + 60 - rig.now_s)
    for station in wang.STATIONS:
        wang.announce(rig, station, POINTS)
    wang.ask_for_charges(rig, cars)
    rig.wait(wang.POLICY.gather_s)
    return wang.take_offers(rig, cars)


@cache
def _segment(station_kw: float) -> GridSegment:
    return GridSegment(wang.segment_of(station_kw), floor_share=0.0)


def _baseline(cars: list[Car], station_kw: float, hour: float) -> Served:
    return wang.blind_baseline(cars, _segment(station_kw), hour, dict.fromkeys(wang.STATIONS, POINTS), {})


def _one_period(initial_kwh: tuple[int, int], station_kw: float, seed: int) -> dict[str, list[Served]]:
    results: dict[str, list[Served]] = {OURS: [], RANDOM: [], EMPTIEST: []}
    for fleet in range(FLEETS):
        cars = wang.draw_cars("car", VEHICLES, initial_kwh, Random(f"{seed} {fleet}"))
        with closing(wang.open_rig(station_kw)) as rig:
            results[OURS].append(_dispatched(rig, cars, 3))
        results[RANDOM].append(_baseline(cars, station_kw, 3))
        results[EMPTIEST].append(_baseline(sorted(cars, key=lambda car: car.energy_kwh), station_kw, 3))
    return results


def _by_initial_charge(findings: Findings, seed: int) -> None:
    results = {
        f"{low} to {high} kWh": _one_period((low, high), STATION_KW, seed) for low, high in INITIAL_KWH
    }
    gains = {
        name: [round(wang.gain_pct(result[OURS], result[order]), 1) for order in (RANDOM, EMPTIEST)]
        for name, result in results.items()
    }
    findings.tables["More energy than the baseline in one period, in %"] = [
        ["Initial charge", RANDOM, EMPTIEST],
        *([name, *pair] for name, pair in gains.items()),
    ]
    wide = results["0 to 30 kWh"]
    travel_kwh = {name: round(mean(one.mean_travel_kwh for one in runs), 2) for name, runs in wide.items()}
    charged = {name: round(mean(len(one.charges) for one in runs)) for name, runs in wide.items()}
    findings.figures |= {"gain_pct": gains, "travel_kwh": travel_kwh, "vehicles_charged": charged}
    findings.claims += [
        Claim(
            "Energy delivered in a period",
            "15 to 30 % more than the baseline",
            "; ".join(f"{a:g} % or {b:g} % from {name}" for name, (a, b) in gains.items()),
            "Against random order or emptiest first. The gain is what the baseline books for vehicles"
            " that cannot"
            " get there, so the claim holds only where many are nearly empty.",
        ),
        Claim(
            "Travel for each charge",
            "lower than the baseline's",
            f"{travel_kwh[OURS]:g} kWh against {travel_kwh[RANDOM]:g} kWh",
            "From 0 to 30 kWh, in random order.",
        ),
        Claim(
            "Vehicles charged",
            "more than the baseline",
            f"{charged[OURS]} against {charged[RANDOM]}",
            "The same fleets. Part of the difference is that urgent vehicles share the energy out in"
            " smaller charges.",
        ),
    ]


def _by_available_energy(findings: Findings, seed: int) -> None:
    available_kwh = [2 * PERIOD_H * kw for kw in STATION_KWS]
    results = [_one_period((0, 30), kw, seed) for kw in STATION_KWS]
    for title, unit, measure in (
        ("Energy delivered against energy available", "kWh", lambda one: one.energy_kwh),
        ("Travel for each charge against energy available", "kWh", lambda one: one.mean_travel_kwh),
        ("Vehicles charged against energy available", "vehicles", lambda one: len(one.charges)),
    ):
        lines = [
            Line(name, available_kwh, [mean(map(measure, result[name])) for result in results], colour(index))
            for index, name in enumerate((OURS, RANDOM, EMPTIEST))
        ]
        findings.charts[title] = time_chart(lines, "available in the period (kWh)", unit)
    scarce, ample = (
        [wang.gain_pct(result[OURS], result[order]) for order in (RANDOM, EMPTIEST)]
        for result in (results[0], results[-1])
    )
    findings.claims.append(
        Claim(
            "When little energy is available",
            "the gain is larger",
            f"{scarce[0]:.1f} % or {scarce[1]:.1f} % with {available_kwh[0]:,.0f} kWh;"
            f" {ample[0]:.1f} % or {ample[1]:.1f} % with {available_kwh[-1]:,.0f} kWh",
            "From 0 to 30 kWh. Expect it only against emptiest first: in random order the share that fails"
            " does not depend on how many are booked.",
        )
    )


def _roll(decide: Callable[[list[Car], float], Served], hours: list[float], seed: int) -> list[Served]:
    """Every policy meets the same positions and the same use."""
    rng, periods = Random(f"{seed} day"), []
    cars = wang.draw_cars("car", VEHICLES, (20, 50), rng)
    for hour in hours:
        rng.shuffle(cars)
        periods.append(decide(cars, hour))
        gained = {one.car.id: one.energy_kwh - one.car.travel_kwh(one.station) for one in periods[-1].charges}
        cars = [
            Car(car.id, wang.somewhere(rng), max(0.0, car.energy_kwh + gained.get(car.id, -use_kwh)))
            for car in cars
            for use_kwh in [rng.uniform(0, MAX_USE_KWH)]
        ]
    return periods


def _whole_day(findings: Findings, seed: int) -> None:
    hours = [period * PERIOD_H for period in range(round(24 / PERIOD_H))]
    fair = "baseline that leaves out empty vehicles"
    with closing(wang.open_rig(STATION_KW)) as rig:
        days = {
            OURS: _roll(lambda cars, hour: _dispatched(rig, cars, hour), hours, seed),
            RANDOM: _roll(lambda cars, hour: _baseline(cars, STATION_KW, hour), hours, seed),
            fair: _roll(
                lambda cars, hour: _baseline([car for car in cars if car.energy_kwh], STATION_KW, hour),
                hours,
                seed,
            ),
        }
    lines = [
        Line(name, hours, [*accumulate(one.energy_kwh / 1000 for one in day)], colour(index))
        for index, (name, day) in enumerate(days.items())
    ]
    findings.charts["Energy delivered over a day"] = time_chart(lines, "hour", "MWh so far")
    voltages_pu = [one.min_voltage_pu(hour) for one, hour in zip(days[OURS], hours, strict=True)]
    lines = [
        Line(
            "without vehicles",
            hours,
            [Served([]).min_voltage_pu(h) for h in hours],
            colour(1),
            is_stepped=True,
        ),
        Line(OURS, hours, voltages_pu, colour(0), is_stepped=True),
        Line("limit", [0, 24], [0.9, 0.9], LIMIT, "dash"),
    ]
    findings.charts["Lowest AC voltage"] = time_chart(lines, "hour", "pu")
    gains = [round(wang.gain_pct(days[OURS], days[name]), 1) for name in (RANDOM, fair)]
    findings.figures |= {"day_gain_pct": gains, "min_voltage_pu": min(voltages_pu)}
    findings.claims += [
        Claim(
            "Energy delivered in a day",
            "15 to 30 % more than the baseline",
            f"{gains[0]:g} % more; {gains[1]:g} % more than a {fair}",
            "From 20 to 50 kWh. The fleet uses more than the stations can give, so vehicles run empty,"
            " and the"
            " plain baseline goes on booking them.",
        ),
        Claim("Voltage", "stays above 0.9 pu", f"lowest {min(voltages_pu):.4f} pu, by AC power flow"),
    ]
