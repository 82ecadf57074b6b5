"""write one HTML page on the difference that coordination made, what happened, and what is missing"""

import argparse
from collections.abc import Mapping
from datetime import tzinfo
from pathlib import Path

import msgspec

from coordinator.trial.analysis.effects import FeederEffects, trial_effects
from coordinator.trial.analysis.figures import MODES, figures
from coordinator.trial.analysis.missing import missing_on
from coordinator.trial.analysis.trial import TrialLog
from coordinator.trial.files import opened_store, whole_file
from coordinator.trial.folder import TrialFolder
from coordinator.trial.report import trial_page
from coordinator.trial.setup.console import warn_of_unheard
from roadwatt.timezones import local_clock


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the page to write")
    parser.add_argument("--json", action="store_true", help="also print its figures as one JSON object")


def write_report(folder: Path, out: Path) -> tuple[TrialLog, list[FeederEffects]]:
    with opened_store(folder) as store, whole_file(out, b"<!doctype html") as file:
        trial = TrialLog(store)
        timezone = (
            TrialFolder(folder).timezone if TrialFolder(folder).config_files else _logged_timezone(trial)
        )
        effects = trial_effects(trial, timezone)
        text = trial_page(folder.resolve().name, trial, effects, timezone)
        file.write_text(text, encoding="utf-8", errors="replace")
    return trial, effects


def _logged_timezone(trial: TrialLog) -> tzinfo:
    """For a store that has been parted from its configs."""
    return local_clock(next((feeder.timezone for feeder in trial.feeders), "UTC")).zone


def run(arguments: argparse.Namespace) -> int:
    trial, effects = write_report(arguments.folder, arguments.out)
    warn_of_unheard(TrialFolder(arguments.folder), trial.devices)
    if arguments.json:
        by_mode: dict[str, dict[str, object]] = {
            mode: _rounded({f.key: f.value for topic in figures(trial, mode).values() for f in topic})
            for mode in MODES
        }
        by_mode["active"]["feeders"] = [_feeder(found, trial) for found in effects]
        print(msgspec.json.encode(by_mode).decode())
    else:
        print(arguments.out)
    return 0


def _feeder(found: FeederEffects, trial: TrialLog) -> dict[str, object]:
    return {
        "id": found.feeder.id,
        "effects": {key: _rounded(effect._asdict()) for key, effect in found.effects.items()},
        "days": [
            {"date": day.date, "mode": day.mode, "left_out": day.flaw, **_rounded(day.figures)}
            for day in found.days
        ],
        "missing": list(missing_on(found, trial)),
    }


def _rounded(values: Mapping[str, object]) -> dict[str, object]:
    return {key: round(value, 3) if isinstance(value, float) else value for key, value in values.items()}
