import pytest

from roadwatt.radio.frames import MAX_PAYLOAD_BYTES
from roadwatt.radio.router import MAX_HELD_PER_ORIGIN


def test_a_packet_takes_the_shorter_way_and_its_answer_the_same_way_back(mesh):
    net = mesh("car a unit", "car b c d unit")
    net.send("car", "coordinator")
    net.run(1)
    net.send("unit", "car", b"answer")
    net.run(1)
    assert net.arrived == [("unit", b"hello"), ("car", b"answer")]
    assert net.packets == [("car", "a"), ("a", "unit"), ("unit", "a"), ("a", "car")]


def test_a_packet_for_a_station_goes_there_with_no_bridge(mesh):
    net = mesh("station-1 car a station-2")
    assert net.route("car") is None
    net.send("car", "station-2")
    net.run(1)
    assert net.arrived == [("station-2", b"hello")]


@pytest.mark.parametrize(("alone_s", "arrivals"), [(20, 1), (31, 0)])
def test_a_packet_is_carried_until_a_relay_appears_or_it_is_too_old(mesh, alone_s, arrivals):
    net = mesh("car", "a unit")
    net.send("car", "coordinator")
    net.run(alone_s)
    net.arrange("car a unit")
    net.run(3)
    assert len(net.arrived) == arrivals


def test_an_answer_finds_a_vehicle_that_has_moved_and_each_relay_searches_once(mesh):
    net = mesh("car a unit", "unit b c d", "b e c")
    net.send("car", "coordinator")
    net.run(1)
    net.arrange("a unit", "unit b c d car", "b e c")
    net.run(2)
    net.send("unit", "car", b"answer")
    net.run(3)
    assert net.arrived[1:] == [("car", b"answer")]
    searchers = [sender for sender, via in net.packets if via == "all"]
    assert len(searchers) == len(set(searchers))


def test_over_lossy_hops_nearly_all_arrive_and_none_twice(mesh):
    net = mesh("car a b c unit", loss=0.3)
    for number in range(50):
        net.send("car", "coordinator", bytes([number]))
        net.run(2)
    net.run(30)
    assert 48 <= len(net.arrived) == len(set(net.arrived))


def test_the_estimate_falls_with_loss(mesh):
    def mean_chance(loss):
        net = mesh("car a b unit", loss=loss)
        routes = [net.run(1) or net.route("car") for _ in range(60)]
        return sum(route.chance for route in routes if route) / len(routes)

    assert mean_chance(0) > 0.95 > mean_chance(0.2) > 0.8 > mean_chance(0.5)


def test_no_way_is_longer_than_the_hop_limit(mesh):
    net = mesh("car a b c unit", max_hops=3)
    assert (net.route("a").hops, net.route("car")) == (3, None)
    net.send("unit", "car")
    net.run(30)
    assert net.arrived == []


def test_vehicles_that_have_lost_their_unit_do_not_keep_each_other_believing(mesh):
    net = mesh("unit a b c d a", "b d")
    net.arrange("a b c d a", "b d")
    net.run(6)
    for _ in range(30):
        net.run(1)
        assert [net.route(name) for name in "abcd"] == [None] * 4


def test_a_unit_that_has_rebooted_is_found_again(mesh):
    net = mesh("car a unit")
    net.run(60)
    net.routers["unit"]._beacons = 0
    net.run(16)
    assert net.route("car").post == "unit"


def test_a_vehicle_that_is_cut_off_keeps_only_its_newest_packets(mesh):
    net = mesh("car", "unit")
    assert not net.send("car", "coordinator", bytes(MAX_PAYLOAD_BYTES + 1))
    for number in range(100):
        net.send("car", "coordinator", bytes([number]))
    net.arrange("car unit")
    net.run(2)
    assert [payload[0] for _, payload in net.arrived] == list(range(100 - MAX_HELD_PER_ORIGIN, 100))
