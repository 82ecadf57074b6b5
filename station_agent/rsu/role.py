"""A roadside unit decides nothing: its node relays, as a station's does, and keeps its journal."""

from pathlib import Path

import msgspec

from roadwatt.core import COMMON_EVENTS, Action, Event, Now, Role
from station_agent.rsu.config import RsuConfig


class RsuSetup(msgspec.Struct, frozen=True):
    pass


class RsuState(msgspec.Struct):
    pass


class RsuCore:
    """The core of a roadside unit, which ignores every event: relaying is its node's work."""

    state = RsuState()

    def handle(self, event: Event, now: Now) -> list[Action]:
        return []


def load_setup(config: RsuConfig, config_file: Path) -> RsuSetup:
    return RsuSetup()


RSU = Role("rsu", RsuSetup, RsuState, COMMON_EVENTS, lambda setup, state: RsuCore())
