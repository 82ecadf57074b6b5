"""Observe mode: keeps only those of a vehicle's actions that neither its driver nor another would notice."""

from msgspec.structs import replace

from obu_agent.core.guide import Show
from roadwatt.core import Action, Send
from roadwatt.messages import BookingRequest, SaleBid, StatementQuery, TruckReport
from roadwatt.records import Guidance

STATUS = "observing, so no guidance is shown"
CLEAR_DISPLAY = Show(Guidance("none", STATUS))


def unnoticed(actions: list[Action]) -> list[Action]:
    kept: list[Action] = []
    for action in actions:
        match action:
            case Send(station, BookingRequest() as request):
                kept.append(Send(station, replace(request, is_dry_run=True)))
            case Send(_, SaleBid() | TruckReport() | StatementQuery()):
                pass
            case Show() if action is not CLEAR_DISPLAY:
                pass
            case _:
                kept.append(action)
    return kept
