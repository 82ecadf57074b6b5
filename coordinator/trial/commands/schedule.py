"""draw the days on which whole feeders observe, so that the report can compare them with the active ones"""

import argparse
import secrets
from datetime import date, datetime, timedelta

from coordinator.grid import SegmentSetup
from coordinator.trial.experiment import FILE, Experiment, overloads, write_experiment
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.rendering import writing
from coordinator.trial.setup.zones import TrialZone, read_zones
from roadwatt.config import convert, load_toml, suggest
from roadwatt.errors import InputError
from roadwatt.schedule import ModeSchedule, Seed, Weeks

MAX_NAMED = 5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--weeks", type=int, metavar="N", help="an even number; without it, show the schedule"
    )
    parser.add_argument("--start", metavar="YYYY-MM-DD", help="its first day (the next Monday)")
    parser.add_argument("--seed", type=int, metavar="N", help="it draws the days (a random one)")
    parser.add_argument(
        "--feeder",
        action="append",
        default=[],
        metavar="ID",
        help="only this feeder's stations; repeat for more",
    )
    parser.add_argument(
        "--accept-overload",
        action="store_true",
        help="even if unlimited chargers can overload a site or feeder",
    )
    parser.add_argument("--off", action="store_true", help="end the schedule")


def run(arguments: argparse.Namespace) -> int:
    folder = TrialFolder(arguments.folder)
    folder.authority()
    is_new = any(
        it is not None for it in (arguments.weeks, arguments.start, arguments.seed, *arguments.feeder)
    )
    if arguments.off and is_new:
        raise InputError("--off", "takes no other option")
    if not (arguments.off or is_new):
        file = folder.root / FILE
        print(
            _calendar(load_toml(file, Experiment)) if file.exists() else "There is no schedule; give --weeks."
        )
        return 0
    zones = read_zones(folder)
    segments = [segment for zone in zones for segment in zone.plan.segments]
    experiment = None if arguments.off else _drawn(arguments, folder, zones, segments)
    with writing(folder.root):
        changed = write_experiment(folder, experiment, segments)
    print(_calendar(experiment) if experiment else "The schedule has ended.")
    if changed:
        print(
            f"{len(changed)} bundles have changed. Send them all now, or the modes on a feeder will be mixed:"
        )
        print(f"  roadwatt trial push {folder.root} --all")
    return 0


def _drawn(
    arguments: argparse.Namespace, folder: TrialFolder, zones: list[TrialZone], segments: list[SegmentSetup]
) -> Experiment:
    if arguments.weeks is None:
        raise InputError("--weeks", "is needed for a new schedule")
    names = [segment.id for segment in segments if segment.model]
    for name in arguments.feeder:
        if name not in names:
            raise InputError("--feeder", f"there is no feeder '{name}'; {suggest(name, names)}")
    seed = secrets.randbelow(10**6) if arguments.seed is None else convert(arguments.seed, Seed, "--seed")
    weeks, start = convert(arguments.weeks, Weeks, "--weeks"), _start(arguments.start, folder)
    timezone = zones[0].config.timezone or "UTC"
    experiment = Experiment(ModeSchedule(start, weeks, seed, timezone), tuple(arguments.feeder))
    limits_kw = {name: it.limit_kw for z in zones for name, it in z.sites.items()}
    risks = [risk for it in segments if experiment.covers(it) for risk in overloads(it, limits_kw, folder)]
    if risks and not arguments.accept_overload:
        told = "; ".join(risks[:MAX_NAMED]) + f"; and {len(risks) - MAX_NAMED} more" * (
            len(risks) > MAX_NAMED
        )
        remedy = "If something else protects them, add --accept-overload"
        raise InputError(folder.root, f"on a day that observes, no charger is limited: {told}. {remedy}")
    return experiment


def _start(text: str | None, folder: TrialFolder) -> date:
    today = datetime.now(folder.timezone).date()
    try:
        start = date.fromisoformat(text) if text else today + timedelta(7 - today.weekday())
    except ValueError:
        raise InputError("--start", f"'{text}' is not a date such as 2026-06-01") from None
    if not 2020 <= start.year < 2200:
        raise InputError("--start", "must be in the years 2020 to 2199")
    return start


def _calendar(experiment: Experiment) -> str:
    schedule = experiment.schedule
    whom = f"The stations on {', '.join(experiment.feeders)}" if experiment.feeders else "All stations"
    lines = [
        f"{whom} and all vehicles switch at midnight in {schedule.timezone}. The seed is {schedule.seed}."
    ]
    days = list(schedule.days().items())
    lines.append("Week from   " + "".join(f"{day:%a}".ljust(9) for day, _ in days[:7]).rstrip())
    for first in range(0, len(days), 7):
        modes = "".join(f"{mode:9}" for _, mode in days[first : first + 7])
        lines.append(f"{days[first][0]}  {modes.rstrip()}")
    return "\n".join(lines)
