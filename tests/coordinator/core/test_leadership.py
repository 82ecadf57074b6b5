"""A coordinator and its standby, on a store with locks."""

import pytest

from coordinator.role import COORDINATOR_ROLE
from coordinator.store import Store
from coordinator.store.writer import CAP, StoreWriter
from hil.sim.store import Connection, StoreServer
from roadwatt.agent_config import AgentConfig
from roadwatt.core import LinkUp, Now, Received
from roadwatt.envelope import unseal
from roadwatt.journal.opening import journal_database
from roadwatt.journal.writer import Journal
from roadwatt.messages import Lease, Stamp, StationStatus, StatusWanted, ZoneLeft
from roadwatt.node import Node
from roadwatt.records import LeadershipChanged
from tests.coordinator.core.rigs import CoordinatorRig, capped


@pytest.fixture
def server():
    server = StoreServer(Store.open(None))
    yield server
    server.store.close()


@pytest.fixture
def pair(server):
    desks = CoordinatorRig(capped()), CoordinatorRig(capped())
    for boots, rig in enumerate(desks, start=1):
        rig.close()
        rig.store, rig.records = Connection(server), []
        for _ in range(boots):  # so that their holders differ
            rig.boot()
        rig.records = rig.records[-1:]
    return desks


def tenures(rig):
    return [record.state for record in rig.logged(LeadershipChanged)]


def test_a_standby_grants_nothing_and_raises_no_alarm(pair):
    _, standby = pair
    standby.status("west", 80)
    standby.wait(600)
    assert (standby.sent, standby.alarms(), tenures(standby)) == ([], [], ["standby"])


def test_a_standby_takes_over_with_the_stored_leases(pair, server):
    active, standby = pair
    active.status("west", 80)
    server.holders.clear()
    standby.wait(5)
    standby.status("east", 150)
    standby.status("west", 80, confirms=False)
    assert standby.messages(Lease, "east")[0].limit_kw == 20
    assert standby.lease("west").number == active.lease("west").number + 1
    assert (standby.alarms(), tenures(standby)) == (["standby_took_over"], ["standby", "active"])


def test_one_that_has_lost_the_lock_sends_no_lease_and_stands_by(pair, server):
    active, standby = pair
    server.holders.clear()
    standby.wait(5)
    active.status("west", 80)
    active.wait(600)
    active.status("west", 80)
    assert (active.sent, active.alarms()) == ([], ["zone_lost"])
    assert tenures(active) == ["active", "lost", "standby"]


def test_one_that_takes_its_zone_back_counts_what_was_granted_meanwhile(pair, server):
    first, second = pair
    first.status("west")
    first.status("east")
    server.holders.clear()
    second.wait(5)
    second.status("west", 85)
    first.status("east", 150)
    server.holders.clear()
    first.sent.clear()
    first.wait(5)
    assert first.sent == []  # What it heard before may be out of date.
    first.status("east", 150)
    assert first.lease("east").limit_kw == 15


class Hosted:
    """A coordinator on a real node, which is posted the store's answers at once, as in the field."""

    def __init__(self, rig, server):
        self.now_s, self.sent, self.pause = 0.0, [], lambda: None
        self.store_writer, config = StoreWriter(Connection(server), "zone", "hosted"), AgentConfig()
        journal = Journal(journal_database(None, "coordinator", "coordinator"), config.journal, 1)
        self.node = Node("coordinator", COORDINATOR_ROLE, rig.setup, config, journal, self)
        self.node.boot(self.now())

    def now(self):
        return Now(self.now_s, 1e9 + self.now_s)

    def perform(self, action):
        pause, self.pause = self.pause, lambda: None
        pause()
        self.node.post(self.store_writer.perform(action), self.now())

    def transmit(self, receiver, data):
        self.sent.append(unseal(data)[1])


def test_stored_leases_count_from_when_the_zone_was_taken_not_from_when_it_was_asked_for(pair, server):
    active, _ = pair
    standby = Hosted(active, server)

    def freeze_while_the_other_grants_and_dies():
        standby.now_s += 400
        active.status("west", 85)
        server.holders.clear()

    standby.now_s, standby.pause = 5.0, freeze_while_the_other_grants_and_dies
    standby.node.advance(standby.now())
    status = StationStatus(
        lease_held=0, lease_confirmed=0, standing_kw=0, booked_kw=0, wanted_kw=150, options=(), wall_s=1e9
    )
    standby.node.post(Received("east", Stamp(7, 1, 0.0), status), standby.now())
    [lease] = [message for message in standby.sent if isinstance(message, Lease)]
    assert (active.lease("west").limit_kw, lease.limit_kw) == (85, 15)


def test_after_an_outage_the_stations_are_called_until_they_answer_but_not_for_ever(new_rig):
    rig = new_rig(capped())
    rig.status("west")
    rig.status("east")
    rig.boot()
    rig.post(LinkUp())
    rig.status("west")
    rig.wait(600)
    assert [len(rig.messages(StatusWanted, station)) for station in ("west", "east")] == [1, 6]


@pytest.mark.parametrize("has_left", [False, True])
def test_a_vehicle_that_has_left_the_zone_gets_no_offer(new_rig, has_left):
    rig = new_rig(capped())
    rig.status("west")
    rig.report("car")
    if has_left:
        rig.receive("car", ZoneLeft("next"))
    rig.wait(20)
    assert ("car" in rig.offers()) != has_left


@pytest.mark.parametrize("is_replica_behind", [False, True])
def test_a_closure_outlasts_a_takeover(pair, server, is_replica_behind):
    active, standby = pair
    active.status("west", 80)
    if not is_replica_behind:
        server.store.write_orders("zone", CAP, {"west": "0.0"})
    server.holders.clear()
    standby.wait(5)
    for _ in range(2):
        standby.status("west", 80, lease_held=2, cap_kw=0 if is_replica_behind else None)
    assert {(lease.limit_kw, lease.is_closed) for lease in standby.messages(Lease, "west")} == {(0, True)}
