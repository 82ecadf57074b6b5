"""`roadwatt hil study`."""

import argparse
import json
import os
import sys
from functools import partial
from pathlib import Path

from hil.bench.folder import RunFolder
from hil.catalogue import Catalogue
from hil.commands.story import count
from hil.results.files import REPORT, SUMMARY, results_folder
from hil.runs import default_folder
from hil.studies import suite
from hil.sweep import in_parallel
from roadwatt.errors import InputError, RunError

STUDIES = Catalogue(suite, "study")
MIN_SEEDS, MAX_SEEDS = 2, 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help=", ".join(STUDIES.names))
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=count, metavar="N", help="how many (default: the study's own number)")
    parser.add_argument("--quick", action="store_true", help="a small size, which takes seconds")
    parser.add_argument("--jobs", type=count, metavar="N", help="processes (default: one for each core)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for the results (default: runs/study-NAME)")
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    name, is_quick = arguments.name, arguments.quick
    STUDIES.require(name)
    if arguments.seeds and not MIN_SEEDS <= arguments.seeds <= MAX_SEEDS:
        raise InputError("--seeds", f"must be from {MIN_SEEDS}, which an interval needs, to {MAX_SEEDS:,}")
    # SciPy is slow to import, and the other commands do without it.
    from hil.studies.report import StudyRun, as_page, as_summary, as_text

    study = STUDIES.load(name)
    size = study.QUICK if is_quick else study.FULL
    seeds = range(arguments.seed, arguments.seed + (arguments.seeds or size.seeds))
    # A quick study is done before more processes would have started.
    jobs = min(len(seeds), arguments.jobs or (1 if is_quick else len(os.sched_getaffinity(0))))
    out = arguments.out or default_folder(f"study-{name}{'-quick' * is_quick}", arguments.seed)
    with results_folder(out):
        RunFolder(out).remove()
        print(f"measuring on {len(seeds)} seeds", file=sys.stderr, flush=True)
        samples = []
        for sample in in_parallel(partial(study.measure, size), seeds, jobs):
            samples.append(sample)
            print(f"{len(samples)} of {len(seeds)} seeds", file=sys.stderr, flush=True)
        run = StudyRun(name, (study.__doc__ or "").strip(), seeds, is_quick, study.conclude(size, samples))
        summary = as_summary(run)
        try:
            (out / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
            (out / REPORT).write_text(as_page(run), encoding="utf-8")
        except OSError as error:
            raise RunError(f"{out}: the results cannot be written: {error.strerror}") from None
    print(json.dumps(summary) if arguments.json else f"{as_text(run)}\nreport: {out / REPORT}")
    return 0
