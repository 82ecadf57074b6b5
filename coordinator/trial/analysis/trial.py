"""The whole trial. Its summaries are held in memory; positions, bookings and settlements are streamed."""

import contextlib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from coordinator.store import Store
from coordinator.trial.analysis.clocks import dated_boots
from coordinator.trial.analysis.curtailments import CurtailmentLog, curtailment_rows
from coordinator.trial.analysis.device_log import DeviceLog
from coordinator.trial.analysis.leadership import LeadershipLog
from coordinator.trial.analysis.minutes import Minutes
from coordinator.trial.analysis.power_rows import feeder_minutes, station_minutes
from coordinator.trial.analysis.rows import (
    Advice,
    BookingStep,
    Charge,
    ChargeSlot,
    Context,
    LeadershipRow,
    OperatorStep,
    Row,
    Sample,
    SettlementPart,
    SignedValue,
    Trip,
)
from coordinator.trial.analysis.station import StationLog
from coordinator.trial.analysis.vehicle import LONGEST_S, VehicleLog
from roadwatt.records import (
    BookingChanged,
    ChargeReceipt,
    FeederDescribed,
    FeederSample,
    OperatorActed,
    PushEnded,
    Record,
    Settlement,
    SignedMeterValue,
    StationSample,
    VehicleSample,
    ZoneDescribed,
)

R = TypeVar("R", bound=Record)

CHART_POINTS = 600


