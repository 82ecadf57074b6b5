"""One hour's allocation and its answer. These structs are also the format of `roadwatt solve storage`."""

from collections.abc import Sequence

import msgspec

from coordinator.solvers.quantities import Amount, Name
from roadwatt.config import Settings


class Source(Settings, frozen=True):
    id: Name
    spare_kwh: Amount
    linear_cost_per_kwh: Amount = 0.0
    quadratic_cost_per_kwh2: Amount = 0.0  # on all that it gives


class Sink(Settings, frozen=True):
    id: Name
    need_kwh: Amount
    distance_km: dict[str, Amount]  # a source left out has no road here


class StorageProblem(Settings, frozen=True):
    haul_cost_per_kwh_km: Amount
    sources: Sequence[Source]
    sinks: Sequence[Sink]


class Flow(msgspec.Struct, frozen=True):
    source: str
    sink: str
    kwh: float


class Allocation(msgspec.Struct, frozen=True):
    flows: list[Flow]
    cost: float
    shortfall_kwh: float
    shortfall_by_sink_kwh: dict[str, float]  # only those that go short
