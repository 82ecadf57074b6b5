"""What each role may say, and how often."""

from typing import NamedTuple

from roadwatt import messages
from roadwatt.messages import Message
from roadwatt.trust.members import DeviceRole

_SPEAKERS: dict[type[Message], tuple[DeviceRole, ...]] = {
    messages.VehicleReport: ("obu",),
    messages.BookingRequest: ("obu",),
    messages.BookingCancel: ("obu",),
    messages.ChargeQuery: ("obu",),
    messages.SaleBid: ("obu",),
    messages.TruckReport: ("obu",),
    messages.ZoneLeft: ("obu",),
    messages.ModeTaken: ("obu", "station"),
    messages.ChargerOrderAnswer: ("station",),
    messages.Advert: ("station",),
    messages.BookingUpdate: ("station",),
    messages.Receipt: ("station",),
    messages.ChargeProgress: ("station",),
    messages.Statement: ("station",),
    messages.StatementQuery: ("obu",),
    messages.StationStatus: ("station",),
    messages.SortWanted: ("station",),
    messages.SortAnswer: ("station",),
    messages.StationDraw: ("station",),
    messages.StationTelemetry: ("station",),
    messages.FeederMetered: ("feeder",),
    messages.FeederReading: ("feeder",),
    messages.Health: ("obu", "station", "rsu", "feeder"),
    messages.Forgotten: ("obu", "station", "rsu", "feeder"),
    messages.Reply: ("obu", "station", "rsu", "feeder"),
    messages.PushStatus: ("obu", "station", "rsu", "feeder"),
    messages.PushPartsWanted: ("obu", "station", "rsu", "feeder"),
    messages.Upload: ("obu", "station", "rsu", "feeder"),
    messages.PackedUpload: ("obu", "station", "rsu", "feeder"),
    messages.RosterPart: ("station", "rsu", "coordinator"),
    messages.Delivered: ("obu", "station", "rsu", "feeder", "coordinator"),
    messages.Challenge: ("obu", "station", "rsu", "feeder", "coordinator"),
}


def may_say(role: DeviceRole, message: Message) -> bool:
    """What is not listed is for the coordinator alone."""
    return role in _SPEAKERS.get(type(message), ("coordinator",))


class Rate(NamedTuple):
    per_s: float
    burst: float


RATES: dict[DeviceRole, Rate] = {
    "obu": Rate(2, 100),
    "rsu": Rate(2, 100),
    "feeder": Rate(5, 100),
    "station": Rate(50, 1000),
    "coordinator": Rate(200, 2000),
}
"""Of messages from one sender to one receiver. Each started 10 kB counts as one."""
BYTES_PER_MESSAGE = 10_000


class Allowance:
    """A rate limiter, as a token bucket."""

    __slots__ = ("_at_s", "_left", "_rate")

    def __init__(self, rate: Rate, now_s: float) -> None:
        self._rate, self._left, self._at_s = rate, rate.burst, now_s

    def spend(self, amount: float, now_s: float) -> bool:
        self._left = min(self._rate.burst, self._left + (now_s - self._at_s) * self._rate.per_s)
        self._at_s = now_s
        if amount > self._left:
            return False
        self._left -= amount
        return True
