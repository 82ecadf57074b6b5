"""The phases that a charge may take, before its station has seen the car."""

from collections.abc import Sequence

from coordinator.grid.draw import Draw
from coordinator.grid.network_limits import START_KW
from roadwatt.messages import ConnectorGroup, Inlet
from roadwatt.phases import MAX_ONE_PHASE_KW


def new_charges_draw(kw: float, options: Sequence[ConnectorGroup], inlet: Inlet | None = None) -> Draw:
    """At a station with these points. Without an inlet, it allows for any car."""
    phase_kw = 0.0
    if inlet is None or is_one_phase(options, inlet):
        phase_kw = min(kw, MAX_ONE_PHASE_KW) if any(group.kind == "ac" for group in options) else 0.0
    elif (group := _fastest(options, inlet)) and group.kind == "ac":
        phase_kw = min(kw, START_KW)
    return Draw(kw, phase_kw, phase_kw, phase_kw, max(0.0, kw - 3 * phase_kw))


def is_one_phase(options: Sequence[ConnectorGroup], inlet: Inlet) -> bool:
    """A vehicle does not say, but one that takes so little mostly charges on one phase."""
    group = _fastest(options, inlet)
    return bool(group and group.kind == "ac" and min(group.rating_kw, inlet.max_ac_kw) <= MAX_ONE_PHASE_KW)


def _fastest(options: Sequence[ConnectorGroup], inlet: Inlet) -> ConnectorGroup | None:
    return inlet.strongest(group for group in options if group.free)[0]
