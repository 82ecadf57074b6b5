"""What users' scripts and files rely on may grow, but not shrink or move.

`python -m tests.test_public_names` adds what is new to the list.
"""

import argparse
from importlib.metadata import distribution
from pathlib import Path

import msgspec.inspect as types

from coordinator.config import CoordinatorConfig
from coordinator.role import COORDINATOR_ROLE
from hil.bench.rig import Rig
from hil.scenario.model import Scenario
from obu_agent.config import ObuConfig
from obu_agent.role import OBU
from roadwatt.envelope import Envelope
from roadwatt.messages import AnyMessage
from roadwatt.migrations import OFFSET_KEY
from roadwatt.radio.frames import Frame
from roadwatt.records import Record
from roadwatt.trust.encryption import Encrypted, Plaintext
from roadwatt.trust.members import Member
from station_agent.config import StationConfig
from station_agent.role import STATION
from station_agent.rsu.config import RsuConfig
from station_agent.terminal_unit.config import TerminalUnitConfig

LIST = Path(__file__).with_name("public_names.txt")


def fields_of(kind, place, seen):
    """Each table or array, with its keys. An array's are numbered, since their order is its format."""
    if isinstance(kind, types.StructType):
        place += f"({kind.tag})" if kind.tag else ""
        if kind.array_like and kind.cls in seen:
            return
        seen.add(kind.cls)
        names = [field.encode_name for field in kind.fields]
        names += [OFFSET_KEY] if getattr(kind.cls, "had_utc_offset", False) else []  # still read
        yield place, [f"{n}={name}" for n, name in enumerate(names)] if kind.array_like else names
        for field in kind.fields:
            yield from fields_of(field.type, f"{place}.{field.encode_name}", seen)
    elif isinstance(kind, types.LiteralType):
        yield place, list(map(str, kind.values))
    inner = [getattr(kind, name) for name in ("type", "item_type", "value_type") if hasattr(kind, name)]
    for each in (*inner, *getattr(kind, "types", ())):
        yield from fields_of(each, place, seen)


def flags_of(parser, place):
    yield place, [flag for action in parser._actions[1:] for flag in action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from flags_of(command, f"{place} {name}")


def public_names():
    roots = {"message": AnyMessage, "envelope": Envelope, "frame": Frame, "member": Member}
    roots |= {"encrypted": Encrypted, "plaintext": Plaintext}
    roots |= {"coordinator": CoordinatorConfig, "station": StationConfig, "obu": ObuConfig, "rsu": RsuConfig}
    roots |= {"feeder": TerminalUnitConfig, "scenario": Scenario, "rig": Rig}
    records = (kind for kind in Record.__subclasses__() if kind.__module__.startswith("roadwatt."))
    roots |= {f"record {kind.kind}": kind for kind in records}
    events = (kind for role in (COORDINATOR_ROLE, STATION, OBU) for kind in role.event_types)
    roots |= {f"event {kind.__struct_config__.tag}": kind for kind in events}
    found, seen = [], set()
    for place, kind in roots.items():
        found += fields_of(types.type_info(kind), place, seen)
    for entry in distribution("roadwatt").entry_points.select(group="roadwatt.commands"):
        entry.load()(parser := argparse.ArgumentParser())
        found += flags_of(parser, f"roadwatt {entry.name}")
    return {(place, name) for place, names in found for name in ("", *names)}


def listed():
    lines = (line.split(":", 1) for line in LIST.read_text().splitlines())
    return {(place, name) for place, names in lines for name in ("", *names.split())}


def test_no_public_name_has_gone_or_moved():
    assert listed()
    assert listed() - public_names() == set()


if __name__ == "__main__":
    by_place = {}
    for place, name in sorted(public_names() | listed()):
        by_place.setdefault(place, []).append(name)
    LIST.write_text("".join(f"{place}:{' '.join(names)}\n" for place, names in by_place.items()))
