"""Tells a run in the terminal as it happens. All but the verdict goes to standard error."""

import argparse
import json
import math
import signal
from collections.abc import Callable
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from hil.results.files import REPORT, Results
from hil.results.outcome import Watcher
from hil.results.wording import counted, verdict_words
from hil.scenario.stage import Stage
from hil.world.truth import Moment, clock_text

WATCH_SPEED = 15.0
MAX_VEHICLES_TOLD = 30
PLAIN_PROGRESS_STEPS = 10
_STYLES = {"guidance": "cyan", "charge": "green", "lease": "dim", "fault": "yellow", "trouble": "bold red"}


def add_run_options(parser: argparse.ArgumentParser, default_out: str) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"for the results (default: {default_out})")
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.add_argument("--quiet", action="store_true", help="tell nothing but the verdict")


def add_watch_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--watch",
        nargs="?",
        type=positive,
        const=WATCH_SPEED,
        metavar="SPEED",
        help=f"serve the live dashboard, and run at this many times real time (default {WATCH_SPEED:g})",
    )


def positive(text: str) -> float:
    try:
        if 0 < (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number above 0")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def tell(arguments: argparse.Namespace, carry_out: Callable[[Watcher], Results]) -> int:
    # So that a time-out or a closed terminal cleans up as Ctrl-C does.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    story = _Story(is_quiet=arguments.quiet)
    try:
        results = carry_out(story)
    finally:
        story.end()
    print(json.dumps(results.summary) if arguments.json else _verdict(results))
    return 0 if results.passed else 1


def _verdict(results: Results) -> str:
    summary = results.summary
    charges = counted(summary["charges_completed"], "charge")
    lines = [
        f"{summary['scenario']}: {verdict_words(results.checks).replace('failed', 'FAILED')}",
        f"  {charges}, {summary['energy_delivered_kwh']:.1f} kWh, "
        f"mean wait {summary['mean_wait_min']:.1f} min, {summary['stranded']} stranded",
        f"  {summary['limit_violations']} limit violations, {summary['records_lost']} records lost",
    ]
    if summary["min_voltage_pu"] is not None:
        lines[-1] += (
            f", lowest voltage {summary['min_voltage_pu']:.4f} pu ({summary['voltage_limit_pu']:g} allowed)"
        )
    if alarms := summary["alarms_by_name"]:
        lines.append("  alarms: " + ", ".join(f"{name} ({count})" for name, count in alarms.items()))
        if "plugin_failed" in alarms:
            failures = (it["text"] for it in results.tables()["events"] if it["alarm"] == "plugin_failed")
            lines.append(f"  {next(failures)}")
    if report := summary.get("last_report"):
        known = (f"{key} {'unknown' if value is None else value}" for key, value in report.items())
        lines.append(f"  last report in the store: {', '.join(known)}")
    lines += [f"  expected {failure}" for failure in results.failures]
    lines += [f"  skipped {cause}" for cause in results.skipped]
    lines += [] if results.passed else [f"  to repeat it: {summary['command']}"]
    return "\n".join([*lines, f"  report: {results.out / REPORT}"])


class _Story(Watcher):
    def __init__(self, *, is_quiet: bool) -> None:
        self._console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._is_quiet, self._tells_all, self._tenths_told = is_quiet, False, 0
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=is_quiet or not self._console.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=None)

    def begin(self, stage: Stage) -> None:
        self._tells_all = len(stage.vehicles) <= MAX_VEHICLES_TOLD
        if not self._is_quiet:
            size = f"vehicles {len(stage.vehicles):,}, stations {len(stage.stations)}, seed {stage.seed}"
            self._console.print(
                Text(f"{stage.name}: {size}", "bold"), Text(stage.scenario.description), sep="\n"
            )
        for note in stage.notes:
            self.notice(f"note: {note}")
        if not self._bar.disable:
            self._bar.start()

    def notice(self, text: str) -> None:
        self._console.print(Text(text, "yellow"))

    def moment(self, moment: Moment) -> None:
        if not self._is_quiet and (self._tells_all or moment.kind in ("fault", "trouble")):
            style = _STYLES.get(moment.kind, "")
            self._console.print(
                Text.assemble((clock_text(moment.time_s), "dim"), (f"  {moment.device} {moment.text}", style))
            )

    def progress(self, now_s: float, end_s: float) -> None:
        text = f"{clock_text(now_s)} of {clock_text(end_s)}" if now_s <= end_s else "collecting the records"
        if not self._bar.disable:
            self._bar.update(self._task, description=text, completed=now_s, total=end_s)
        elif not (self._is_quiet or self._tells_all) and now_s <= end_s:
            tenths = int(PLAIN_PROGRESS_STEPS * now_s / end_s)
            if tenths > self._tenths_told:
                self._tenths_told = tenths
                self._console.print(text)

    def end(self) -> None:
        if not self._bar.disable:
            self._bar.stop()
