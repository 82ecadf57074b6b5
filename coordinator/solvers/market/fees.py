"""Whether a vehicle trades over the vehicular network, which is free, or pays for cellular."""

import math

CONNECTED = 0.8
STEPS_PER_RANGE = 200
MAX_STEPS = 200_000


def radio_fee_cents(headway_m: float, range_m: float, spacing_m: float, cellular_fee_cents: float) -> float:
    return 0.0 if connection_probability(headway_m, range_m, spacing_m) > CONNECTED else cellular_fee_cents


def connection_probability(headway_m: float, range_m: float, spacing_m: float) -> float:
    """The chance that a chain of vehicles reaches a roadside unit, with one every `spacing_m`."""
    if spacing_m <= 2 * range_m:
        return 1.0
    if spacing_m * STEPS_PER_RANGE > MAX_STEPS * range_m:
        return 0.0
    # The closed form is an alternating series that loses its digits on long roads. This integrates the
    # equation that it solves: P(d) = 1 within range R, and then P'(d) = -z exp(-zR) P(d - R).
    in_range = range_m / headway_m
    gap, steps = math.exp(-in_range), round(STEPS_PER_RANGE * spacing_m / range_m)
    spans, chance = [1.0] * STEPS_PER_RANGE, 1 - gap
    for index in range(steps - STEPS_PER_RANGE):
        drop = in_range * gap * spans[index] / STEPS_PER_RANGE
        spans.append(max(0.0, chance - drop / 2))
        chance -= drop
    return (
        sum(1 - (1 - ahead) * (1 - behind) for ahead, behind in zip(spans, reversed(spans), strict=True))
        / steps
    )
