import math

import pytest

from roadwatt.runtime.keepalive import ANSWER_S, IDLE_AFTER_S, RETRY_LONGER_S, Keepalive

DAY_S = 86_400


def parked(keepalive, nat_s, end_s):
    """The times of its pings and of its lost connections, where a silence over `nat_s` drops one."""
    pings_s, losses_s, quiet_from_s = [], [], 0
    for now_s in range(0, end_s, 10):
        if keepalive.is_dead(now_s):
            keepalive.disconnected(now_s)
            keepalive.connected(quiet_from_s := now_s)
            losses_s.append(now_s)
        elif now_s - max([quiet_from_s, *pings_s[-1:]]) >= keepalive.interval_s(now_s):
            keepalive.wrote(now_s)
            pings_s.append(now_s)
            if now_s - quiet_from_s <= nat_s:
                keepalive.heard(quiet_from_s := now_s)
    return pings_s, losses_s


@pytest.mark.parametrize(
    ("nat_s", "settled_s", "losses"), [(math.inf, 1680, 0), (1200, 840, 1), (600, 420, 2), (310, 300, 3)]
)
def test_an_idle_link_settles_on_an_interval_that_its_carrier_allows(nat_s, settled_s, losses):
    pings_s, losses_s = parked(Keepalive(300, 1680), nat_s, DAY_S)
    assert pings_s[:3] == [300, 600, 900]
    assert (pings_s[-1] - pings_s[-2], len(losses_s)) == (settled_s, losses)


def test_the_long_interval_is_tried_again_after_a_week():
    _, (first_s, second_s) = parked(Keepalive(300, 1680), 1200, 9 * DAY_S)
    assert RETRY_LONGER_S < second_s - first_s < RETRY_LONGER_S + 3600


def test_a_message_brings_back_the_short_interval_and_tests_the_connection():
    keepalive = Keepalive(300, 1680)
    assert keepalive.interval_s(IDLE_AFTER_S) == 1680
    keepalive.message_passed(1500)
    keepalive.wrote(1500)
    assert keepalive.interval_s(1501) == 300
    assert not keepalive.is_dead(1500 + ANSWER_S)
    assert keepalive.is_dead(1501 + ANSWER_S)
    keepalive.heard(1502)
    assert not keepalive.is_dead(DAY_S)


def test_a_tunnel_while_busy_or_a_broker_that_hangs_up_shortens_nothing():
    keepalive = Keepalive(300, 1680)
    keepalive.interval_s(400)
    keepalive.wrote(400)
    assert not keepalive.is_dead(600)
    keepalive.disconnected(700)
    keepalive.connected(800)
    keepalive.interval_s(2500)
    keepalive.disconnected(2500)
    assert keepalive.interval_s(2600) == 1680


def test_an_idle_interval_below_the_busy_one_changes_nothing():
    keepalive = Keepalive(3600, 1680)
    assert keepalive.longest_s == keepalive.interval_s(DAY_S) == 3600
