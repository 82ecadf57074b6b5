"""The admission paper's worked examples, decided by the agents' own code."""

import itertools
import statistics
from collections import Counter
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from hil.problems.admission import AdmissionProblem, AdmissionStation, Request, admit
from hil.rigs.station import StationRig
from roadwatt.drive_bands import band_of, is_worth_moving
from roadwatt.messages import SLOT_S, BookingUpdate
from station_agent import config
from station_agent.chargers.interface import ChargerConfig
from station_agent.core.station import StationSetup

KW, SLOT_MIN = 20.0, SLOT_S / 60
BATTERY_KWH, MIN_SOC, KWH_PER_KM = 60.0, 0.15, 0.18

# Figure 1: minutes to CS1, where five of six piles are busy, and to CS2, which is idle.
DRIVES_MIN = {"A": (5, 12), "B": (6, 13), "C": (8, 15)}
BUSY_MIN, PILES, CHARGE_MIN = (30, 30, 30, 30, 10), 6, 30


class Driver(NamedTuple):
    drive_min: float
    soc: float
    other_drive_min: float
    other_km: float


TABLE_1 = {
    "EV1": Driver(5, 0.25, 11, 9),
    "EV2": Driver(5, 0.3, 14, 13),
    "EV3": Driver(4, 0.2, 13, 17),
    "EV4": Driver(4, 0.4, 12, 6),
    "EV5": Driver(5, 0.2, 11, 12),
    "EV6": Driver(4, 0.2, 10, 7),
    "EV7": Driver(5, 0.3, 15, 8),
}
NEW_PER_SLOT, FREE_PER_SLOT, SLOTS = 21, 10, 5


class Choice(NamedTuple):
    staying_min: float
    moving_min: float | None
    band: int | None


class SlotResult(NamedTuple):
    """The counts are by the slot in which the vehicles came."""

    admitted: Counter[int]
    deferred: Counter[int]
    moved: Counter[int]
    mean_wait_min: float


def figure_1(may_move: bool) -> dict[str, tuple[str, float]]:
    """Each vehicle's station and start in minutes, as booked by two real station cores."""
    near, far = _station(BUSY_MIN), _station(())
    starts = {}
    for vehicle, (near_min, far_min) in DRIVES_MIN.items():
        starts[vehicle] = "CS1", _book(near, vehicle, near_min, CHARGE_MIN)
        wait_s = 60 * (starts[vehicle][1] - near_min)
        if may_move and is_worth_moving(60 * near_min, wait_s, 0, 60 * far_min, 0):
            starts[vehicle] = "CS2", _book(far, vehicle, far_min, CHARGE_MIN)
    return starts


def draw_driver(rng: Random) -> Driver:
    """From the ranges that the paper drew Table 1 from."""
    return Driver(rng.uniform(0, SLOT_MIN), rng.uniform(0.2, 0.5), rng.uniform(10, 15), rng.uniform(5, 18))


def table_1(driver: Driver, wait_limit_min: float = 20, margin_min: float = 5) -> Choice:
    """It is deferred slot by slot, until moving is worth it; which it does if it has the range."""
    drive_s, other_s = 60 * driver.drive_min, 60 * driver.other_drive_min
    wait_s = next(
        wait_s
        for wait_s in itertools.count(SLOT_S, SLOT_S)
        if is_worth_moving(drive_s, wait_s, 60 * wait_limit_min, other_s, 60 * margin_min)
    )
    if BATTERY_KWH * (driver.soc - MIN_SOC) < driver.other_km * KWH_PER_KM:
        return Choice((drive_s + wait_s) / 60, None, None)
    return Choice((drive_s + wait_s) / 60, driver.other_drive_min, band_of(other_s))


def table_2(may_move: bool, new_by_slot: Sequence[int] = (NEW_PER_SLOT,) * SLOTS) -> list[SlotResult]:
    """All are one slot's drive away, accept one slot's wait, and have an idle station one slot farther."""
    came: dict[str, int] = {}
    results = []
    for slot, new in enumerate(new_by_slot, start=1):
        came |= {f"{slot}-{number}": slot for number in range(new)}
        requests = [Request(name, "CS", SLOT_MIN, KW, slot - since) for name, since in came.items()]
        problem = AdmissionProblem(
            KW * len(came), [AdmissionStation("CS", KW * len(came), FREE_PER_SLOT)], requests
        )
        admitted = [came.pop(name) for name in admit(problem).admitted]
        moved = [
            came.pop(name)
            for name, since in list(came.items())
            if may_move and is_worth_moving(SLOT_S, (slot - since + 1) * SLOT_S, SLOT_S, 2 * SLOT_S, 0)
        ]
        wait_min = statistics.mean(SLOT_MIN * (slot - since) for since in admitted)
        results.append(SlotResult(Counter(admitted), Counter(came.values()), Counter(moved), wait_min))
    return results


def _station(busy_min: tuple[int, ...]) -> StationRig:
    chargers = tuple(ChargerConfig(f"pile{number}", KW, "dc", "ccs2") for number in range(PILES))
    rig = StationRig(
        StationSetup(
            config.SiteConfig(0, 0, floor_kw=KW * PILES), chargers, config.StationPolicy(time_margin=0)
        )
    )
    rig.run(30)
    for number, minutes in enumerate(busy_min):
        _book(rig, f"earlier{number}", 0, minutes)
    return rig


def _book(rig: StationRig, vehicle: str, drive_min: float, charge_min: float) -> float:
    rig.request(vehicle, 60 * drive_min, KW * charge_min / 60)
    return rig.sent(BookingUpdate, vehicle)[-1].start_in_s / 60
