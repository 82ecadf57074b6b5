"""Spares the chargers' flash, to which they write each profile. Raises are rationed; cuts never wait."""

import math
from typing import NamedTuple

WORTHWHILE_RAISE = 0.05
WORTHWHILE_RAISE_KW = 0.5


class Ration(NamedTuple):
    """A leaky bucket. Its user keeps `rested_s`, the time at which all changes so far will have drained."""

    every_s: float
    burst: int

    def opens_s(self, rested_s: float) -> float:
        return rested_s - (self.burst - 1) * self.every_s

    def overdue(self, rested_s: float, now_s: float) -> int:
        """By how many changes it is overdrawn."""
        return math.ceil(max(0.0, self.opens_s(rested_s) - now_s) / self.every_s)

    def after_change(self, rested_s: float, now_s: float) -> float:
        return min(max(rested_s, now_s) + self.every_s, now_s + 2 * self.burst * self.every_s)


# With the renewals of limits and loans, these come to fewer than 60 writes an hour on a charger.
CHANGES = Ration(every_s=160.0, burst=7)
"""Changes of one charger's limits. While any is overdrawn, room that the building frees is not given out."""
LOANS = Ration(every_s=600.0, burst=4)
"""Loans of one charger's default."""


def is_slight_raise(from_kw: float, to_kw: float) -> bool:
    return from_kw <= to_kw <= from_kw + min(WORTHWHILE_RAISE_KW, WORTHWHILE_RAISE * from_kw)
