"""The V2G statement of a visit, which the car asks for if it was off or out of reach when that ended."""

import msgspec

from obu_agent.core.booker import OwnBooking
from obu_agent.core.preferences import Driver
from obu_agent.core.stations import Heard
from obu_agent.core.v2g_job import Running
from roadwatt.core import Turn
from roadwatt.messages import StatementQuery

MAX_QUERIES = 8
"""One at each start or new link. A station that has no statement for the visit does not answer."""


class AwaitedStatement(msgspec.Struct):
    station: str
    booking: str
    queries: int = 0


class StatementsState(msgspec.Struct):
    awaited: AwaitedStatement | None = None


class Statements:
    """Asks an aggregator for the statement of the last visit that a restart or a lost link interrupted."""

    def __init__(self, driver: Driver, adverts: dict[str, Heard], state: StatementsState) -> None:
        self._driver, self._adverts, self._state = driver, adverts, state

    def ask(self, booking: OwnBooking | None, job: Running | None, turn: Turn) -> None:
        """At a start or on a new link, with the visit that was under way before it."""
        awaited, is_private = self._state.awaited, self._driver.is_logging_paused
        visit = self._visit(booking, job)
        if visit and not (awaited and (awaited.station, awaited.booking) == visit):
            awaited = AwaitedStatement(*visit)
        if awaited is None:
            return
        awaited.queries += 1
        turn.send(awaited.station, StatementQuery(awaited.booking, is_private))
        # Where the car has been during a pause must not stay in its state.
        if not (is_private and visit):
            self._state.awaited = awaited if awaited.queries < MAX_QUERIES else None
            turn.save()

    def received(self, station: str, booking: str) -> None:
        if (awaited := self._state.awaited) and (awaited.station, awaited.booking) == (station, booking):
            self._state.awaited = None

    def _visit(self, booking: OwnBooking | None, job: Running | None) -> tuple[str, str] | None:
        if job and job.granted and job.v2g_job.task == "sell":
            return job.place.station, job.v2g_job.id
        if booking and booking.granted:
            heard = self._adverts.get(booking.place.station)
            if heard is None or heard.advert.two_way_plugs:
                return booking.place.station, booking.id
        return None
