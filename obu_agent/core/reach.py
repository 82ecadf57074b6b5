"""The vehicle's own check of where it can get to. It exists only while both readings are fresh."""

from dataclasses import dataclass

from obu_agent.config import Car, ObuPolicy
from roadwatt.geo import Position
from roadwatt.messages import Need


@dataclass(frozen=True)
class Reach:
    car: Car
    policy: ObuPolicy
    soc_pct: float
    position: Position

    @property
    def range_km(self) -> float:
        """How far the driver may be sent: with the margin on consumption, and the reserve left over."""
        return self._kwh(self.soc_pct - self.policy.reserve_pct) / self._cautious_kwh_per_km

    @property
    def range_under_way_km(self) -> float:
        """How far a drive that has begun may go on. It may use half the reserve, since readings come in
        steps and guidance must not waver with them."""
        return self._kwh(self.soc_pct - self.policy.reserve_pct / 2) / self._cautious_kwh_per_km

    def wanted_kwh(self, after_km: float = 0.0) -> float:
        return self._kwh(self.policy.target_pct - self.soc_pct) + after_km * self.car.kwh_per_km

    def need(self) -> Need:
        reserve_kwh = self._kwh(self.policy.reserve_pct)
        return Need(
            self._kwh(self.soc_pct), self.wanted_kwh(), reserve_kwh, self._cautious_kwh_per_km, self.car.inlet
        )

    @property
    def _cautious_kwh_per_km(self) -> float:
        return self.car.kwh_per_km * self.policy.range_margin

    def _kwh(self, pct: float) -> float:
        return max(0.0, pct) / 100 * self.car.battery_kwh
