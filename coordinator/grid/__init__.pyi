from .feeder import Branch, Bus, Feeder
from .placement import assume_buses
from .power_flow import Flow, PowerFlow
from .segment import GridSegment, SegmentSetup
from .twelve_bus_feeder import TWELVE_BUS_DAILY_LOAD, twelve_bus

__all__ = [
    "TWELVE_BUS_DAILY_LOAD",
    "Branch",
    "Bus",
    "Feeder",
    "Flow",
    "GridSegment",
    "PowerFlow",
    "SegmentSetup",
    "assume_buses",
    "twelve_bus",
]
