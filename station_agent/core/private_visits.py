"""Keeps a vehicle's name and cards out of the log while its driver has paused the logging of positions.

A record that names a car at a station is a position too. The visit is still logged, so the energy adds up.
"""

import re

import msgspec
from msgspec.structs import replace

from roadwatt.core import Action, Booted, Event, Log, Received, Turn
from roadwatt.messages import BookingRequest, ChargeQuery, StatementQuery
from roadwatt.records import Alarm, BookingChanged, ChargeReceipt, Record, SignedMeterValue
from station_agent.core.calendar import Booking
from station_agent.core.charge import Charge
from station_agent.core.points import Points, is_among

UNNAMED = "(private)"
AFTER_VISIT_S = 900.0
"""For a charger's late messages, and a car that plugs in again."""
KEPT_ALIASES = 4


class PrivateVisit(msgspec.Struct):
    id_tags: tuple[str, ...]
    until_s: float
    aliases: dict[str, str] = {}
    """By the booking's own id, which tells the car's boot."""


class PrivateVisitsState(msgspec.Struct):
    visits: dict[str, PrivateVisit] = {}
    """By vehicle."""
    count: int = 0


def is_private(state: PrivateVisitsState, event: Event | None) -> bool:
    message = event.message if isinstance(event, Received) else None
    return bool(state.visits) or (
        isinstance(message, BookingRequest | ChargeQuery | StatementQuery) and message.is_private
    )


class PrivateVisits:
    """Follows the private visits, and takes the names out of their records."""

    def __init__(
        self,
        points: Points,
        bookings: tuple[dict[str, Booking], ...],
        ending: dict[str, Charge],
        state: PrivateVisitsState,
    ) -> None:
        self._points, self._bookings, self._ending, self._state = points, bookings, ending, state

    def follow(self, event: Event, boot: int, turn: Turn) -> None:
        """After the event has been handled."""
        state = self._state
        match event:
            case Received(vehicle, _, BookingRequest(is_private=True) as request):
                visit = state.visits.setdefault(vehicle, PrivateVisit(request.cards, 0.0))
                visit.until_s = turn.mono_s + AFTER_VISIT_S
                if request.booking not in visit.aliases:
                    state.count += 1
                    visit.aliases = dict(list(visit.aliases.items())[1 - KEPT_ALIASES :])
                    visit.aliases[request.booking] = f"private-{boot & 0xFFFFFFFF:08x}-{state.count}"
                    turn.save()
            case Received(vehicle, _, BookingRequest()) if vehicle in state.visits:
                del state.visits[vehicle]
            case Booted():
                for visit in state.visits.values():
                    visit.until_s = turn.mono_s + AFTER_VISIT_S
        for vehicle, visit in list(state.visits.items()):
            turn.actions[:] = [_unnamed(action, vehicle, visit) for action in turn.actions]
            if self._is_here(vehicle, visit):
                visit.until_s = turn.mono_s + AFTER_VISIT_S
            elif turn.mono_s >= visit.until_s:
                del state.visits[vehicle]
                turn.save()

    def _is_here(self, vehicle: str, visit: PrivateVisit) -> bool:
        charges = (*self._ending.values(), *(point.state.charge for point in self._points.all))
        return any(vehicle in bookings for bookings in self._bookings) or any(
            charge and is_among(charge.id_tag, visit.id_tags) for charge in charges
        )


def _unnamed(action: Action, vehicle: str, visit: PrivateVisit) -> Action:
    return Log(_unnamed_record(action.record, vehicle, visit)) if isinstance(action, Log) else action


def _unnamed_record(record: Record, vehicle: str, visit: PrivateVisit) -> Record:
    match record:
        case BookingChanged() if record.vehicle == vehicle:
            return replace(record, vehicle=UNNAMED, booking=visit.aliases.get(record.booking, UNNAMED))
        case ChargeReceipt() if record.vehicle == vehicle or is_among(record.id_tag, visit.id_tags):
            return replace(record, vehicle=None, id_tag=None, booking=visit.aliases.get(record.booking or ""))
        case SignedMeterValue() if is_among(record.id_tag, visit.id_tags):
            return replace(record, id_tag=None, sample=None)  # What is signed holds the card.
        case Alarm():
            names = "|".join(map(re.escape, (vehicle, *visit.id_tags)))
            return replace(record, text=re.sub(rf"(?i)(?<![\w-])(?:{names})(?![\w-])", UNNAMED, record.text))
    return record
