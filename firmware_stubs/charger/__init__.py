"""A working model of an OCPP charger, without I/O: text frames and the world's time in, text frames out."""

from firmware_stubs.charger.charger import Charger
from firmware_stubs.charger.connector import RAMP_S
from firmware_stubs.charger.quirks import Leftover, Quirks

__all__ = ["RAMP_S", "Charger", "Leftover", "Quirks"]
