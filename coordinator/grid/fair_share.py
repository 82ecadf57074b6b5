"""Shares out what is left of many linear limits, by dominant resource fairness (Ghodsi et al., 2011)."""

import numpy as np

from coordinator.grid.network import Floats

ROUNDS = (0.8, 0.8, 0.8, 1.0)
"""The part of what is left that each round gives out. The later ones reach those whom a full limit hardly
concerns."""
_STEPS = [np.arange(1, 16) * 2 / 16**digit for digit in range(1, 5)]
"""A round's level, which is below 2, is found one hexadecimal digit at a time."""
NOTHING_LEFT = 1e-12


def fair_share(use_per_kw: Floats, spare: Floats, wanted_kw: Floats) -> Floats:
    """The kW for each claim. `use_per_kw` has a row for each limit and a column for each claim.

    All claims rise until each has what it wants, or takes the same share of the limit that it strains most.
    """
    is_tight = np.einsum("lc,c->l", use_per_kw, wanted_kw) > spare
    if not is_tight.any():
        return wanted_kw
    claims = np.flatnonzero(wanted_kw)
    use_per_kw, spare, lacking_kw = use_per_kw[is_tight][:, claims], spare[is_tight], wanted_kw[claims]
    for part in ROUNDS:
        share_per_kw = use_per_kw / np.maximum(spare, NOTHING_LEFT)[:, None]
        alone_kw = 1 / np.maximum(share_per_kw.max(axis=0), NOTHING_LEFT)
        # A claim rises faster where fewer others press on the limits that concern it.
        pressure = share_per_kw @ np.minimum(lacking_kw, alone_kw)
        rate_kw = 1 / np.maximum(
            (share_per_kw * np.maximum(pressure, 1.0)[:, None]).max(axis=0), NOTHING_LEFT
        )
        level = 0.0
        for steps in _STEPS:
            tried_kw = np.minimum(lacking_kw[:, None], rate_kw[:, None] * (level + steps))
            level += steps[0] * np.count_nonzero((share_per_kw @ tried_kw).max(axis=0) <= part)
        given_kw = np.minimum(lacking_kw, level * rate_kw)
        spare, lacking_kw = spare - use_per_kw @ given_kw, lacking_kw - given_kw
    given_kw = wanted_kw.copy()
    given_kw[claims] -= lacking_kw
    return given_kw
