"""Looks up what is known of a charger model in `quirks.toml`."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import msgspec

from roadwatt.config import Settings, load_toml
from station_agent.chargers.settings import ChargerQuirks


class Nameplate(NamedTuple):
    vendor: str
    model: str
    firmware: str


class KnownModel(Settings, frozen=True):
    """A charger model with known quirks, matched by the vendor, model and firmware that it reports."""

    vendor: str
    source: str
    quirks: ChargerQuirks
    model: str = "*"
    firmware: str = "*"

    def matches(self, nameplate: Nameplate) -> bool:
        patterns = self.vendor, self.model, self.firmware
        return all(
            fnmatchcase(name.lower(), pattern.lower())
            for name, pattern in zip(nameplate, patterns, strict=True)
        )


class _QuirkFile(Settings, frozen=True):
    model: list[KnownModel]


KNOWN_MODELS = load_toml(Path(__file__).with_name("quirks.toml"), _QuirkFile).model


def quirks_of(nameplate: Nameplate | None, overrides: ChargerQuirks) -> ChargerQuirks:
    layers = [known.quirks for known in KNOWN_MODELS if nameplate and known.matches(nameplate)]
    return ChargerQuirks(
        **{
            name: value
            for layer in (*layers, overrides)
            for name, value in msgspec.structs.asdict(layer).items()
            if value is not None
        }
    )
