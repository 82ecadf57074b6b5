import asyncio
import contextlib
import threading
from functools import partial

import pytest

from roadwatt.runtime import inbox as module
from roadwatt.runtime.inbox import MAX_OVERTAKES, MAX_QUEUED, MAX_QUEUED_PER_SENDER, Inbox, Lane, lane_of
from roadwatt.trust.roster import MAX_BYTES
from roadwatt.trust.roster_exchange import PART_BYTES


class CoordinatorRig:
    def __init__(self, loop):
        self.loop, self.inbox, self.done = loop, Inbox(loop), []

    def put(self, role, sender, what=None, size_bytes=100):
        task = partial(self.done.append, sender if what is None else what)
        self.inbox.put(task, lane_of(role), sender, size_bytes)

    def work_off(self):
        while self.inbox.is_busy:
            self.loop.run_until_complete(asyncio.sleep(0))
        return self.done


@pytest.fixture
def rig():
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        yield CoordinatorRig(loop)


def test_in_a_flood_of_vehicles_the_grid_has_room_and_goes_first(rig):
    for number in range(MAX_QUEUED + 7):
        rig.put("obu", f"car-{number}")
    rig.put(None, "stranger")
    rig.put("rsu", "relay")
    rig.put("station", "depot")
    rig.put("feeder", "feeder")
    rig.inbox.put(lambda: rig.done.append("reading"))
    assert rig.work_off()[:4] == ["reading", "depot", "feeder", "car-0"]
    assert len(rig.done) == MAX_QUEUED + 3
    assert rig.inbox.dropped == dict.fromkeys(Lane, 0) | {Lane.CROWD: 9}
    rig.put("obu", "after")
    assert rig.work_off()[-1] == "after"


def test_a_flooding_station_loses_only_its_own_and_starves_nobody(rig):
    for number in range(2 * MAX_QUEUED_PER_SENDER):
        rig.put("station", "loud", number)
    rig.put("station", "quiet")
    rig.put("obu", "car")
    done = rig.work_off()
    assert (done.index("quiet"), done.index("car")) == (1, MAX_OVERTAKES)
    assert [what for what in done if isinstance(what, int)] == list(range(MAX_QUEUED_PER_SENDER))


def test_large_messages_are_bounded_by_their_bytes(rig):
    for _ in range(2):
        for number in range(50):
            for _ in range(10):
                rig.put("obu", f"car-{number}", size_bytes=250_000)
        assert (rig.work_off().count("car-0"), len(rig.done)) == (4, 128)
        rig.done.clear()


def test_the_largest_roster_has_room(rig):
    parts = MAX_BYTES // PART_BYTES
    for _ in range(parts):
        rig.put("coordinator", "coordinator", size_bytes=PART_BYTES + 200)
    assert len(rig.work_off()) == parts


def test_timers_fire_amid_a_backlog(rig, monkeypatch):
    monkeypatch.setattr(module, "SLICE_S", 0)
    rig.inbox.put(lambda: rig.loop.call_later(0, rig.done.append, "timer"))
    for number in range(100):
        rig.put("obu", f"car-{number}")
    assert rig.work_off().index("timer") < 3


def test_a_task_that_raises_does_not_stop_the_rest(rig):
    faults = []
    rig.loop.set_exception_handler(lambda _, context: faults.append(context["exception"]))
    rig.inbox.put(lambda: 1 / 0)
    rig.put("obu", "car")
    assert (rig.work_off(), len(faults)) == (["car"], 1)


def test_nothing_is_lost_or_reordered_between_threads(rig):
    def feed(sender):
        for number in range(MAX_QUEUED_PER_SENDER):
            rig.put("obu", sender, (sender, number))

    threads = [threading.Thread(target=feed, args=(sender,)) for sender in "abc"]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        rig.work_off()
    for sender in "abc":
        assert [n for who, n in rig.work_off() if who == sender] == list(range(MAX_QUEUED_PER_SENDER))
