"""Arbitrary and mutated lines, at both ends of the pilot board's serial line."""

import tracemalloc
from binascii import crc_hqx
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from roadwatt.core import Now
from station_agent.chargers.interface import ChargeMetered, ChargerConfig
from station_agent.chargers.pilot.driver import PilotDriver
from station_agent.chargers.pilot.frames import request_line
from station_agent.chargers.settings import PilotWiring

REPORT = "1 OK 5f3a 1000 0 C 0 1 1 160 320"
ODD_WORDS = ["", "-1", "0", "1", "2", "A", "-", "NEWS", "9" * 19, "9" * 40, "1e999", "nan", "\xff", "*"]


def sealed(words):
    body = " ".join(words).encode("latin-1")
    return b"%s*%04X\n" % (body, crc_hqx(body, 0xFFFF))


def connected_driver():
    driver = PilotDriver(ChargerConfig("cp1", 7.4, "ac", phases=1, pilot=PilotWiring("/dev/null")), 5)
    driver.connected(Now(0.0, 0.0))
    return driver


reports = st.dictionaries(st.integers(0, 10), st.sampled_from(ODD_WORDS), max_size=3).map(
    lambda changes: sealed(changes.get(index, word) for index, word in enumerate(REPORT.split()))
)


@given(st.lists(reports | st.binary(max_size=300), max_size=15))
def test_the_station_takes_any_bytes_and_meters_no_negative_charge(chunks):
    driver = connected_driver()
    for step, chunk in enumerate(chunks):
        now = Now(6.0 * step, 0.0)
        for event in (*driver.received(chunk, now).events, *driver.tick(now).events):
            assert not isinstance(event, ChargeMetered) or (event.power_kw or 0) >= 0


def test_the_station_keeps_no_endless_line():
    driver = connected_driver()
    tracemalloc.start()
    for _ in range(200):
        driver.received(b"7" * 4096, Now(0.0, 0.0))
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 100_000


def test_the_board_takes_any_bytes_and_still_answers(pilot_board):
    board, rng = pilot_board(), Random(0)
    board.step(0)
    boot = board.received(sealed(["7", "POLL"]), 0).split()[2].decode()
    requests = [f"7 LIMIT {boot} 1 320 9000", f"7 STOP {boot} 1", f"7 FALLBACK {boot} 160", "7 RELEASE"]
    for _ in range(300):
        words = [rng.choice(ODD_WORDS) if rng.random() < 0.25 else w for w in rng.choice(requests).split()]
        board.received(rng.randbytes(rng.choice([0, 0, 5, 500])) + b"\n" + sealed(words), 0)
        # The noise may overrun its UART and cut a line short, so a request starts a new one.
        assert f"8 OK {boot} ".encode() in board.received(request_line(8, "POLL").encode(), 0)
