"""`trial report` over 10 million records, beside reading them once and decoding nothing.

The store is that of a simulated morning, repeated day after day in the order in which it was uploaded.
"""

import sqlite3
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import msgspec

from coordinator.store import Store
from coordinator.trial.commands.report import write_report
from hil.benchmarks.figures import Figure, cpu_seconds, peak_memory_mb
from hil.results.outcome import Watcher
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import simulate
from roadwatt.messages import Entry, Span
from roadwatt.records import ClockHeard

RECORDS = 10_000_000
VEHICLES, MORNING_S, DAY_S = 100, 4 * 3600, 86_400


def fill(folder: Path, records: int) -> None:
    source = load_scenario("fleet-day")
    busy = {"count": VEHICLES, "depart_s": (0.0, 1800.0), "pause_s": (300.0, 3600.0), "soc_pct": (26.0, 50.0)}
    fleet = (msgspec.structs.replace(source.scenario.fleet[0], **busy),)
    scenario = msgspec.structs.replace(source.scenario, fleet=fleet, duration_s=MORNING_S)
    uploads: list[tuple[str, list[Entry]]] = []

    class Recorder(Store):
        def add(self, device: str, entries: list[Entry]) -> int:
            uploads.append((device, entries))
            return super().add(device, entries)

    simulate(set_stage(replace(source, scenario=scenario), seed=0), Watcher(), store=Recorder.open(None))
    # Without a flush for each upload, which would take most of an hour.
    Store.open(folder / "store.sqlite").close()
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        database.execute("PRAGMA synchronous = OFF")
        store = Store(database)
        for day in count():
            for device, entries in uploads:
                records -= store.add(device, [_on_day(entry, day) for entry in entries])
                if records <= 0:
                    return


def _on_day(entry: Entry, day: int) -> Entry:
    body = entry.body
    if entry.kind == ClockHeard.kind:
        heard = msgspec.json.decode(body, type=ClockHeard)
        body = msgspec.json.encode(msgspec.structs.replace(heard, boot=heard.boot ^ day)).decode()
    return Entry(entry.boot ^ day, entry.sequence, entry.mono_s, entry.wall_s + day * DAY_S, entry.kind, body)


def read_once(folder: Path) -> int:
    with closing(Store.read_only(folder / "store.sqlite")) as store:
        spans = ((boot.device, Span(boot.boot, 0, boot.last[0])) for boot in store.boots())
        return sum(1 for device, span in spans for _ in store.rows(device, span))


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(fill, folder, RECORDS).result()
        records, reading_s = cpu_seconds(lambda: read_once(folder))
        trial, report_s = cpu_seconds(lambda: write_report(folder, folder / "report.html"))
        yield Figure("in the store", records, "records", at_least=RECORDS)
        yield Figure("found", len(trial.trips), "trips", at_least=1)
        yield Figure("the report", report_s, "s", ("reading alone", reading_s), at_most=60)
        yield Figure("peak memory", peak_memory_mb(), "MB", at_most=1000)
        yield Figure("the store's file", (folder / "store.sqlite").stat().st_size / 1e6, "MB")
