"""Judges a finished run and writes its files."""

import fcntl
import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coordinator.trial import TrialFolder
from hil.results.junit import junit_xml
from hil.results.outcome import Outcome
from hil.results.report import report_html
from hil.results.summary import summarise
from hil.results.verdict import Check, judge
from roadwatt.errors import InputError, RunError

SUMMARY, REPORT, JUNIT = "summary.json", "report.html", "junit.xml"


@dataclass(frozen=True)
class Results:
    """The results of one run: its summary, its checks and the folder that holds its files."""

    summary: dict[str, Any]
    checks: list[Check]
    out: Path

    @property
    def passed(self) -> bool:
        return bool(self.summary["passed"])

    @property
    def failures(self) -> list[str]:
        return [f"{check.name}: {check.failure}" for check in self.checks if check.failure]


@contextmanager
def results_folder(out: Path, check: Callable[[], object] | None = None) -> Iterator[None]:
    """Keeps other runs out of it. An earlier verdict must not outlive a run that breaks off.

    `check` may refuse the folder before anything in it is deleted.
    """
    with ExitStack() as stack:
        try:
            out.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(out, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            _lock(descriptor)
            _refuse_foreign_results(out)
            if check:
                check()
            for name in (REPORT, JUNIT, SUMMARY):
                (out / name).touch()
                (out / name).unlink()
        except BlockingIOError:
            raise InputError(out, "is in use by another run; choose another folder with --out") from None
        except FileExistsError:
            raise InputError(out, "is a file, and the results need a folder") from None
        except OSError as error:
            raise InputError(out, f"cannot be used for the results: {error.strerror}") from None
        yield


def _refuse_foreign_results(out: Path) -> None:
    if TrialFolder(out).roster.exists():
        raise InputError(out, "is a trial's folder; choose another folder with --out")
    # A run writes its summary first, and deletes it last.
    for name in (REPORT, JUNIT):
        if (out / name).exists() and not (out / SUMMARY).exists():
            raise InputError(out, f"holds '{name}', which no run made; choose another folder with --out")


def _lock(descriptor: int) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        pass  # NFS cannot lock a folder, which is no reason to refuse a run.


def write_results(outcome: Outcome, out: Path, command: str, extra: dict[str, Any] | None = None) -> Results:
    checks = judge(outcome)
    summary = summarise(outcome, checks, command) | (extra or {})
    try:
        (out / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        (out / JUNIT).write_bytes(junit_xml(outcome.stage.name, checks, command))
        (out / REPORT).write_text(report_html(outcome, checks, summary), encoding="utf-8", errors="replace")
    except OSError as error:
        raise RunError(f"{out}: the results cannot be written: {error.strerror}") from None
    return Results(summary, checks, out)
