"""Turns a car's frames into its state of charge, as its profile says."""

import math
from collections import Counter

from obu_agent.profiles import Profile
from obu_agent.profiles.sources import Broadcast
from obu_agent.sensors.frames import CanFrame

SOURCE_SILENT_S = 90.0
"""A lesser source is used only when every better one has been silent for so long."""


class ChargeDecoder:
    def __init__(self, profile: Profile) -> None:
        self.skipped: Counter[str] = Counter()
        self._sources = profile.sources
        self._heard_s = [-math.inf] * len(profile.sources)
        self._ranks_by_id: dict[tuple[int, bool], list[int]] = {}
        for rank, source in enumerate(profile.sources):
            self._ranks_by_id.setdefault(source.heard_on, []).append(rank)
        self.can_ids = frozenset(can_id for can_id, _ in self._ranks_by_id)

    @property
    def heard(self) -> bool:
        return max(self._heard_s) > -math.inf

    def decode(self, frame: CanFrame, mono_s: float) -> float | None:
        for rank in self._ranks_by_id.get((frame.can_id, frame.extended), ()):
            source = self._sources[rank]
            if isinstance(source, Broadcast) and all(when.matches(frame.data) for when in source.when):
                return self._percent(rank, frame.data, mono_s)
        return None

    def _percent(self, rank: int, data: bytes, mono_s: float) -> float | None:
        # A source that says "unknown" has still been heard: its value is not sought on another scale.
        self._heard_s[rank] = mono_s
        if any(mono_s - heard_s < SOURCE_SILENT_S for heard_s in self._heard_s[:rank]):
            return None
        pct = self._sources[rank].signal.percent(data)
        if pct is None:
            self.skipped["values that were not available, out of range or cut short"] += 1
        return pct
