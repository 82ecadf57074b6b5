"""The dashboard of 1,000 vehicles, and a lease's renewal while four clients fetch without pause."""

import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from hil.benchmarks.figures import Figure, cpu_seconds
from hil.rigs.dashboard import DashboardRig

VEHICLES, CLIENTS, RENEWALS = 1000, 4, 200
GAP_S, WATCHED_S = 0.02, 10


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, closing(DashboardRig(Path(folder), VEHICLES)) as rig:
        rig.drive_about(seed=0)
        rig.meanwhile(lambda: _watch(rig, 2))
        size, cpu_s = cpu_seconds(lambda: rig.meanwhile(lambda: _watch(rig, WATCHED_S)))
        yield Figure("one open page: CPU", 100 * cpu_s / WATCHED_S, "%")
        yield Figure("one open page: data", size / 1000, "kB/s")
        alone, beside = (rig.meanwhile(partial(_renewals_ms, rig, n)) for n in (0, CLIENTS))
        for name, of, most in (("median", statistics.median, None), ("worst", max, 1000)):
            yield Figure(
                f"renewal, real time: {name}", of(beside), "ms", ("unwatched", of(alone)), at_most=most
            )


def _watch(rig: DashboardRig, seconds: int) -> int:
    size = 0
    for _ in range(seconds):
        time.sleep(1)
        size = len(rig.fetch("/api/state", encoding="gzip")[1])
    return size


def _renewals_ms(rig: DashboardRig, clients: int) -> list[float]:
    """From a status's arrival at the loop to its lease being stored and sent."""
    is_over, is_renewed, times_ms = threading.Event(), threading.Semaphore(0), []

    def fetch() -> None:
        while not is_over.is_set():
            rig.fetch("/api/state")

    def renew() -> None:
        rig.status("east", wanted_kw=150)
        is_renewed.release()

    with ThreadPoolExecutor(CLIENTS) as pool:
        fetching = [pool.submit(fetch) for _ in range(clients)]
        for _ in range(RENEWALS):
            time.sleep(GAP_S)
            start_s = time.perf_counter()
            rig.on_loop(renew)
            is_renewed.acquire()
            times_ms.append(1000 * (time.perf_counter() - start_s))
        is_over.set()
    for client in fetching:
        client.result()
    return times_ms
