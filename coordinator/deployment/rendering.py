"""Fills in the files under `templates`. They are text, so that their comments reach the user."""

import json
from pathlib import Path
from string import Template

from coordinator.authority import Identity
from roadwatt.agent_config import AgentConfig
from roadwatt.trust.files import write_whole

TEMPLATES = Path(__file__).with_name("templates")


class _Template(Template):
    delimiter = "@"  # shell scripts and units have their own use for $


def render(name: str, /, **values: object) -> str:
    return _Template((TEMPLATES / name).read_text(encoding="utf-8")).substitute(values)


def write_rendered(path: Path, name: str, /, **values: object) -> None:
    write_whole(path, render(name, **values).encode())


def quoted(text: str) -> str:
    """As a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def head(zone: str) -> str:
    """What every config starts with."""
    return f"format = {AgentConfig.newest_format}\nzone = {quoted(zone)}"


def links(identity: Identity, host: str, port: int, roster: str = "roster") -> str:
    """What every config ends with."""
    return render(
        "links.toml", host=quoted(host), port=port, authority=identity.trust.authority, roster=roster
    ).rstrip()
