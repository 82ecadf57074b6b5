"""What the operator tells the core."""

from roadwatt.core import Event


class Capped(Event, frozen=True):
    """0 closes the station, and None lifts the cap. The store has it already."""

    station: str
    cap_kw: float | None


class Noted(Event, frozen=True):
    """For the log: the operator's own words, or what they have just ordered."""

    action: str
    device: str | None
    text: str
