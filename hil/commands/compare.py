"""`roadwatt hil compare`."""

import argparse
import itertools
import json
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import track
from rich.table import Column, Table
from rich.text import Text

from hil.commands.story import count
from hil.scenario.policies import POLICIES, algorithms_of
from hil.scenario.source import builtin_names, load_scenario
from hil.scenario.stage import set_stage
from roadwatt.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.comparison.differences import Differences

BASELINES = "roadwatt,nearest-free,nearest-leased,nearest-fixed"
MAX_RUNS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=f"a TOML file, or: {', '.join(builtin_names())}")
    parser.add_argument(
        "--policies",
        default=BASELINES,
        metavar="A,B,...",
        help=f"of {', '.join(POLICIES)}, FILE.py and module:function (default: {BASELINES})",
    )
    parser.add_argument("--seeds", type=count, default=10, metavar="N", help="how many (default: 10)")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N")
    parser.add_argument("--jobs", type=count, default=len(os.sched_getaffinity(0)), metavar="N")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results (default: runs/NAME-compare)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    # SciPy is slow to import, and the other commands do without it.
    from hil.comparison.differences import differences
    from hil.comparison.report import PAGE_FILE, findings, write_page, write_seeds
    from hil.comparison.runs import simulate_all

    source, policies = load_scenario(arguments.scenario), _policies(arguments.policies)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    if (total := len(seeds) * len(policies)) > MAX_RUNS:
        raise InputError("--seeds", f"makes {total:,} runs, and the limit is {MAX_RUNS:,}")
    for policy in policies:
        set_stage(source, seeds[0], policy)  # So that a bad scenario is refused before any run.
    out = _folder(arguments.out or _default_folder(source.file.stem, policies, seeds))
    console, rows = Console(stderr=True), []
    runs = simulate_all(source, policies, seeds, arguments.jobs)
    for row in track(runs, "runs", total, console=console, disable=not console.is_terminal):
        rows.append(row)
        if not console.is_terminal and 10 * len(rows) // total > 10 * (len(rows) - 1) // total:
            console.print(f"{len(rows)} of {total} runs", highlight=False)
    found = differences(rows)
    words = [source.name, "--policies", ",".join(policies), "--seeds", str(len(seeds))]
    command = shlex.join(
        ["roadwatt", "hil", "compare", *words, *["--first-seed", str(seeds[0])] * bool(seeds[0])]
    )
    try:
        write_seeds(rows, out)
        write_page(f"{source.name}, on {len(seeds)} paired seeds", command, rows, found, out)
    except OSError as error:
        raise RunError(f"{out}: the results cannot be written: {error.strerror}") from None
    if arguments.json:
        figures = {name: {key: it._asdict() for key, it in each.items()} for name, each in found.items()}
        failures = {row.policy: row.plugin_failure for row in rows if row.plugin_failure}
        about = {"scenario": source.name, "seeds": len(seeds), "command": command}
        print(json.dumps({**about, "policies": figures, "plugin_failures": failures}))
    else:
        _print_table(found)
        print(*findings(rows, found), f"report: {out / PAGE_FILE}", sep="\n")
    return int(any(row.plugin_failure for row in rows))


def _policies(text: str) -> list[str]:
    if not (policies := [name.strip() for name in text.split(",") if name.strip()]):
        raise InputError("--policies", "names none")
    for name in policies:
        algorithms_of(name)
        if policies.count(name) > 1:
            raise InputError("--policies", f"names '{name}' twice")
    return policies


def _default_folder(name: str, policies: list[str], seeds: range) -> Path:
    """A comparison may have taken hours, so it is replaced only by one that repeats all its runs."""
    from hil.comparison.report import repeats_all

    folders = (Path("runs", f"{name}-compare" + f"-{n}" * (n > 1)) for n in itertools.count(1))
    return next(folder for folder in folders if repeats_all(folder, policies, seeds))


def _folder(out: Path) -> Path:
    """It replaces the files of an earlier comparison, and no others."""
    from hil.comparison.report import PAGE_FILE, SEEDS_FILE

    try:
        out.mkdir(parents=True, exist_ok=True)
        seeds_file = out / SEEDS_FILE
        is_ours = seeds_file.is_file() and seeds_file.read_bytes().startswith(b"policy,seed,mean_time")
    except OSError as error:
        raise InputError(out, f"cannot be used for the results: {error.strerror}") from None
    for name in (SEEDS_FILE, PAGE_FILE):
        if (out / name).exists() and not is_ours:
            raise InputError(
                out, f"holds '{name}', which no comparison made; choose another folder with --out"
            )
    return out


def _print_table(found: "Differences") -> None:
    from hil.comparison.report import TITLES, in_words

    table = Table("", *(Column(Text(name)) for name in found), box=None)
    for key, title in TITLES.items():
        cells = (in_words(each.get(key), is_first=not index) for index, each in enumerate(found.values()))
        table.add_row(title, *cells)
    Console(width=50 + 26 * len(found)).print(table)
