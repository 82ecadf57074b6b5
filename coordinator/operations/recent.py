"""The latest of what the devices have logged, kept up by following the store."""

import contextlib
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import msgspec

from coordinator.operations.overview import Overview
from coordinator.store import Store
from roadwatt import records
from roadwatt.messages import Entry, Mode
from roadwatt.privacy.erasure import ERASED, Eraser
from roadwatt.records import Record

R = TypeVar("R", covariant=True)

# At a start, so many are read whole. Of older ones only the versions, modes and notes matter.
WARM_RECORDS = 200_000
BATCH, OLD_BATCH = 2000, 50_000
STORY_LENGTH, LOG_LENGTH, SAMPLES, MAX_BOOKINGS = 30, 200, 180, 200
WRONG_CLOCK_S = 60.0
MOVING_KMH = 5.0

_LASTING = (records.Started, records.StationDescribed, records.ModeChanged, records.OperatorActed)
_OF_ITS_OWN = (records.Guidance, records.OfferDeclined, records.DriverAnswered)
_OF_OTHERS = (records.OfferMade, records.V2gOffered, records.BookingChanged, records.ChargeReceipt)
_READINGS = (records.VehicleSample, records.StationSample, records.MarketRound, records.Alarm)
_DECODERS = {
    kind.kind: msgspec.json.Decoder(kind).decode
    for kind in (
        *_LASTING,
        *_OF_ITS_OWN,
        *_OF_OTHERS,
        *_READINGS,
        records.ChargerOrderEnded,
        records.PushEnded,
        records.AlarmEnded,
    )
}


class Dated(NamedTuple, Generic[R]):
    at_s: float
    """Unix time. A wrong clock is corrected, for the boot that was last heard."""
    device: str
    record: R


@dataclass
class Trail:
    """The latest records of one device."""

    logged_s: float | None = None
    version: str | None = None
    mode: Mode | None = None
    mode_s: float = -1e12
    sample: Dated[records.VehicleSample] | None = None
    place: Dated[records.VehicleSample] | None = None
    """Its last sample with a position."""
    blind_samples: int = 0
    """Taken on the move since the last state of charge."""
    story: list[Dated[Record]] = field(default_factory=list)
    """What a vehicle was offered, was told and did, the oldest first."""
    power: deque[Dated[records.StationSample]] = field(default_factory=lambda: deque(maxlen=SAMPLES))
    bookings: dict[str, Dated[records.BookingChanged]] = field(default_factory=dict)
    connectors: dict[str, int] = field(default_factory=dict)
    """How many each of a station's chargers has."""
    described_s: float = -1e12
    pushed: Dated[records.PushEnded] | None = None
    charger_orders: dict[str, Dated[records.ChargerOrderEnded]] = field(default_factory=dict)
    """By id, the oldest first."""


