"""What the broker's traffic shows of zones: who crosses, and how soon leases come again after an outage."""

from collections.abc import Iterable

from hil.scenario.faults import BrokerRestart, Freeze, Kill, StoreOutage
from hil.scenario.stage import Stage
from hil.world.conditions import Conditions
from hil.world.truth import Renewal, Truth
from roadwatt.messages import AnyMessage, BookingUpdate, VehicleReport


class Crossings:
    """Counts the vehicles that change zone, and the bookings across a zone's border."""

    def __init__(self, stage: Stage, truth: Truth) -> None:
        self._stage, self._truth = stage, truth
        self._reports_to: dict[str, str] = {}
        self._booked: set[tuple[str, str]] = set()

    def overhear(self, sender: str, receiver: str, message: AnyMessage, now_s: float) -> None:
        if isinstance(message, VehicleReport):
            if self._reports_to.setdefault(sender, receiver) != receiver:
                self._reports_to[sender] = receiver
                self._truth.handovers += 1
                self._truth.tell(now_s, sender, "zone", f"now reports to {receiver}")
        elif isinstance(message, BookingUpdate) and message.state == "confirmed":
            key, zone = (receiver, message.booking), self._stage.zone_of.get(sender)
            if zone and key not in self._booked:
                self._booked.add(key)
                is_across = self._reports_to.get(receiver, zone.coordinator) != zone.coordinator
                self._truth.bookings_across_border += is_across


class Renewals:
    """Times each station's wait for a lease after an outage. Only time in which one could come counts."""

    def __init__(self, stage: Stage, conditions: Conditions, truth: Truth) -> None:
        self._stage, self._conditions, self._truth = stage, conditions, truth
        self._since_s: dict[str, float | None] = {}

    @property
    def is_timing(self) -> bool:
        return any(since_s is not None for since_s in self._since_s.values())

    def interrupt(self, agents: Iterable[str]) -> None:
        """These have lost their link, their store or their life. Name a standby only if it held its zone."""
        for agent in agents:
            if zone := self._stage.zone_of.get(agent):
                cut_off = zone.stations if agent in zone.agents else {agent} & set(zone.stations)
                self._since_s |= {name: None for name in cut_off if name not in self._since_s}

    def awaits(self, station: str) -> bool:
        return station in self._since_s

    def step(self, now_s: float) -> None:
        for station, since_s in self._since_s.items():
            if not self._is_served(station) or self._has_link_fault(station):
                self._since_s[station] = None
            elif since_s is None:
                self._since_s[station] = now_s
            else:
                self._note(station, since_s, now_s)

    def leased(self, station: str, now_s: float) -> None:
        if (since_s := self._since_s.get(station)) is not None:
            del self._since_s[station]
            self._note(station, since_s, now_s)
        elif self._is_served(station) and self._has_link_fault(station):
            self._since_s.pop(station, None)  # It came in spite of the fault, so none is owed at its end.

    def _note(self, station: str, since_s: float, now_s: float) -> None:
        slowest = self._truth.slowest_renewal
        if slowest is None or now_s - since_s > slowest.wait_s:
            self._truth.slowest_renewal = Renewal(station, since_s, now_s - since_s)

    def _alive(self, station: str) -> list[str]:
        """Of the station and its coordinators."""
        return [
            agent
            for agent in (station, *self._stage.zone_of[station].agents)
            if not self._conditions.of(Kill, agent) and not self._conditions.of(Freeze, agent)
        ]

    def _is_served(self, station: str) -> bool:
        alive, conditions = self._alive(station), self._conditions
        has_servers = not conditions.of(BrokerRestart) and not conditions.of(StoreOutage)
        return has_servers and station in alive and len(alive) > 1

    def _has_link_fault(self, station: str) -> bool:
        return any(map(self._conditions.has_link_fault, self._alive(station)))
