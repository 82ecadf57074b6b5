"""The mean delay to a roadside unit, after Wang 2014 (equations 16 to 22), corrected."""

import math


def delay_s(
    headway_m: float, range_m: float, spacing_m: float, speed_m_per_s: float, hold_s: float, hop_s: float
) -> float:
    """`hold_s` is how long a vehicle keeps one speed, and `hop_s` one attempt at a hop."""
    on_m = _mean_gap_m(headway_m, 2 * range_m)
    off_m = _mean_gap_m(headway_m, spacing_m - 2 * range_m)
    hops = max(1.0, 3 * (spacing_m - on_m - off_m) / (hold_s * speed_m_per_s))
    return (hops - 1) * hop_s / -math.expm1(-range_m / headway_m) + off_m / speed_m_per_s


def wait_without_relays_s(range_m: float, spacing_m: float, speed_m_per_s: float) -> float:
    """A vehicle carries its own message into the range of the next unit."""
    return max(0.0, spacing_m - 2 * range_m) ** 2 / (2 * spacing_m * speed_m_per_s)


def _mean_gap_m(headway_m: float, stretch_m: float) -> float:
    """To the first vehicle on a stretch, given that there is one."""
    return headway_m - stretch_m / math.expm1(stretch_m / headway_m) if stretch_m > 0 else 0.0
