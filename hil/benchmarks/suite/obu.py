"""An enrolled OBU, planning a trip with its page open, while 4,000 frames a second arrive over slcan."""

import http.client
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from hil.bench.broker import find_mosquitto
from hil.bench.rig import LOOPBACK
from hil.benchmarks.figures import Figure
from hil.benchmarks.obu_bundle import ObuBundle
from hil.benchmarks.obu_day import written_mb
from hil.benchmarks.obu_rig import PATIENCE_S, BusRig
from hil.benchmarks.tls_broker import LOG_FILE, start_tls_broker
from hil.street_map import street_map
from roadwatt.errors import RunError

PACED_S = 20
PAGE_POLL_S = 2
# So low that the OBU does not wait for an offer, which leaves the time to guidance its own.
SOC_PCT = 4.0
STOCK_READER = (
    "import can, sys\nfor _ in can.Bus(sys.argv[1], 'slcan', bitrate=500000, sleep_after_open=0): pass"
)


def run() -> Iterator[Figure]:
    roads = street_map(30, 30)
    with ExitStack() as stack:
        stock = BusRig(stack, roads.position(0), SOC_PCT)
        began_s = time.monotonic()
        stock.start([sys.executable, "-c", STOCK_READER, stock.can.address])
        stock_start_s, stock_start_cpu_s = time.monotonic() - began_s, stock.cpu_s()
        stock_pct, stock_mb = stock.send_paced(PACED_S / 4), stock.peak_memory_mb()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rig = BusRig(stack, roads.position(0), SOC_PCT)
        bundle = ObuBundle(folder, roads, rig, stack)
        port, config = bundle.page_port, bundle.config
        if mosquitto := find_mosquitto():
            start_tls_broker(mosquitto, bundle.authority, bundle.broker_port, folder, stack)
        began_s = time.monotonic()
        rig.start([sys.executable, "-m", "roadwatt", "obu", "run", "--config", str(config)])
        _await_guidance(rig, port, "nearest station")
        opening = "python-can opens the bus"
        yield Figure("from start to guidance", time.monotonic() - began_s, "s", (opening, stock_start_s))
        yield Figure("from start to guidance, CPU", rig.cpu_s(), "s", (opening, stock_start_cpu_s))
        _ask(port, "/controls", {"wishes": {"destination": roads.position(roads.node_count - 1)}})
        _await_guidance(rig, port, "way to the destination")
        cpu_s = rig.cpu_s()
        if not _ask(port, "/places", {"text": "street 1234"})["places"]:
            raise RunError("the OBU did not find a street of its map")
        yield Figure("a search by name, CPU", rig.cpu_s() - cpu_s, "s")
        _ask(port, "/map", {**roads.position(roads.node_count // 2)._asdict(), "km": 60})
        began_s, cpu_s = time.monotonic(), rig.cpu_s()
        for _ in range(PACED_S // PAGE_POLL_S):
            rig.send_paced(PAGE_POLL_S)
            _ask(port, "/state")
        cpu_pct = 100 * (rig.cpu_s() - cpu_s) / PACED_S
        yield Figure("share of a core", cpu_pct, "%", ("stock python-can", stock_pct), at_most=10)
        yield Figure("growth over a million frames", rig.send_at_once(1_000_000), "MB", at_most=1)
        yield Figure("peak memory", rig.peak_memory_mb(), "MB", ("stock python-can", stock_mb), at_most=45)
        yield Figure("of that, Python and the libraries alone", _libraries_mb(), "MB")
        yield Figure("of that, not pages of shared libraries", rig.own_memory_mb(), "MB")
        if mosquitto and " as car " not in (folder / LOG_FILE).read_text():
            raise RunError("the OBU never reached its broker, so its memory lacks the TLS connection")
    with tempfile.TemporaryDirectory() as day:
        yield Figure("written in a day with 2 h of driving", written_mb(Path(day)), "MB", at_most=20)


def _libraries_mb() -> float:
    script = Path(__file__).parents[1] / "obu_libraries.py"
    return float(subprocess.check_output([sys.executable, "-P", script]))


def _await_guidance(rig: BusRig, port: int, reason: str) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        rig.send_paced(0.05)
        if (guidance := _ask(port, "/state")["guidance"]) and reason in guidance["reason"]:
            return
    raise RunError(f"the OBU gave no guidance of the {reason}")


def _ask(port: int, route: str, controls: object = None) -> Any:
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=PATIENCE_S)) as connection:
        method, body = ("POST", json.dumps(controls)) if controls else ("GET", None)
        connection.request(method, route, body, {"Content-Type": "application/json"})
        return json.load(connection.getresponse())