class TrialLog:
    """The analysed logs of all devices in a trial, from which its report and its exports are made."""

    def __init__(self, store: Store) -> None:
        self._store, self._boots = store, dated_boots(store)
        dated = [boot for boots in self._boots.values() for boot in boots if boot.clock != "unknown"]
        end_s = max((boot.end_s for boot in dated), default=0.0)
        span_s = end_s - min((boot.start_s for boot in dated), default=0.0)
        self.bucket_s = 60.0 * (1 + span_s // (60 * CHART_POINTS))
        self.coordinators = [name for name, boots in self._boots.items() if boots[0].is_coordinator]
        self.devices: dict[str, DeviceLog] = {}
        self.vehicles: dict[str, VehicleLog] = {}
        self.stations: dict[str, StationLog] = {}
        self.leadership: list[LeadershipRow] = []
        self.feeder_meters: dict[str, Minutes] = {}
        self._feeders_of: dict[str, tuple[FeederDescribed, ...]] = {}
        curtailed: dict[str, CurtailmentLog] = {}
        for name, boots in self._boots.items():
            # The record that names its role may be among the missing, so it is read as both.
            log = self.devices[name] = DeviceLog(name)
            vehicle, station = VehicleLog(log), StationLog(log, self.bucket_s)
            leadership = LeadershipLog(log) if boots[0].is_coordinator else None
            curtailed[name] = CurtailmentLog(log)
            if leadership:
                log.on(ZoneDescribed, partial(self._zone_described, name))
            log.read(store, boots, end_s)
            self.leadership += leadership.in_order() if leadership else []
            vehicle.close()
            if log.summary.role == "obu" or vehicle.trips.found or vehicle.advice:
                self.vehicles[name] = vehicle
            if station.is_feeder:
                self.feeder_meters[name] = station.minutes
            elif (
                log.summary.role == "station"
                or station.charges
                or station.instants
                or station.minutes.minute.size
            ):
                self.stations[name] = station
        self.trips = [trip for vehicle in self.vehicles.values() for trip in vehicle.trips.found]
        self.advice = [advice for vehicle in self.vehicles.values() for advice in vehicle.advice]
        self.handovers = [each for vehicle in self.vehicles.values() for each in vehicle.handovers]
        self.charges = [charge for station in self.stations.values() for charge in station.charges]
        self.gaps = [gap for log in self.devices.values() for gap in log.gaps]
        ordering = [curtailed.pop(name) for name in self.coordinators]
        self.curtailments = curtailment_rows(ordering, curtailed, end_s)
        self._join()

    @property
    def zones(self) -> list[str]:
        """Those of the devices that do not move."""
        fixed = (log.summary for name, log in self.devices.items() if name not in self.vehicles)
        return sorted({device.zone for device in fixed if device.zone})

    @property
    def feeders(self) -> list[FeederDescribed]:
        """As the coordinators last described them. The stations on none are grouped by their zones."""
        feeders = []
        for coordinator, own in self._feeders_of.items():
            zone = self.devices[coordinator].summary.zone
            # Zones without a model all call theirs the same.
            feeders += [replace(it, id=f"zone {zone}") if " " in it.id else it for it in own if it.stations]
        listed, others = {name for feeder in feeders for name in feeder.stations}, defaultdict(list)
        for name in self.stations.keys() - listed:
            others[self.devices[name].summary.zone or "not known"].append(name)
        return feeders + [
            FeederDescribed(f"other stations, zone {zone}", tuple(sorted(names)), None, "UTC")
            for zone, names in sorted(others.items())
        ]

    def rows(self) -> Iterator[Row]:
        """Table by table."""
        for vehicle in self.vehicles:
            yield from self.samples(vehicle)
        yield from self.trips
        yield from self.advice
        yield from self._bookings()
        yield from self.charges
        yield from self.charge_slots()
        for name in self.stations:
            samples = ((time_s, sample) for _, time_s, sample in self._records(name, StationSample))
            yield from station_minutes(name, samples, self.devices[name].context_at)
        for name in self.feeder_meters:
            yield from feeder_minutes(name, self._records(name, FeederSample))
        yield from self._signed_values()
        yield from self._settlements()
        yield from self.operator_steps()
        yield from self.curtailments
        yield from self.handovers
        yield from self.leadership
        yield from self.gaps
        yield from (log.summary for log in self.devices.values())

    def samples(self, vehicle: str) -> Iterator[Sample]:
        trips = self.vehicles[vehicle].trips.found
        for context, time_s, sample in self._records(vehicle, VehicleSample):
            readings = sample.lat, sample.lon, sample.speed_kmh, sample.soc_pct
            yield Sample(context, vehicle, _trip_at(trips, time_s), time_s, *readings)

    def charge_slots(self) -> Iterator[ChargeSlot]:
        for station in self.stations:
            for context, _, receipt in self._records(station, ChargeReceipt):
                for slot in receipt.slots:
                    cost = None if slot.per_kwh is None else round(slot.energy_kwh * slot.per_kwh, 6)
                    times_s = slot.start_s, slot.end_s
                    yield ChargeSlot(
                        context, station, receipt.charge, *times_s, slot.energy_kwh, slot.per_kwh, cost
                    )

    def operator_steps(self) -> Iterator[OperatorStep]:
        """No device speaks for the operator, but only a device knows what a push changed."""
        for coordinator in self.coordinators:
            for context, time_s, act in self._records(coordinator, OperatorActed):
                yield OperatorStep(context, time_s, act.action, act.device, act.text, coordinator, act.author)
        for device in self.devices:
            for context, time_s, push in self._records(device, PushEnded):
                text = "; ".join(filter(None, (push.reason, *push.changes))) or "no change"
                yield OperatorStep(context, time_s, f"push {push.outcome}", device, text, None)

    def _zone_described(self, coordinator: str, zone: ZoneDescribed, _: float) -> None:
        self._feeders_of[coordinator] = zone.feeders

    def _join(self) -> None:
        owners = {tag.upper(): name for name, vehicle in self.vehicles.items() for tag in vehicle.id_tags}
        by_vehicle: defaultdict[str | None, list[Charge]] = defaultdict(list)
        for charge in sorted(self.charges, key=lambda charge: charge.start_utc):
            if not charge.vehicle and (owner := owners.get((charge.id_tag or "").upper())):
                if self.vehicles[owner].was_paused(charge.start_utc):
                    charge.id_tag = None  # Either would tell where the car was.
                else:
                    charge.vehicle = owner
            by_vehicle[charge.vehicle].append(charge)
        for name, vehicle in self.vehicles.items():
            for handover in vehicle.handovers:
                handover.trip = _trip_at(vehicle.trips.found, handover.time_utc)
            for from_s, to_s in vehicle.needs_s:
                index = bisect_left(by_vehicle[name], from_s, key=lambda charge: charge.start_utc)
                if index < len(by_vehicle[name]) and by_vehicle[name][index].start_utc <= to_s:
                    by_vehicle[name][index].need_utc = from_s
            until_s = float("inf")
            for advice in reversed(vehicle.advice):
                advice.trip = _trip_at(vehicle.trips.found, advice.time_utc)
                if advice.advice == "go":
                    _match_charge(advice, by_vehicle[name], min(until_s, advice.time_utc + LONGEST_S))
                    until_s = advice.time_utc

    def _records(self, device: str, kind: type[R]) -> Iterator[tuple[Context, float, R]]:
        decode, context_at = msgspec.json.Decoder(kind).decode, self.devices[device].context_at
        for boot in self._boots[device]:
            for _, mono_s, _, _, body in self._store.rows(device, boot.span, [kind.kind]):
                with contextlib.suppress(msgspec.DecodeError):
                    time_s = mono_s + boot.offset_s
                    yield context_at(time_s, boot.span.boot), time_s, decode(body)

    def _bookings(self) -> Iterator[BookingStep]:
        for station in self.stations:
            for context, time_s, step in self._records(station, BookingChanged):
                row = BookingStep(
                    context, station, step.booking, step.vehicle, time_s, step.state, step.reason
                )
                if step.point:
                    row.point, row.start_utc = step.point, time_s + step.start_in_s
                    row.duration_s, row.power_kw = step.duration_s, step.power_kw
                yield row

    def _signed_values(self) -> Iterator[SignedValue]:
        for station in self.stations:
            for context, time_s, value in self._records(station, SignedMeterValue):
                if value.sample:
                    place = station, value.charge, value.charger, value.connector
                    yield SignedValue(context, *place, time_s, *msgspec.structs.astuple(value.sample))

    def _settlements(self) -> Iterator[SettlementPart]:
        for station in self.stations:
            for context, time_s, deal in self._records(station, Settlement):
                sides = (
                    ("seller", deal.sold_wh, deal.payout_cents),
                    ("buyer", deal.bought_wh, deal.bill_cents),
                )
                for party, energies_wh, cents in sides:
                    for charge in dict.fromkeys([*energies_wh, *cents]):
                        kwh = energies_wh[charge] / 1000 if charge in energies_wh else None
                        yield SettlementPart(context, station, time_s, party, charge, kwh, cents.get(charge))
                grid = deal.grid_wh / 1000, deal.grid_cents
                yield SettlementPart(context, station, time_s, "grid", None, *grid)


def _trip_at(trips: list[Trip], time_s: float) -> int | None:
    index = bisect_right(trips, time_s, key=lambda trip: trip.start_utc)
    return trips[index - 1].trip if index and time_s <= trips[index - 1].end_utc else None


def _match_charge(advice: Advice, charges: list[Charge], until_s: float) -> None:
    """Its vehicle's next charge, if that is at the advised station and comes before other advice."""
    index = bisect_left(charges, advice.time_utc, key=lambda charge: charge.start_utc)
    if (
        index < len(charges)
        and charges[index].station == advice.station
        and charges[index].start_utc < until_s
    ):
        charge = charges[index]
        advice.followed, advice.charge = True, charge.charge
        if advice.arrival_utc is not None:
            # It was there when its charge began, even if no sample had yet said so.
            advice.arrival_utc = min(advice.arrival_utc, charge.start_utc)
            advice.wait_s = round(charge.start_utc - advice.arrival_utc)
