"""Fills in the files under `templates`. They are text, so that their comments reach the user."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import Template

from coordinator.trial.authority import Authority
from roadwatt.agent_config import AgentConfig, BrokerAddress
from roadwatt.errors import InputError
from roadwatt.trust.files import write_whole

TEMPLATES = Path(__file__).with_name("templates")
END = "# End mark."
_NODES_BEGIN = "# From trial.toml. The trial's commands rewrite all from here to the end mark."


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


def node_lines(nodes: Sequence[BrokerAddress]) -> str:
    first, *others = nodes
    lines = [f"host = {quoted(first.host)}", f"port = {first.port}"]
    if others:
        listed = (f"    {{ host = {quoted(node.host)}, port = {node.port} }}," for node in others)
        lines += ["others = [", *listed, "]"]
    return "\n".join(lines)


def links(authority: Authority, nodes: Sequence[BrokerAddress], roster: str = "roster") -> str:
    """What every config ends with."""
    key = authority.public_key.hex()
    return render("links.toml", nodes=_marked_nodes(nodes), authority=key, roster=roster).rstrip()


def with_nodes(config: str, nodes: Sequence[BrokerAddress]) -> str | None:
    return rewritten(config, _NODES_BEGIN, _marked_nodes(nodes))


def rewritten(config: str, begin: str, marked: str) -> str | None:
    """With `marked` in place of all from `begin` to the end mark. None if the marks are gone."""
    before, _, rest = config.partition(begin)
    old, end, after = rest.partition(END)
    # Never past another beginning, or a lost end mark would cost all that lies between.
    return before + marked + after if end and _NODES_BEGIN not in old else None


@contextlib.contextmanager
def writing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(place, f"cannot be written: {error.strerror}") from None


def _marked_nodes(nodes: Sequence[BrokerAddress]) -> str:
    return f"{_NODES_BEGIN}\n{node_lines(nodes)}\n{END}"
