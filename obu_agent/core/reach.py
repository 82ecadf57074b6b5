"""The vehicle's own check of where it can get to. It exists only while both readings are fresh."""

from typing import NamedTuple

from obu_agent.config import Car, ObuPolicy
from roadwatt.geo import Position
from roadwatt.messages import Need


class Reach(NamedTuple):
    """The car's safe range and energy need, from a fresh state of charge and position."""

    car: Car
    policy: ObuPolicy
    soc_pct: float
    position: Position
    kwh_per_km: float

    @property
    def cautious_kwh_per_km(self) -> float:
        return self.kwh_per_km * self.policy.consumption_factor

    @property
    def reserve_pct(self) -> float:
        """A car that is into its reserve already may use half of what it has."""
        reserve_pct = self.policy.reserve_pct
        return reserve_pct if self.soc_pct > reserve_pct else self.soc_pct / 2

    @property
    def range_km(self) -> float:
        """How far the driver may be sent: with the margin on consumption, and the reserve left over."""
        return self.kwh(self.soc_pct - self.reserve_pct) / self.cautious_kwh_per_km

    @property
    def range_under_way_km(self) -> float:
        """How far a drive that has begun may go on. It may use half the reserve, since readings come in
        steps and guidance must not waver with them."""
        left_pct = min(self.policy.reserve_pct, self.soc_pct) / 2
        return self.kwh(self.soc_pct - left_pct) / self.cautious_kwh_per_km

    def pct_after(self, km: float) -> float:
        return self.soc_pct - 100 * km * self.cautious_kwh_per_km / self.car.battery_kwh

    def wanted_kwh(self, target_pct: float, after_km: float = 0.0) -> float:
        missing_kwh = (target_pct - self.soc_pct) / 100 * self.car.battery_kwh
        return max(0.0, missing_kwh + after_km * self.kwh_per_km)

    def need(self) -> Need:
        return Need(
            self.kwh(self.soc_pct),
            self.wanted_kwh(self.policy.target_pct),
            self.kwh(self.reserve_pct),
            self.cautious_kwh_per_km,
            self.car.inlet,
        )

    def kwh(self, pct: float) -> float:
        return max(0.0, pct) / 100 * self.car.battery_kwh
