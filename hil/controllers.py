"""The stand-in battery controller of a car.

A built-in model has its own, written apart from its profile. A user's is made from the profile, so it shows
that the loop works with that profile, and not that the profile is true of the car.
"""

from collections.abc import Iterable
from random import Random

from firmware_stubs.battery import MODELS, BatteryController
from firmware_stubs.battery_polled import POLLED_MODELS, AnsweringController, PolledController
from firmware_stubs.slcan import Frame
from obu_agent.profiles import Profile
from obu_agent.profiles.signal import BitField, Signal
from obu_agent.profiles.sources import Broadcast, Polled

CLASSIC_FRAME_BYTES = 8


class OwnBroadcaster:
    """A simulated battery controller that broadcasts its state of charge as a user's profile says."""

    def __init__(self, source: Broadcast) -> None:
        self._source = source

    def frames(self, soc_pct: float, now_s: float) -> list[Frame]:
        return [self._frame(_raw(self._source.signal, soc_pct))]

    def shown_pct(self, soc_pct: float) -> float:
        shown_pct = self._source.signal.percent(self.frames(soc_pct, 0)[0].data)
        return soc_pct if shown_pct is None else shown_pct

    def noise(self, rng: Random) -> list[Frame]:
        wild = [self._frame(rng.getrandbits(self._source.signal.bits)) for _ in range(3)]
        return [*wild, wild[0]._replace(data=rng.randbytes(rng.randint(0, CLASSIC_FRAME_BYTES)))]

    def _frame(self, raw: int) -> Frame:
        source = self._source
        fields = [*((when, when.is_one_of[0]) for when in source.when), (source.signal, raw)]
        can_id, extended = source.heard_on[0]
        return Frame(can_id, _packed(fields, CLASSIC_FRAME_BYTES), extended)


class OwnPolled(AnsweringController):
    """A simulated battery controller that answers polls as a user's profile says."""

    def __init__(self, source: Polled) -> None:
        own, tester = (
            b"" if byte is None else bytes([byte]) for byte in (source.request_address, source.reply_address)
        )
        super().__init__(source.request_id, source.reply_id, own, tester)
        self._source = source

    def _answer(self, request: bytes, soc_pct: float | None) -> bytes | None:
        source = self._source
        if request != source.request_bytes or soc_pct is None:
            return None
        size = (source.reply_bytes or 0) - len(source.reply_start)
        return source.reply_start + _packed([(source.signal, _raw(source.signal, soc_pct))], size)


Broadcaster = BatteryController | OwnBroadcaster


def is_built_in(name: str) -> bool:
    return name in MODELS or name in POLLED_MODELS


def broadcaster(name: str, own: Profile | None) -> Broadcaster | None:
    """None for a car that must be asked. `own` is the profile, unless it is built in."""
    if own is None:
        return BatteryController(name) if name in MODELS else None
    return next((OwnBroadcaster(source) for source in own.sources if isinstance(source, Broadcast)), None)


def answerer(name: str, own: Profile | None) -> AnsweringController | None:
    if own is None:
        return PolledController(name) if name in POLLED_MODELS else None
    return next((OwnPolled(source) for source in own.sources if isinstance(source, Polled)), None)


def _raw(signal: Signal, soc_pct: float) -> int:
    lowest = -(1 << signal.bits - 1) if signal.signed else 0
    raw = round((min(100.0, max(0.0, soc_pct)) - signal.offset) * signal.divisor / signal.scale)
    return min(max(raw, lowest), lowest + (1 << signal.bits) - 1)


def _packed(fields: Iterable[tuple[BitField, int]], least_bytes: int) -> bytes:
    data = bytes(max(0, least_bytes))
    for field, raw in fields:
        end_bit = field.start_bit + field.bits
        data = data.ljust(-(-end_bit // 8), b"\0")
        shift = len(data) * 8 - end_bit if field.byte_order == "big" else field.start_bit
        number = int.from_bytes(data, field.byte_order) | raw % (1 << field.bits) << shift
        data = number.to_bytes(len(data), field.byte_order)
    return data