class Recent:
    """A cache of the devices' latest records, which follows the store as they arrive."""

    def __init__(self, store: Store) -> None:
        self._store, self._read_id = store, 0
        self.start_id: int | None = None
        """The newest when the store was first reached."""
        self.is_up_to_date = False
        self.trails: defaultdict[str, Trail] = defaultdict(Trail)
        self.markets: dict[str, Dated[records.MarketRound]] = {}
        """By zone."""
        self.operator_log: deque[Dated[records.OperatorActed]] = deque(maxlen=LOG_LENGTH)
        self._newest_id = 0
        self.alarms: deque[tuple[int, Dated[records.Alarm]]] = deque(maxlen=10 * LOG_LENGTH)
        """To be taken away. Each comes with the id of its row."""
        self.alarm_ends: deque[Dated[records.AlarmEnded]] = deque(maxlen=BATCH)
        """To be taken away too. Apart, since every boot logs some, and they must not crowd out an alarm."""

    def mark(self) -> None:
        """Call before each snapshot, which must hold the sender's last message that dates a record."""
        self._newest_id = self._store.newest_id()
        self.start_id = self._newest_id if self.start_id is None else self.start_id

    def follow(self, overview: Overview) -> bool:
        """Reads one batch, up to the mark. Returns whether more are waiting."""
        newest_id = self._newest_id
        warm_id = min(self.start_id or 0, newest_id) - WARM_RECORDS
        if self._read_id < warm_id:
            last_id, kinds = min(warm_id, self._read_id + OLD_BATCH), [kind.kind for kind in _LASTING]
        else:
            last_id, kinds = min(newest_id, self._read_id + BATCH), []
        for row_id, device, entry in self._store.between(self._read_id + 1, last_id, kinds):
            at_s = _date(device, entry, overview)
            trail = self.trails[device]
            trail.logged_s = max(at_s, trail.logged_s or at_s)
            if decode := _DECODERS.get(entry.kind):
                with contextlib.suppress(msgspec.DecodeError, RecursionError):
                    self._take(at_s, device, decode(entry.body), overview, row_id)
        self._read_id, self.is_up_to_date = last_id, last_id >= newest_id
        return last_id < newest_id

    def forget(self, what: Eraser | float) -> None:
        """Whatever names an erased vehicle or card, or is from before that Unix time."""

        def stays(dated: Dated[Record]) -> bool:
            if isinstance(what, Eraser):
                return not what.names_in((dated.device, dated.record))
            return dated.at_s >= what

        for name, trail in list(self.trails.items()):
            if isinstance(what, Eraser) and what.is_vehicle(name):
                del self.trails[name]
                continue
            trail.story = list(filter(stays, trail.story))
            trail.bookings = {vehicle: each for vehicle, each in trail.bookings.items() if stays(each)}
            trail.sample, trail.place = (
                it if it and stays(it) else None for it in (trail.sample, trail.place)
            )
        self.operator_log = deque(filter(stays, self.operator_log), LOG_LENGTH)

    def _take(self, at_s: float, device: str, record: Record, overview: Overview, row_id: int) -> None:
        trail = self.trails[device]
        match record:
            case records.VehicleSample():
                _take_sample(trail, Dated(at_s, device, record))
            case records.StationSample() if not trail.power or at_s >= trail.power[-1].at_s:
                trail.power.append(Dated(at_s, device, record))
            case records.Started() if at_s >= trail.mode_s:
                trail.version, trail.mode, trail.mode_s = record.version, "active", at_s
            case records.ModeChanged() if at_s >= trail.mode_s:
                trail.mode, trail.mode_s = record.mode, at_s
            case records.StationDescribed() if at_s >= trail.described_s:
                trail.connectors, trail.described_s = record.connectors, at_s
            case records.ChargerOrderEnded(station=None):
                # It knows best, and its record may come after the coordinator has given up.
                _take_outcome(trail, Dated(at_s, device, record))
            case records.ChargerOrderEnded(station=str(station)) if device not in overview.roles:
                if alarm := _failed_stop(record):
                    self.alarms.append((row_id, Dated(at_s, station, alarm)))
                if record.id not in self.trails[station].charger_orders:
                    _take_outcome(self.trails[station], Dated(at_s, device, record))
            case records.PushEnded():
                trail.pushed = Dated(at_s, device, record)
            case records.Alarm():
                self.alarms.append((row_id, Dated(at_s, device, record)))
            case records.AlarmEnded():
                self.alarm_ends.append(Dated(at_s, device, record))
            case records.MarketRound() if zone := overview.zone_coordinated_by(device):
                self.markets[zone] = Dated(at_s, device, record)
            case records.OperatorActed() if device not in overview.roles:
                self.operator_log.append(Dated(at_s, device, record))
            case records.BookingChanged() if record.vehicle != ERASED:
                trail.bookings.pop(record.vehicle, None)
                if record.state in ("confirmed", "charging") and len(trail.bookings) < MAX_BOOKINGS:
                    trail.bookings[record.vehicle] = Dated(at_s, device, record)
            case records.ChargeReceipt(vehicle=str(vehicle)):
                if (held := trail.bookings.get(vehicle)) and held.record.booking == record.booking:
                    del trail.bookings[vehicle]
        if isinstance(record, _OF_ITS_OWN):
            _tell(trail, Dated(at_s, device, record))
        elif isinstance(record, _OF_OTHERS) and record.vehicle and record.vehicle in overview.roles:
            _tell(self.trails[record.vehicle], Dated(at_s, device, record))


def _date(device: str, entry: Entry, overview: Overview) -> float:
    presence = overview.presences.get(device)
    if presence and presence.stamp.boot == entry.boot:
        at_s = overview.wall_s(presence.heard_s) + entry.mono_s - presence.stamp.mono_s
        if abs(at_s - entry.wall_s) > WRONG_CLOCK_S:
            return at_s
    return min(entry.wall_s, overview.now.wall_s)


def _take_sample(trail: Trail, dated: Dated[records.VehicleSample]) -> None:
    sample = dated.record
    if trail.sample and dated.at_s < trail.sample.at_s:
        return
    trail.sample = dated
    if sample.lat is not None and sample.lon is not None:
        trail.place = dated
    if sample.soc_pct is not None:
        trail.blind_samples = 0
    elif (sample.speed_kmh or 0.0) > MOVING_KMH:
        trail.blind_samples += 1


def _failed_stop(order: records.ChargerOrderEnded) -> records.Alarm | None:
    """Of a stop that the charger itself refused, its station raises the alarm."""
    if order.action != "stop" or order.outcome == "accepted" or order.detail.startswith(f"{order.charger}:"):
        return None
    return records.Alarm(
        "stop_failed", f"the order to stop {order.charger} was {order.outcome}: {order.detail}"
    )


def _take_outcome(trail: Trail, dated: Dated[records.ChargerOrderEnded]) -> None:
    trail.charger_orders[dated.record.id] = dated
    if len(trail.charger_orders) > STORY_LENGTH:
        del trail.charger_orders[next(iter(trail.charger_orders))]


def _tell(trail: Trail, dated: Dated[Record]) -> None:
    """Each device uploads at its own pace, so they come out of order."""
    trail.story.append(dated)
    trail.story.sort(key=lambda each: each.at_s)
    del trail.story[:-STORY_LENGTH]
