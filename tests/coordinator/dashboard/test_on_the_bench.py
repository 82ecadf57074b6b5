import http.client
import json
import time
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from coordinator.store import Store
from hil.bench.postgres import find_postgres
from hil.replay import replay
from hil.results.outcome import Watcher
from hil.runs import Run
from hil.scenario.demo import watchable
from hil.scenario.source import load_scenario
from roadwatt.records import Alarm, BookingChanged, ModeChanged, OperatorActed, StationSample

SCENARIO = """
duration_s = 1500
faults = [{ kind = "kill", target = "coordinator", at_s = 400, for_s = 20 }]
stations = [
    { id = "near", x_km = 1, y_km = 1, chargers = [{ kw = 50 }] },
    { id = "far", x_km = 3, y_km = 1, chargers = [{ kw = 50 }] },
]

[[fleet]]
id = "van"
soc_pct = 20
battery_kwh = 60
depart_s = 0
start_spot = { x_km = 0, y_km = 0 }
"""


class Operator(Watcher):
    """Gives each order at its time in the run. The clock waits for the dashboard, which polls."""

    def __init__(self):
        self.orders = [
            (50, {"order": "close", "device": "near"}),
            (50, {"order": "cap", "device": "far", "kw": 20}),
            (500, {"order": "checks", "device": "far"}),
            (500, {"order": "replay", "device": "van", "from_s": 0, "to_s": 1e11}),
            (500, {"order": "replay", "device": "near", "from_s": 0, "to_s": 1}),
            (1300, {"order": "mode", "device": "van", "mode": "observe"}),
        ]
        self.seen = self.reset = None

    def notice(self, text):
        self._link = urlsplit(text.split()[-1])

    def progress(self, now_s, end_s):
        while self.orders and self.orders[0][0] <= now_s:
            assert self.fetch("/orders", json.dumps(self.orders.pop(0)[1])) == b"{}"
        if now_s >= 900 and not self.reset:
            (charger,) = self.awaits("/api/devices/near", lambda near: near["connectors"])["connectors"]
            order = {"order": "reset", "device": "near", "charger": charger}
            self.reset = json.loads(self.fetch("/orders", json.dumps(order)))["id"]
        if now_s >= 1400 and not self.seen:
            self.fetch("/orders", '{"order": "note", "text": "the end"}')
            self.awaits("/api/devices/near", lambda near: any(it["at_s"] for it in near["charger_orders"]))
            self.seen = {
                name: json.loads(self.fetch(f"/api/devices/{name}")) for name in ("van", "near", "far")
            }
            self.replay_log = self.fetch("/api/devices/van/replay")

    def awaits(self, path, condition):
        end_s = time.monotonic() + 60
        while not condition(shown := json.loads(self.fetch(path))):
            assert time.monotonic() < end_s, json.dumps(shown)
            time.sleep(0.1)
        return shown

    def fetch(self, path, body=None):
        for _ in range(600):
            with closing(http.client.HTTPConnection(self._link.netloc, timeout=60)) as connection:
                try:
                    headers = {"Authorization": f"Bearer {self._link.fragment}"}
                    connection.request("POST" if body else "GET", path, body, headers)
                    return connection.getresponse().read()
                except ConnectionRefusedError:
                    time.sleep(0.05)
        raise TimeoutError


ZONES = """
duration_s = 600
zones = [{ id = "west", standby = true }, { id = "east" }]
stations = [
    { id = "mill", zone = "west", x_km = 1, y_km = 1, chargers = [{ kw = 50 }] },
    { id = "harbour", zone = "east", x_km = 5, y_km = 1, chargers = [{ kw = 50 }] },
]
fleet = [{ id = "van", start_at = "harbour", soc_pct = 20, battery_kwh = 60, depart_s = 0 }]
faults = [
    { kind = "kill", target = "coordinator-west", at_s = 100, for_s = 60 },
    { kind = "store_outage", at_s = 350, for_s = 60 },
]
"""


