"""What the operator tells the core."""

from roadwatt.core import Event
from roadwatt.records import OperatorActed


class Capped(Event, frozen=True):
    """The operator has changed a station's power cap.

    0 closes the station, and None lifts the cap. The store has it already.
    """

    station: str
    cap_kw: float | None


class Noted(Event, frozen=True):
    """An entry for the log: the operator's own words, or what they have just ordered."""

    action: str
    device: str | None
    text: str


CAP_ACTIONS = ("cap", "close", "lift")
_CAPPED_AT = "capped at "


def cap_in_words(cap_kw: float | None) -> str:
    if cap_kw is None:
        return "open, without a cap"
    return f"{_CAPPED_AT}{cap_kw:g} kW" if cap_kw else "closed"


def cap_of(act: OperatorActed) -> float | None:
    """In kW, from the record of one of the `CAP_ACTIONS`. It undoes `cap_in_words`."""
    if act.action == "cap":
        return float(act.text.removeprefix(_CAPPED_AT).removesuffix(" kW"))
    return 0.0 if act.action == "close" else None
