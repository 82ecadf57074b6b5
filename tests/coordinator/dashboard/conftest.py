import json
import time

import pytest

from coordinator.dashboard import monitor, webhook
from hil.benchmarks.watched_desk import WatchedDesk


class Operator(WatchedDesk):
    def get(self, path):
        status, body = self.meanwhile(lambda: self.fetch(path))
        assert status == 200, body
        return json.loads(body)

    def order(self, **fields):
        return self.meanwhile(lambda: self.fetch("/orders", json.dumps(fields).encode()))[0]

    def until(self, condition):
        deadline_s = time.monotonic() + 60
        while not (result := condition()):
            assert time.monotonic() < deadline_s
            self.meanwhile(lambda: time.sleep(0.01))
        return result

    def state(self):
        """From a look that began after all that has happened so far."""
        for _ in range(2):
            self.now_s += 0.1
            self.until(lambda: self.get("/api/state")["now_s"] == round(self.now().wall_s, 1))
        return self.get("/api/state")

    def standing(self):
        return {(alarm["name"], alarm["device"]) for alarm in self.state()["alarms"]}


@pytest.fixture
def new_operator(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "LOOK_INTERVAL_S", 0.02)
    monkeypatch.setattr(webhook, "RETRIES_S", (0.01, 0.01))
    made = []
    yield lambda vehicles=2, **settings: made.append(Operator(tmp_path, vehicles, **settings)) or made[-1]
    for each in made:
        each.close()


@pytest.fixture
def operator(new_operator):
    return new_operator()