class ZonesOperator(Operator):
    """From the kill on, its dashboard is that of a standby. The bench's clock waits for each sight."""

    def __init__(self):
        self.steps = [(250, self.watch_and_order), (380, self.miss_the_store), (560, self.see_it_done)]

    def progress(self, now_s, end_s):
        if self.steps and self.steps[0][0] <= now_s:
            self.steps.pop(0)[1]()

    def sees(self, items, name, **wanted):
        wanted = {"id": name, **wanted}.items()
        return self.awaits("/api/state", lambda state: any(item.items() >= wanted for item in state[items]))

    def watch_and_order(self):
        self.sees("zones", "bench-west", is_stale=False, is_held_here=False, has_standby=True)
        self.sees("vehicles", "van", zone="bench-east")
        assert self.fetch("/orders", '{"order": "checks", "device": "van"}') == b"{}"
        assert self.fetch("/orders", '{"order": "cap", "device": "harbour", "kw": 20}') == b"{}"
        self.sees("stations", "harbour", reason="the operator has capped it")

    def miss_the_store(self):
        assert self.sees("zones", "bench-east", is_stale=True, has_standby=None)["store_failure"]

    def see_it_done(self):
        self.sees("stations", "harbour", cap_kw=20, is_confirmed=True)
        self.sees("devices", "van", request=None)
        assert self.awaits("/api/devices/van", lambda van: van["checks"])["checks"]["found"]


@pytest.mark.system
def test_a_standbys_dashboard_on_postgresql_shows_and_orders_another_zone(tmp_path):
    if not find_postgres():
        pytest.skip("needs PostgreSQL")
    (tmp_path / "scenario.toml").write_text(ZONES)
    (tmp_path / "rig.toml").write_text('broker.use = "embedded"\nstore.use = "postgres"')
    source, operator = watchable(load_scenario(str(tmp_path / "scenario.toml"))), ZonesOperator()
    run = Run(source, tmp_path / "out", rig_file=tmp_path / "rig.toml", has_dashboard=True)
    results = run.carry_out(operator)
    assert (results.passed, operator.steps) == (True, []), results.failures
    for journal in (tmp_path / "out/journals").glob("*.sqlite"):
        assert replay(journal).differences == 0, journal


@pytest.mark.long
def test_orders_reach_real_agents_outlast_a_kill_and_replay(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    source, out, operator = (
        watchable(load_scenario(str(tmp_path / "scenario.toml"))),
        tmp_path / "out",
        Operator(),
    )
    results = Run(source, out, has_dashboard=True).carry_out(operator)
    assert results.passed, results.failures

    with closing(Store.read_only(out / "store.sqlite")) as store:
        bookings = [(station, each.state, each.reason) for station, _, each in store.records(BookingChanged)]
        draws_kw = {"near": [], "far": []}
        for station, _, sample in store.records(StationSample):
            draws_kw[station].append(sample.draw_kw or 0.0)
        assert [device for device, *_ in store.records(ModeChanged)] == ["van"]
        assert len(list(store.records(OperatorActed))) == 9
        assert list(store.records(Alarm)) == []
    assert ("near", "cancelled", "the station is closed") in bookings
    assert max(draws_kw["near"]) == 0
    assert max(draws_kw["far"]) <= 20.01
    assert sum(kw > 19 for kw in draws_kw["far"]) >= 15

    seen = operator.seen
    assert all(each["version"] and each["data_kb"] is not None for each in seen.values())
    assert {check["name"] for check in seen["far"]["checks"]["found"]} >= {"clock", "disk"}
    assert [(it["id"], it["outcome"]) for it in seen["near"]["charger_orders"]] == [
        (operator.reset, "accepted")
    ]
    assert "holds nothing" in seen["near"]["replay"]["refusal"]
    (tmp_path / "fetched.sqlite").write_bytes(operator.replay_log)
    for journal in (tmp_path / "fetched.sqlite", *(out / "journals").glob("*.sqlite")):
        result = replay(journal)
        assert (result.differences, result.events > 20) == (0, True)
