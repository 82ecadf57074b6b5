import logging

import pytest

from roadwatt.runtime.system_log import WithoutVehicles
from roadwatt.trust.members import Member

MEMBERS = {"car-1": Member("obu", b""), "depot": Member("station", b"")}


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (
            "late: car-1 missed 'cp1' at depot, said car-1.",
            "late: (a vehicle) missed 'cp1' at depot, said (a vehicle).",
        ),
        (
            "message_refused: from 'depot': 'car-2' is not on",
            "message_refused: from 'depot': (not enrolled) is not on",
        ),
    ],
)
def test_no_vehicle_is_named(text, line):
    record = logging.LogRecord("any", logging.WARNING, "", 0, "%s", (text,), None)
    assert WithoutVehicles("depot", lambda: MEMBERS).format(record) == f"WARNING depot: {line}"
