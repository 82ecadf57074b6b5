"""Whether the battery is low, and whether it is being charged."""

import msgspec

from obu_agent.config import ObuPolicy
from roadwatt.geo import Position, great_circle_km

# So that a reading which wavers around the threshold does not start and end the need.
HYSTERESIS_PCT = 3.0
CHARGING_RISE_PCT = 1.0
SAME_PLACE_KM = 0.15


class NeedState(msgspec.Struct):
    is_low: bool = False
    is_charging: bool = False
    """From the first sign of a charge until the car leaves that place."""
    place: Position | None = None
    lowest_here_pct: float | None = None


class NeedWatch:
    def __init__(self, policy: ObuPolicy, state: NeedState) -> None:
        self._policy, self._state = policy, state

    @property
    def wants_charge(self) -> bool:
        return self._state.is_low and not self._state.is_charging

    @property
    def is_charging(self) -> bool:
        return self._state.is_charging

    def set_charging(self, is_charging: bool) -> None:
        """On the station's word, which comes sooner than a rise in charge."""
        self._state.is_charging, self._state.lowest_here_pct = is_charging, None

    def update(self, soc_pct: float | None, position: Position | None) -> None:
        state = self._state
        if position and (state.place is None or great_circle_km(state.place, position) > SAME_PLACE_KM):
            state.place = position
            self.set_charging(False)
        if soc_pct is None:
            return
        state.is_low = soc_pct < self._policy.threshold_pct + (HYSTERESIS_PCT if state.is_low else 0)
        if state.lowest_here_pct is None or soc_pct < state.lowest_here_pct:
            state.lowest_here_pct = soc_pct
        elif soc_pct >= state.lowest_here_pct + CHARGING_RISE_PCT:
            state.is_charging = True
