"""Takes an erased vehicle or card out of the station's state."""

from collections.abc import Collection, Iterator
from typing import Any, Protocol

from roadwatt.core import Turn
from station_agent.core.admission import AdmissionState
from station_agent.core.bookings import Bookings
from station_agent.core.calendar import Booking
from station_agent.core.charge import Charge
from station_agent.core.charges import ChargesState
from station_agent.core.local_supply import LocalState
from station_agent.core.points import ChargerState
from station_agent.core.private_visits import PrivateVisitsState
from station_agent.core.reservations import ReservationsState


class PersonalState(Protocol):
    """The parts of a station's state that name vehicles or cards."""

    bookings: dict[str, Booking]
    interrupted_bookings: dict[str, Booking]
    admission: AdmissionState
    local: LocalState
    private: PrivateVisitsState
    chargers: dict[str, ChargerState]
    charges: ChargesState
    reservations: ReservationsState


def forget(state: PersonalState, bookings: Bookings, names: Collection[str], turn: Turn) -> None:
    """A charge goes on as a walk-in's, and keeps its card's hash to its end. A discharge runs its course."""
    for booking in [state.bookings[name] for name in names if name in state.bookings]:
        bookings.end(booking, "cancelled", "the vehicle has left the trial", turn)
    by_name: tuple[dict[str, Any], ...] = (
        state.interrupted_bookings,
        state.admission.unanswered,
        state.admission.contenders,
        state.local.orders,
        state.private.visits,
        state.local.demand.seen,
    )
    for table in by_name:
        for name in names:
            table.pop(name, None)
    for point, (reservation, _) in list(state.reservations.sent.items()):
        # No cancellation can reach a charger that is away. Its reservation ends by itself.
        if reservation.partition("/")[0] in names and not state.chargers[point.rpartition("/")[0]].is_ready:
            del state.reservations.sent[point]
    if (bidder := state.admission.bidder) and any(each.id in names for each in bidder.candidates):
        state.admission.bidder = None  # The others compete in the next sort.
    for charge in charges_in(state):
        if charge.vehicle in names and not charge.supplies:
            charge.vehicle = charge.booking = None


def charges_in(state: PersonalState) -> Iterator[Charge]:
    yield from state.charges.awaiting_stop.values()
    for charger in state.chargers.values():
        yield from (point.charge for point in charger.points if point.charge)
