"""The feeder of the case study in Wang et al. (2014), on a base of 45 MVA."""

from coordinator.grid.feeder import Branch, Bus, Feeder

# The first factor is for 00:00 to 01:00, which the paper calls hour 1.
TWELVE_BUS_DAILY_LOAD = (
    *(0.5, 0.5, 0.5, 0.5, 0.7, 0.9, 1.3, 1.5, 2.1, 2.3, 2.5, 2.5),
    *(2.5, 2.3, 2.1, 1.8, 1.5, 1.4, 1.3, 1.2, 1.0, 0.7, 0.7, 0.7),
)

_BASE_MVA = 45
_BASE_KV = 33.0  # the paper gives none, and no result depends on it
_SECTION_R_PU, _SECTION_X_PU = 0.005, 0.0046
_LOADS_KW_KVAR = {
    3: (4000.0, 3000.0),
    4: (5500.0, 5500.0),
    6: (6000.0, 1500.0),
    7: (5500.0, 5500.0),
    8: (4500.0, 4500.0),
    10: (3500.0, 3000.0),
    12: (3000.0, 1500.0),
}


def twelve_bus() -> Feeder:
    """Buses 1 to 12 in a line, at load factor 1. The paper's stations are at buses 2 and 11."""
    base_ohm = _BASE_KV**2 / _BASE_MVA
    return Feeder(
        name="twelve-bus",
        base_kv=_BASE_KV,
        source_bus=1,
        buses=tuple(Bus(bus, *_LOADS_KW_KVAR.get(bus, ())) for bus in range(1, 13)),
        branches=tuple(
            Branch(bus, bus + 1, _SECTION_R_PU * base_ohm, _SECTION_X_PU * base_ohm) for bus in range(1, 12)
        ),
    )
