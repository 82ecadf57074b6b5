"""Energy delivered to the real arrivals at a two-plug DC station, under a tight limit and a floor of 0."""

import csv
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from scipy.optimize import linprog

from hil.benchmarks import acn_peer
from hil.benchmarks.figures import Figure
from hil.rigs.station import StationRig
from roadwatt.errors import InputError
from roadwatt.floor import MIN_DC_KW
from roadwatt.messages import Inlet
from station_agent.chargers.interface import ChargerConfig
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core.station import StationSetup

SESSIONS_VARIABLE = "ROADWATT_SESSIONS"
USUAL_SESSIONS = Path(__file__).parents[4] / "shared/data/trips/epfl-dc-charging-2022.csv"
PEER_PYTHON = Path(sys.prefix, "acnportal/bin/python")
RATING_KW, LIMIT_KW, STEP_S = 172.5, 60.0, 5.0


class Session(NamedTuple):
    arrive_min: int
    leave_min: int
    plug: str
    kwh: float
    max_kw: float


def run() -> Iterator[Figure]:
    file = Path(os.environ.get(SESSIONS_VARIABLE, USUAL_SESSIONS))
    if not file.is_file() or not PEER_PYTHON.exists():
        print(
            f"  skipped: it needs `make system-tools`, and EPFL's sessions in ${SESSIONS_VARIABLE}",
            file=sys.stderr,
        )
        return
    spells = busy_spells(read_sessions(file))
    job = {
        "limit_kw": LIMIT_KW,
        "rating_kw": RATING_KW,
        "spells": [[s._asdict() for s in spell] for spell in spells],
    }
    peer = subprocess.run(
        [PEER_PYTHON, "-P", "-W", "ignore", acn_peer.__file__],
        input=json.dumps(job),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    ours_kwh = sum(map(delivered_kwh, spells))
    for order, kwh in json.loads(peer.stdout).items():
        yield Figure(f"against {order.replace('_', ' ')}", ours_kwh, "kWh", ("acnportal", kwh), at_least=kwh)
    yield Figure("against the most there is", ours_kwh, "kWh", ("hindsight", sum(map(most_kwh, spells))))


def read_sessions(file: Path) -> list[Session]:
    sessions = []
    with file.open(encoding="utf-8-sig", newline="") as lines:
        for number, row in enumerate(csv.DictReader(lines), start=2):
            try:
                arrive, leave = (
                    datetime.fromisoformat(row[key]).replace(tzinfo=UTC) for key in ("Arrival", "Departure")
                )
                kwh, max_kw = (float(row[key]) / 1000 for key in ("Energy (Wh)", "Pmax (W)"))
                sessions.append(
                    Session(
                        int(arrive.timestamp() // 60), int(leave.timestamp() // 60), row["CCS"], kwh, max_kw
                    )
                )
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    file, f"line {number} is not a session of the EPFL data set: {error}"
                ) from None
    return sorted(s for s in sessions if s.leave_min > s.arrive_min and s.kwh > 0 and s.max_kw > 0)


def busy_spells(sessions: list[Session]) -> list[list[Session]]:
    """Between two spells the station is empty, so each can be run by itself."""
    spells: list[list[Session]] = []
    for session in sessions:
        if not spells or session.arrive_min >= max(earlier.leave_min for earlier in spells[-1]):
            spells.append([])
        spells[-1].append(session)
    return spells


def most_kwh(spell: list[Session]) -> float:
    """What a scheduler could deliver that knew every arrival, and moved power in no time."""
    spans = list(pairwise(sorted({minute for s in spell for minute in (s.arrive_min, s.leave_min)})))
    flows = [
        (session, (start, end))
        for session in spell
        for start, end in spans
        if session.arrive_min <= start < session.leave_min
    ]
    solution = linprog(
        [-1.0] * len(flows),
        [[float(limited in flow) for flow in flows] for limited in (*spell, *spans)],
        [session.kwh for session in spell] + [LIMIT_KW * (end - start) / 60 for start, end in spans],
        bounds=[(0, session.max_kw * (end - start) / 60) for session, (start, end) in flows],
    )
    return -float(solution.fun)


def delivered_kwh(spell: list[Session]) -> float:
    """Each car states its need and departure as it plugs in, and books only the least power."""
    plugs = sorted({session.plug for session in spell})
    chargers = tuple(ChargerConfig(plug, RATING_KW, "dc", "ccs2") for plug in plugs)
    rig = StationRig(StationSetup(SiteConfig(0, 0, LIMIT_KW), chargers, StationPolicy()), step_s=STEP_S)
    rig.lease_kw, rig.on_action, total_kwh = LIMIT_KW, lambda action: None, 0.0
    rig.run(30)
    for minute in range(spell[0].arrive_min, max(session.leave_min for session in spell) + 1):
        for session in spell:
            if session.leave_min == minute:
                total_kwh += session.kwh - rig.unplug(session.plug).left_kwh
        for number, session in enumerate(spell):
            if session.arrive_min == minute:
                inlet, stay_s = Inlet(("ccs2",), 0, session.max_kw), 60 * (session.leave_min - minute)
                rig.request(
                    f"car{number}", 0, session.kwh, inlet=inlet, power_kw=MIN_DC_KW, leave_in_s=stay_s
                )
                rig.plug_in(session.plug, f"car{number}", session.max_kw, session.kwh)
        rig.run(60)
    return total_kwh
