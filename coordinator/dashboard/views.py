"""The JSON of the API. Times are Unix times, and what is not known is null."""

import zlib
from collections.abc import Iterator
from typing import Any

import msgspec

from coordinator.config import StationSite
from coordinator.core.zone import CoordinatorSetup
from coordinator.dashboard.glance import Answer, Glance
from coordinator.dashboard.recent import Dated, Recent, Trail
from coordinator.grid import PowerFlow
from roadwatt import records
from roadwatt.checks import Check
from roadwatt.messages import MAX_REPLY_BYTES

Json = dict[str, Any]

# A station logs nothing while it is idle and unchanged, but a sample a minute while it charges.
STALE_DRAW_S = 600.0
LAPSED_BOOKING_S = 3600.0


class Views:
    def __init__(self, setup: CoordinatorSetup, recent: Recent) -> None:
        self._setup, self._recent = setup, recent
        self._flows = {supply.id: PowerFlow(supply.feeder) for supply in setup.supplies if supply.feeder}

    def state(self, glance: Glance) -> Json:
        sites = (site for supply in self._setup.supplies for site in supply.sites)
        stations = {site.id: self._station(site, glance) for site in sites}
        market = self._recent.market
        return {
            "now_s": round(glance.now.wall_s, 1),
            "stations": list(stations.values()),
            "vehicles": [self._vehicle(name, glance) for name, role in glance.roles.items() if role == "obu"],
            "devices": [self._device(name, glance) for name in glance.roles],
            "feeders": list(self._feeders(stations, glance)),
            "bookings": [booking for name in stations for booking in self._bookings(name, glance)],
            "market": market and _flat(market),
            "log": [_flat(dated) for dated in reversed(self._recent.operator_log)],
        }

    def detail(self, device: str, glance: Glance) -> Json:
        trail = self._recent.trails[device]
        checks, replay = (glance.answers.get((device, what)) for what in ("checks", "replay"))
        return self._device(device, glance) | {
            "story": [_flat(dated) for dated in reversed(trail.story)],
            "power": [_flat(dated) for dated in trail.power],
            "checks": checks and _checks(checks),
            "replay": replay and _answer(replay) | {"bytes": len(replay.data)},
        }

    def _device(self, name: str, glance: Glance) -> Json:
        trail, presence, health = (
            self._recent.trails[name],
            glance.presences.get(name),
            glance.healths.get(name),
        )
        fetching = glance.fetching.get(name)
        return {
            "id": name,
            "role": glance.roles[name],
            "seen_s": _whole(glance.wall_s(presence.heard_s) if presence else trail.logged_s),
            "link": presence and ("radio" if presence.by_radio else "broker"),
            "logged_s": _whole(trail.logged_s),
            "version": health.version if health else trail.version,
            "backlog": health and health.backlog,
            "data_kb": health and health.used_kb,
            "disk_free_mb": health and health.disk_free_mb,
            "certificate_end_s": health and health.certificate_end_s,
            "mode": trail.mode if glance.roles[name] in ("obu", "station") else None,
            "ordered_mode": glance.waiting_modes.get(name),
            "request": fetching
            and {"what": fetching.request.what, "bytes": fetching.received_bytes, "of": fetching.total_bytes},
        }

    def _vehicle(self, name: str, glance: Glance) -> Json:
        trail = self._recent.trails[name]
        at_s = lat = lon = None
        if trail.place:
            at_s, lat, lon = trail.place.at_s, trail.place.record.lat, trail.place.record.lon
        soc_pct, is_in_need = trail.sample.record.soc_pct if trail.sample else None, False
        if name in glance.reports:
            heard_s, report = glance.reports[name]
            reported_s, is_in_need = glance.wall_s(heard_s), report.need is not None
            if trail.sample is None or reported_s > trail.sample.at_s:
                soc_pct = report.soc_pct
            if report.lat is not None and (at_s is None or reported_s > at_s):
                at_s, lat, lon = reported_s, report.lat, report.lon
        place = {"lat": lat, "lon": lon, "placed_s": _whole(at_s)}
        return {"id": name, **place, "soc_pct": soc_pct, "is_in_need": is_in_need, **_guidance(trail)}

    def _station(self, site: StationSite, glance: Glance) -> Json:
        station, power = glance.stations[site.id], self._recent.trails[site.id].power
        status, lease, presence = station.status, station.lease, glance.presences.get(site.id)
        draw_kw = None
        if power and presence:
            known_s = power[-1].at_s if power[-1].record.charging else glance.wall_s(presence.heard_s)
            draw_kw = power[-1].record.draw_kw if glance.now.wall_s - known_s < STALE_DRAW_S else None
        heard_s, options = glance.adverts.get(site.id, (0.0, ()))
        prices = {(option.kind, option.price_per_kwh(glance.now.mono_s - heard_s)) for option in options}
        return {
            "id": site.id,
            "lat": site.lat,
            "lon": site.lon,
            "max_kw": site.max_kw,
            "draw_kw": draw_kw,
            "lease_kw": station.counted_kw,
            "floor_kw": station.floor_kw,
            "cap_kw": station.cap_kw,
            "is_closed": station.cap_kw == 0,
            "is_confirmed": _is_confirmed(station.counted_kw, station.cap_kw),
            "reason": station.reason if lease else None,
            "wanted_kw": status and status.wanted_kw,
            "points": status and sum(option.working for option in status.options),
            "free": status and sum(option.free for option in status.options),
            "prices_per_kwh": {kind: price for kind, price in prices if price is not None},
        }

    def _bookings(self, station: str, glance: Glance) -> Iterator[Json]:
        for at_s, _, booking in self._recent.trails[station].bookings.values():
            start_s = at_s + booking.start_in_s
            if glance.now.wall_s < (end_s := start_s + booking.duration_s) + LAPSED_BOOKING_S:
                yield {
                    "station": station,
                    "vehicle": booking.vehicle,
                    "point": booking.point,
                    "state": booking.state,
                    "start_s": round(start_s),
                    "end_s": round(end_s),
                    "power_kw": booking.power_kw,
                }

    def _feeders(self, stations: dict[str, Json], glance: Glance) -> Iterator[Json]:
        """Voltages are modelled. A station whose draw is unknown is taken at its lease."""
        for supply in self._setup.supplies:
            if flow := self._flows.get(supply.id):
                drawn: dict[int, float] = {}
                leased: dict[int, float] = {}
                for site in supply.sites:
                    assert site.bus is not None
                    draw_kw, lease_kw = stations[site.id]["draw_kw"], stations[site.id]["lease_kw"]
                    drawn[site.bus] = drawn.get(site.bus, 0.0) + (lease_kw if draw_kw is None else draw_kw)
                    leased[site.bus] = leased.get(site.bus, 0.0) + lease_kw
                now, worst = (flow.solve(glance.load_factors[supply.id], kw) for kw in (drawn, leased))
                yield {
                    "id": supply.id,
                    "voltage_pu": round(now.min_voltage_pu, 4),
                    "bus": now.min_voltage_bus,
                    "leased_voltage_pu": round(worst.min_voltage_pu, 4),
                    "limit_pu": flow.feeder.voltage_limit_pu,
                }


