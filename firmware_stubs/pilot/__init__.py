"""The control-pilot board: its firmware in `pico`, a fake Pico in `rig`, and a stand-in made of the two."""

from firmware_stubs.pilot.board import PilotBoard

__all__ = ["PilotBoard"]
