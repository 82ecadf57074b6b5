import gzip

import pytest

from firmware_stubs.gnss import GnssReceiver
from hil.inputs.recordings.gps import read_gps_log
from roadwatt.errors import InputError
from roadwatt.geo import Position

MIDNIGHT_S = 86_400 * 20_000


def track(times_s):
    return b"".join(GnssReceiver().sentences(Position(50, 9), 0, 0, MIDNIGHT_S + at_s) for at_s in times_s)


def read(tmp_path, data):
    (tmp_path / "track").write_bytes(data)
    return read_gps_log(tmp_path / "track")


@pytest.mark.parametrize(
    ("said_s", "played_s"),
    [
        ([-1, -0.5, 0, 600], [0, 0.5, 1, 601]),
        ([5000, 5001, 10, 12], [0, 1, 2, 4]),
        ([0, 1 - 1024 * 7 * 86_400], [0, 1]),
    ],
    ids=["midnight", "out of order", "week rollover"],
)
def test_time_runs_on(tmp_path, said_s, played_s):
    log = read(tmp_path, track(said_s))
    assert [at_s for at_s, _ in log.fixes] == [at_s for at_s, _ in log.chunks] == played_s


def test_the_bytes_are_kept_as_they_are(tmp_path):
    data = b"\xb5b\0\xff*4" + track([0]) + b"$GPGGA,12" + track([1]) + b"\0\0"
    log = read(tmp_path, data)
    assert (b"".join(chunk for _, chunk in log.chunks), len(log.fixes)) == (data, 2)


@pytest.mark.parametrize("save", [gzip.compress, lambda data: data.decode().encode("utf-16")])
def test_a_log_may_be_gzipped_or_saved_as_utf16(tmp_path, save):
    assert read(tmp_path, save(track([0, 1]))) == read(tmp_path, track([0, 1]))


def test_sentences_without_times_are_played_a_second_apart(tmp_path):
    log = read(tmp_path, b"$GPRMC,,V,,,,,,,,,,N*53\r\n$GPGGA,,,,,,0,00,99.99,,,,,,*48\r\n" * 3)
    assert [at_s for at_s, _ in log.chunks] == [0, 1, 2]


@pytest.mark.parametrize("data", [b"", b"(1.0) can0 123#00\n"])
def test_another_file_is_refused(tmp_path, data):
    with pytest.raises(InputError, match="track"):
        read(tmp_path, data)
