import http.client
import json
import time
from contextlib import closing
from urllib.parse import urlsplit

from coordinator.store import Store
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
    """Gives each order at its time in the run."""

    def __init__(self):
        self.orders = [
            (50, {"order": "close", "device": "near"}),
            (50, {"order": "cap", "device": "far", "kw": 20}),
            (500, {"order": "checks", "device": "far"}),
            (500, {"order": "replay", "device": "van", "from_s": 0, "to_s": 1e11}),
            (500, {"order": "replay", "device": "near", "from_s": 0, "to_s": 1}),
            (1300, {"order": "mode", "device": "van", "mode": "observe"}),
        ]
        self.seen = None

    def notice(self, text):
        self._link = urlsplit(text.split()[-1])

    def progress(self, now_s, end_s):
        while self.orders and self.orders[0][0] <= now_s:
            assert self.fetch("/orders", json.dumps(self.orders.pop(0)[1])) == b"{}"
        if now_s >= 1400 and not self.seen:
            self.fetch("/orders", '{"order": "note", "text": "the end"}')
            self.seen = {
                name: json.loads(self.fetch(f"/api/devices/{name}")) for name in ("van", "near", "far")
            }
            self.replay_log = self.fetch("/api/devices/van/replay")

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
        assert len(list(store.records(OperatorActed))) == 7
        assert list(store.records(Alarm)) == []
    assert ("near", "cancelled", "the station is closed") in bookings
    assert max(draws_kw["near"]) == 0
    assert max(draws_kw["far"]) <= 20.01
    assert sum(kw > 19 for kw in draws_kw["far"]) >= 15

    seen = operator.seen
    assert all(each["version"] and each["data_kb"] is not None for each in seen.values())
    assert {check["name"] for check in seen["far"]["checks"]["found"]} >= {"clock", "disk"}
    assert "holds nothing" in seen["near"]["replay"]["refusal"]
    (tmp_path / "fetched.sqlite").write_bytes(operator.replay_log)
    for journal in (tmp_path / "fetched.sqlite", *(out / "journals").glob("*.sqlite")):
        result = replay(journal)
        assert (result.differences, result.events > 20) == (0, True)
