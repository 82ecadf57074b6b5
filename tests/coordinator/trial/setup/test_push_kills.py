"""An agent that is killed at any moment of a push starts again, on the old settings or on the new."""

import argparse
import os
import random

import pytest

from coordinator.trial.commands import push
from hil.street_map import street_map
from roadwatt.updates.state import read_state
from tests.coordinator.trial.setup.pushed_device import PushedCar

KILLS = 200


class Killed(BaseException):
    pass


class Killer:
    """Strikes just before or just after one of the agent's messages, or of its calls that change the disk."""

    def __init__(self, monkeypatch):
        self.steps_left, self.places = None, set()
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)
        for name in ("open", "fsync", "replace", "unlink", "mkdir", "rmdir"):
            monkeypatch.setattr(os, name, self._watched(name, getattr(os, name)))

    def step(self, place):
        if self.steps_left is not None:
            self.steps_left -= 1
            if self.steps_left <= 0:
                self.steps_left = None
                self.places.add(place)
                raise Killed
        return True

    def _watched(self, name, call):
        def watched(*arguments, **options):
            self.step(name)
            result = call(*arguments, **options)
            if name != "open":
                self.step(name)
            return result

        return watched


def cut_power(folder, rng):
    """What was not flushed may be cut short, or be zeros."""
    for path in [*folder.path.rglob(".*.part"), *folder.downloads.glob("*")]:
        data = path.read_bytes()
        kept = rng.randint(0, len(data))
        path.write_bytes(data[:kept] + bytes(rng.choice([0, len(data) - kept])))


@pytest.mark.long
def test_kills_at_random_moments_leave_a_working_agent(trial, monkeypatch):
    assert trial.run("enrol trial obu car-1 --vehicle tesla-model-3") == 0
    trial.edit("car-1", "stations = [", 'map = "town.map"\nstations = [')
    trial.edit("car-1", "[journal]", "[policy]\noffer_wait_s = 0\n\n[journal]")
    map_file, maps = (
        trial.config("car-1").with_name("town.map"),
        [street_map(2 + it, 2).to_bytes() for it in range(3)],
    )
    map_file.write_bytes(maps[0])
    car, rng = PushedCar(trial), random.Random(1)
    killer, phases, kills, good, wanted = Killer(monkeypatch), set(), 0, 0, 0
    car.on_message = lambda message: killer.step("message")

    def assert_works():
        """On one whole set of settings: the last that was taken, or the one that is being tried."""
        version = int(car.config.policy.offer_wait_s)
        assert version in (good, wanted)
        assert car.setup.road_map == maps[version % 3]

    while kills < KILLS:
        trial.edit("car-1", f"offer_wait_s = {wanted}\n", f"offer_wait_s = {wanted + 1}\n")
        wanted += 1
        map_file.write_bytes(maps[wanted % 3])
        is_bad = rng.random() < 0.25
        if is_bad:
            trial.edit("car-1", f"port = {trial.port}\n", "port = 1\n")
        assert push.run(argparse.Namespace(folder=trial.root, ids=["car-1"], all=False, first=False)) == 0
        while True:
            killer.steps_left = rng.randint(1, 60)
            try:
                car.run(130 if is_bad else 15)
            except Killed:
                kills += 1
                phases.add(read_state(car.folder).phase)
                cut_power(car.folder, rng)
                car.switch_off()
                car.boot(car.config_file)
                assert_works()
                car.switch_off()
            else:
                break
        killer.steps_left = None
        number, running = car.store.pushed()["car-1"].number, car.store.running()["car-1"]
        assert (running.number, car.is_on_broker) == (number, True)
        if running.phase == "refused":
            assert "ended 3 times" in running.detail
        else:
            assert running.phase in (("undone",) if is_bad else ("taken", "undone"))
        assert (number, running.phase) in [(it.number, it.outcome) for it in car.endings]
        good = wanted if running.phase == "taken" else good
        assert car.config.policy.offer_wait_s == good
        if is_bad:
            trial.edit("car-1", "port = 1\n", f"port = {trial.port}\n")
    assert phases >= {"fetching", "trying", "taken", "undone"}
    assert killer.places >= {"message", "open", "fsync", "replace", "unlink"}
    assert good > 0
