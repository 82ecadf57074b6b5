"""Finds erased cards on a station's list of allowed cards, and takes them out of its config's text."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from roadwatt.privacy.erasure import Eraser


def erased_cards_in(config: str, eraser: Eraser) -> list[str]:
    """Those on `ocpp.access.tags`. It may raise a `TOMLDecodeError`."""
    return [tag for tag in _tags(tomllib.loads(config)) if isinstance(tag, str) and eraser.is_card(tag)]


def without_erased_cards(config: str, eraser: Eraser) -> str:
    """All else stays as it was typed. A card that has a line of its own takes its comment along."""
    for card in erased_cards_in(config, eraser):
        _tags(wanted := tomllib.loads(config)).remove(card)
        item = rf"""(["']){re.escape(card)}\1(?:\s*,)?[ \t]*"""
        own_lines = re.finditer(rf"^[ \t]*{item}(?:#[^\n]*)?\r?\n", config, re.MULTILINE)
        for found in [*own_lines, *re.finditer(item, config)]:
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(shorter := config[: found.start()] + config[found.end() :]) == wanted:
                    config = shorter
                    break
    return config


def _tags(config: dict[str, Any]) -> list[Any]:
    found: Any = config
    for key in ("ocpp", "access", "tags"):
        found = found.get(key) if isinstance(found, dict) else None
    return found if isinstance(found, list) else []
