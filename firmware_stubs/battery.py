"""A car's battery controller, as heard on its CAN bus."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from firmware_stubs.slcan import Frame


class _Layout(NamedTuple):
    can_id: int
    steps_per_pct: int
    not_available: int
    pack: Callable[[int], bytes]
    """The charge frame's data for a raw value."""
    neighbours: tuple[Frame, ...]
    """Some of the bus's other traffic. The last byte of each counts up."""


def _roadster(raw: int) -> bytes:
    ideal_miles = raw * 195 // 100
    return bytes([0x80, raw]) + ideal_miles.to_bytes(2, "little") + bytes([0x64, 0, 0xAA, 0])


def _tesla(raw: int, copies: int, size: int) -> bytes:
    """Ten bits each: the weakest cell group's charge, the dashboard's, and further ones of the pack."""
    of_pack = raw if raw > 1000 else 50 + raw * 9 // 10
    values = [of_pack, raw, of_pack, of_pack][:copies]
    return sum(value << 10 * place for place, value in enumerate(values)).to_bytes(size, "little")


def _others(*frames: tuple[int, str]) -> tuple[Frame, ...]:
    return tuple(Frame(can_id, bytes.fromhex(data)) for can_id, data in frames)


_LAYOUTS = {
    # The Roadster sends other messages on the same id, told apart by their first byte.
    "tesla-roadster": _Layout(
        0x100, 1, 0xFF, _roadster, _others((0x100, "8810FFFFFFFF00"), (0x400, "020000"))
    ),
    "tesla-model-s": _Layout(
        0x302, 10, 0x3FF, lambda raw: _tesla(raw, 2, 3), _others((0x102, "009600000000"), (0x116, "004000"))
    ),
    "tesla-model-3": _Layout(
        0x292, 10, 0x3FF, lambda raw: _tesla(raw, 4, 8), _others((0x118, "0004220000"), (0x129, "00200000"))
    ),
    "bmw-i3": _Layout(
        0x432,
        2,
        0xFF,
        lambda raw: bytes([0xBC, 0xE7, 0x10, 0xC8, raw, 0xFF, 0x00, 0xFF]),
        _others((0x112, "FA1F000000000000"), (0x3E6, "8200")),
    ),
    "nissan-leaf": _Layout(
        0x55B,
        10,
        0x3FF,
        lambda raw: (raw << 6).to_bytes(2, "big") + bytes.fromhex("AA00FFC010DE"),
        _others((0x1DB, "0000C00000000000"), (0x5BC, "4000000000000000")),
    ),
    "hyundai-kona": _Layout(
        0x542,
        2,
        0xFF,
        lambda raw: bytes([raw, 0x0B, 0, 0, 0, 0, 0xFF, 0xFF]),
        _others((0x594, "3421342100000000"), (0x491, "4C00000000000000")),
    ),
}
MODELS = tuple(_LAYOUTS)


class BatteryController:
    """A simulated battery management system that broadcasts its state of charge on CAN."""

    def __init__(self, model: str) -> None:
        if model not in _LAYOUTS:
            raise ValueError(f"no battery controller for '{model}'; there are: {', '.join(MODELS)}")
        self._layout = _LAYOUTS[model]

    def frames(self, soc_pct: float | None, now_s: float) -> list[Frame]:
        """What the bus carries at this step. None is what a controller says while it wakes up."""
        layout = self._layout
        raw = (
            layout.not_available
            if soc_pct is None
            else round(min(100, max(0, soc_pct)) * layout.steps_per_pct)
        )
        counter = bytes([int(now_s * 10) % 256])
        others = [frame._replace(data=frame.data[:-1] + counter) for frame in layout.neighbours]
        return [Frame(layout.can_id, layout.pack(raw)), *others]

    def shown_pct(self, soc_pct: float) -> float:
        """What its frames, and so the dashboard, say of this charge."""
        return round(soc_pct * self._layout.steps_per_pct) / self._layout.steps_per_pct

    def noise(self, rng: Random) -> list[Frame]:
        """What a failing controller sends instead: wild values, and junk of any length."""
        layout = self._layout
        wild = [layout.pack(rng.randint(0, layout.not_available)) for _ in range(3)]
        return [Frame(layout.can_id, data) for data in (*wild, rng.randbytes(rng.randint(0, 8)))]
