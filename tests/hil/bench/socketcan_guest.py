"""Runs inside the virtual machine: a stand-in controller and an OBU process, on the kernel's vcan0."""

import contextlib
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

from firmware_stubs.battery import BatteryController
from hil.bench.can_ends import InterfaceEnd
from obu_agent.input_config import CanConfig

CONFIG = """
id = "car"
car = { profile = "bmw-i3", battery_kwh = 30 }
can = { interface = "socketcan", channel = "vcan0" }
gps.port = "loop://"
journal.flush_interval_s = 0.2
policy.sample_interval_s = 1
"""


def logged_charge():
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect("journal.sqlite")) as journal:
        return journal.execute("SELECT max(json_extract(body, '$.soc_pct')) FROM records").fetchone()[0]


Path("config.toml").write_text(CONFIG)
obu = subprocess.Popen([sys.executable, "-m", "roadwatt", "obu", "run", "--config", "config.toml"])
with contextlib.ExitStack() as stack:
    bus, controller = (
        InterfaceEnd(CanConfig("socketcan", "vcan0"), 500_000, stack),
        BatteryController("bmw-i3"),
    )
    while obu.poll() is None and not (Path("journal.sqlite-wal").exists() and logged_charge()):
        bus.send(controller.frames(61.5, time.monotonic()))
        time.sleep(0.2)
obu.terminate()
print(f"the OBU ended with {obu.wait()} and logged {logged_charge()} %")