def unpacked(answer: Answer) -> bytes:
    """Raises ValueError for what is damaged or too large."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(answer.data, MAX_REPLY_BYTES)
    except zlib.error as error:
        raise ValueError(f"the answer is damaged: {error}") from None
    if not inflater.eof:
        raise ValueError("the answer is cut short, or too large")
    return data


def _is_confirmed(counted_kw: float, cap_kw: float | None) -> bool:
    return cap_kw is None or counted_kw <= cap_kw + 0.01


def _guidance(trail: Trail) -> Json:
    for at_s, _, record in reversed(trail.story):
        if isinstance(record, records.Guidance):
            told = {"advice": record.advice, "station": record.station, "decided_by": record.decided_by}
            return {"guidance": told | {"reason": record.reason, "at_s": round(at_s)}}
    return {"guidance": None}


def _answer(answer: Answer) -> Json:
    return {"at_s": round(answer.wall_s), "refusal": answer.refusal or None}


def _checks(answer: Answer) -> Json:
    try:
        found = [] if answer.refusal else msgspec.json.decode(unpacked(answer), type=list[Check])
    except (ValueError, msgspec.DecodeError) as error:
        return _answer(answer) | {"refusal": str(error), "found": []}
    return _answer(answer) | {"found": found}


def _flat(dated: Dated[records.Record]) -> Json:
    fields = msgspec.structs.asdict(dated.record)
    fields.pop("id_tag", None)  # It can pay for a charge.
    return {"at_s": round(dated.at_s), "by": dated.device, "kind": dated.record.kind, **fields}


def _whole(time_s: float | None) -> int | None:
    return None if time_s is None else round(time_s)
