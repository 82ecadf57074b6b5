"""The report of a field trial."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from coordinator.html.page import Html, page, section, table, tag, tiles
from coordinator.trial.analysis.clocks import local_text
from coordinator.trial.analysis.effects import FeederEffects
from coordinator.trial.analysis.figures import MODES, delivered_and_supplied_kwh, figures, peak_of
from coordinator.trial.analysis.rows import Gap
from coordinator.trial.analysis.trial import TrialLog
from coordinator.trial.answer import answer
from coordinator.trial.power_chart import power_chart

MAX_ROWS = 500
CHARTED_STATIONS = 8
UNKNOWN = "not known"

GAPS = {
    "link": "no link; its records waited",
    "off": "not running",
    "no_position": "no position",
    "no_soc": "no state of charge",
    "records_dropped": "records dropped by the device",
    "records_missing": "records missing",
}
BEGINNINGS = {
    "start": "one that had just started",
    "takeover": "a standby",
    "regained": "one that had lost it",
}


def trial_page(name: str, trial: TrialLog, effects: Sequence[FeederEffects], timezone: tzinfo) -> str:
    return page(
        f"Trial {name}",
        tag("h1", f"Trial {name}"),
        answer(effects, trial),
        *_overview(trial, timezone),
        *_comparison(trial),
        *_zones(trial, timezone),
        _stations(trial, timezone),
        *_curtailments(trial, timezone),
        _vehicles(trial),
        _completeness(trial, timezone),
        _gaps(trial, timezone),
        _alarms(trial),
        _operator(trial, timezone),
    )


def _overview(trial: TrialLog, timezone: tzinfo) -> Iterator[Html]:
    devices = [log.summary for log in trial.devices.values()]
    first_s = min((device.first_utc for device in devices if device.first_utc), default=None)
    last_s = max((device.last_utc for device in devices if device.last_utc), default=None)
    stored, lacking = sum(d.records for d in devices), sum(d.records_lacking for d in devices)
    span = f"From {_time(first_s, timezone)} to {_time(last_s, timezone)}. Times are in {timezone}."
    yield tag("p", span if first_s else "No record is dated yet.")
    counts = {"Vehicles": len(trial.vehicles), "Stations": len(trial.stations), "Records": stored}
    counts |= {"Records lacking": lacking, "Gaps": len(trial.gaps)}
    yield tiles((label, f"{count:,}") for label, count in counts.items())
    yield tag(
        "p",
        "In observe mode a device decides and logs, but shows no guidance and limits no charger. Each event"
        " counts under the mode of its device when it began. The two modes cover different days, so set"
        " totals against the hours in each. A figure is measured (by a sensor, meter or clock), logged"
        " (an agent's decision or a driver's answer) or modelled (predicted, or inferred by a rule).",
    )


def _comparison(trial: TrialLog) -> Iterator[Html]:
    observed, active = (figures(trial, mode) for mode in MODES)
    for topic in observed:
        rows = [
            (before.label, _number(before.value), _number(after.value), before.basis)
            for before, after in zip(observed[topic], active[topic], strict=True)
        ]
        yield tag("div", section(topic, table(("", "Observe", "Active", "Basis"), rows)), class_="beside")


def _zones(trial: TrialLog, timezone: tzinfo) -> Iterator[Html]:
    """One zone that has had one holder needs no word."""
    if len(zones := trial.zones) < 2 and len(trial.leadership) < 2:
        return
    zone_of = {name: log.summary.zone for name, log in trial.devices.items()}
    stations = Counter(zone_of[name] for name in trial.stations)
    charges = Counter(zone_of[charge.station] for charge in trial.charges)
    entered, left = Counter(h.to_zone for h in trial.handovers), Counter(h.from_zone for h in trial.handovers)
    rows = []
    for zone in zones:
        periods = [period for period in trial.leadership if period.zone == zone]
        takeovers = sum(period.began == "takeover" for period in periods)
        unheld_min = sum(period.unheld_before_s or 0.0 for period in periods) / 60
        held = (takeovers, unheld_min) if periods else (None, None)
        counts = stations[zone], charges[zone], entered[zone], left[zone], *held
        coordinators = ", ".join(name for name in trial.coordinators if zone_of[name] == zone)
        rows.append((zone, coordinators or UNKNOWN, *map(_number, counts)))
    counted = "Stations", "Charges", "Vehicles in", "Vehicles out", "Takeovers", "No holder, min"
    changes = [
        (
            _time(each.start_utc, timezone),
            each.zone or UNKNOWN,
            BEGINNINGS[each.began],
            _number(each.unheld_before_s),
        )
        for each in sorted(trial.leadership, key=lambda period: -period.start_utc)
    ]
    yield section(
        "Zones",
        tag(
            "p",
            "Logged. A zone counts as without a holder from one holder's last lease until the next takes it,"
            " which is up to a renewal too long. Leases that were granted before run on to their end.",
        ),
        *_some(("Zone", "Coordinator", *counted), rows),
        *_some(("Taken, latest first", "Zone", "By", "No holder before, s"), changes),
    )


def _stations(trial: TrialLog, timezone: tzinfo) -> Html:
    rows, has_zones = [], len(trial.zones) > 1
    for name, station in trial.stations.items():
        for mode in MODES:
            peak = peak_of(station.minutes, mode)
            charges = [charge for charge in station.charges if charge.context.mode == mode]
            if peak or charges:
                energy_kwh, _ = delivered_and_supplied_kwh(charges)
                zone = [trial.devices[name].summary.zone or UNKNOWN] * has_zones
                rows.append(
                    (name, *zone, mode, *map(_number, (len(charges), energy_kwh, *(peak or [None] * 3))))
                )
    counted = "Charges", "kWh", "Peak kW", "Lease then, kW", "Minutes above lease"
    headings = "Station", *["Zone"] * has_zones, "Mode", *counted
    busiest = sorted(trial.stations.items(), key=lambda item: -len(item[1].charges))[:CHARTED_STATIONS]
    return section(
        "Power against lease",
        tag(
            "p",
            "Measured by the chargers. In observe mode the lease is not enforced. Power from sellers, trucks"
            " and the sun comes on top of it. The charts show the busiest stations, with the peak of each"
            f" {trial.bucket_s / 60:g} min and the lease in that minute.",
        ),
        *_some(headings, rows),
        *(part for name, station in busiest for part in power_chart(name, station, trial.bucket_s, timezone)),
    )


def _curtailments(trial: TrialLog, timezone: tzinfo) -> Iterator[Html]:
    rows = []
    for each in reversed(trial.curtailments):
        delivered = each.highest_kw, each.mean_kw, each.complied_after_s, each.over_s, each.unknown_s
        rows.append(
            (
                _time(each.start_utc, timezone),
                _time(each.end_utc, timezone) if each.end_utc else "open",
                each.cap or each.cause,
                f"{each.scope} {each.station or each.feeder or each.zone}",
                *map(_number, (each.asked_kw, *delivered)),
            )
        )
    measured = "Highest kW", "Mean kW", "Complied after, s", "Over, s", "Not known, s"
    if rows:
        yield section(
            "Curtailment: asked against delivered",
            tag(
                "p",
                "Measured by the chargers, less what the site exported, and summed over the stations of a"
                " feeder or a zone. Readings come some seconds late. A dash is a figure that is not known,"
                " or a limit that was never seen to be met.",
            ),
            *_some(("From, latest first", "To", "Cause", "On", "Asked kW", *measured), rows),
        )


def _vehicles(trial: TrialLog) -> Html:
    charges = Counter(charge.vehicle for charge in trial.charges)
    rows = []
    for name, vehicle in trial.vehicles.items():
        trips, shown = vehicle.trips.found, [a for a in vehicle.advice if a.shown and a.advice == "go"]
        driven = len(trips), sum(trip.distance_km for trip in trips)
        guided = len(shown), sum(a.accepted is True for a in shown), sum(a.followed for a in shown)
        rows.append((name, *map(_number, (*driven, *guided, charges[name], len(vehicle.handovers)))))
    headings = "Vehicle", "Trips", "km", "Guidance shown", "Accepted", "Followed", "Charges", "Handovers"
    shown_columns = len(headings) - (len(trial.zones) < 2)
    return section("Vehicles", *_some(headings[:shown_columns], [row[:shown_columns] for row in rows]))


def _completeness(trial: TrialLog, timezone: tzinfo) -> Html:
    rows = []
    for log in sorted(trial.devices.values(), key=lambda log: -log.summary.records_lacking):
        device, context = log.summary, log.summary.context
        usable, expected = device.records - device.records_unreadable, device.records + device.records_lacking
        # Rounded down, so that 100 means all.
        share = f"{1000 * usable // expected / 10:g} %" if expected else UNKNOWN
        outages = [gap for gap in log.gaps if gap.kind == "link"]
        counts = device.records, device.records_lacking, len(log.gaps), sum(map(_minutes, outages))
        versions = f"{context.software} {context.config[:8]}"
        rows.append(
            (log.id, share, *map(_number, counts), _time(device.last_utc, timezone), context.clock, versions)
        )
    headings = "Device", "Complete", "Records", "Lacking", "Gaps", "No link, min", "Last record", "Clock"
    return section(
        "Completeness",
        tag(
            "p",
            "Measured: each boot numbers its records, so a lacking one shows. What a device has logged since"
            " its last record here cannot be seen.",
        ),
        *_some((*headings, "Software, config"), rows),
    )


def _gaps(trial: TrialLog, timezone: tzinfo) -> Html:
    gravest = sorted(trial.gaps, key=lambda gap: (-gap.records, -_minutes(gap)))
    rows = [
        (
            gap.device,
            GAPS[gap.kind],
            _time(gap.start_utc, timezone),
            _time(gap.end_utc, timezone),
            _number(gap.records),
        )
        for gap in gravest[:MAX_ROWS]
    ]
    return section(
        "Gaps",
        tag(
            "p",
            "The gravest first. A link counts as down from the first upload that got no answer to the next"
            " word from the coordinator, so both ends can be some minutes late.",
        ),
        *_some(("Device", "Gap", "From", "To", "Records lacking"), rows, len(gravest)),
    )


def _alarms(trial: TrialLog) -> Html:
    rows = [
        (log.id, name, *(_number(log.alarms[name, mode]) for mode in MODES))
        for log in trial.devices.values()
        for name in sorted({name for name, _ in log.alarms})
    ]
    return section("Alarms", *_some(("Raised by", "Alarm", "Observe", "Active"), rows))


def _operator(trial: TrialLog, timezone: tzinfo) -> Html:
    steps = sorted(trial.operator_steps(), key=lambda step: -step.time_utc)
    headings = "When, latest first", "What", "Device", "Text", "By", "Coordinator"
    shown = len(headings) - (len(trial.coordinators) < 2)
    rows = [
        (
            _time(s.time_utc, timezone),
            s.action,
            s.device or "",
            s.text or "",
            s.author or "",
            s.coordinator or "",
        )[:shown]
        for s in steps
    ]
    return section("Notes and orders", *_some(headings[:shown], rows))


def _some(headings: tuple[str, ...], rows: Sequence[Sequence[str]], total: int = 0) -> Iterator[Html]:
    yield table(headings, rows[:MAX_ROWS]) if rows else tag("p", "None.")
    if (total := total or len(rows)) > MAX_ROWS:
        yield tag("p", f"These are {MAX_ROWS} of {total:,} rows. The CSV export holds everything.")


def _minutes(gap: Gap) -> float:
    return 0.0 if gap.start_utc is None or gap.end_utc is None else (gap.end_utc - gap.start_utc) / 60


def _time(time_s: float | None, timezone: tzinfo) -> str:
    return local_text(time_s, timezone) or UNKNOWN


def _number(value: float | None) -> str:
    if value is None:
        return "\N{EN DASH}"
    return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"
