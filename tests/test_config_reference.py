"""docs/reference/config.md is made from the config structs and their attribute docstrings.

`python -m tests.test_config_reference` writes it.
"""

import ast
import inspect
import itertools
import json
import re
from pathlib import Path

import msgspec
import msgspec.inspect as types
import pytest

from coordinator.config import CoordinatorConfig
from obu_agent.config import ObuConfig
from roadwatt.agent_config import AgentConfig
from station_agent.config import StationConfig
from station_agent.rsu.config import RsuConfig
from station_agent.terminal_unit.config import TerminalUnitConfig

PAGE = Path(__file__).parents[1] / "docs/reference/config.md"
AGENTS = {
    "Every agent": AgentConfig,
    "Coordinator": CoordinatorConfig,
    "Station": StationConfig,
    "OBU": ObuConfig,
    "RSU": RsuConfig,
    "Terminal unit": TerminalUnitConfig,
}
INTRODUCTION = """# Config

<!-- Generated from the config structs by `python -m tests.test_config_reference`. -->

Each agent reads one TOML file, which `roadwatt trial enrol` writes and `doctor` checks. Paths count from the
file's folder, and an unknown key is an error. An id is 1 to 40 letters, digits, dots, dashes or underscores.
"""
PLAIN_TYPES = {
    types.StrType: "text",
    types.BoolType: "boolean",
    types.IntType: "integer",
    types.FloatType: "number",
    types.DateTimeType: "date-time with offset",
    types.DateType: "date",
    types.DictType: "table",
    types.StructType: "table",
}
LARGEST_BOUND_SHOWN = 5000  # larger ones only keep out nonsense


def meaning_of(struct, name):
    """The string that follows the field, in the class that declares it."""
    owner = next(cls for cls in struct.__mro__ if name in inspect.get_annotations(cls))
    for field, after in itertools.pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
        if isinstance(field, ast.AnnAssign) and field.target.id == name and isinstance(after, ast.Expr):
            return " ".join(after.value.value.split())
    raise LookupError(f"{owner.__name__}.{name} needs a docstring that says what it means")


def members_of(kind):
    if isinstance(kind, types.Metadata):
        return members_of(kind.type)
    if isinstance(kind, types.UnionType):
        return [member for each in kind.types for member in members_of(each)]
    return [] if isinstance(kind, types.NoneType) else [kind]


def type_text(kind):
    names = []
    for member in members_of(kind):
        if isinstance(member, types.LiteralType):
            names.append(", ".join(f"`{value}`" for value in member.values))
        elif isinstance(member, types.CollectionType):
            names.append("list of " + re.sub("^(table|number|integer)", r"\1s", type_text(member.item_type)))
        else:
            low, high = getattr(member, "ge", None), getattr(member, "le", None)
            is_bounded = low is not None and high is not None and low >= 0 and high <= LARGEST_BOUND_SHOWN
            names.append(PLAIN_TYPES[type(member)] + (f" ({low:g} to {high:g})" if is_bounded else ""))
    return " or ".join(sorted(names, key=lambda name: name.startswith("list")))


def default_text(field, default_table):
    if field.required:
        return "required"
    value = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    value = getattr(default_table, field.name, value)  # as `__post_init__` leaves it
    return "none" if value in (None, (), {}, "") else f"`{json.dumps(value).removesuffix('.0')}`"


def table_in(kind, path):
    """The struct that a key holds, its TOML header, and the path of its own keys; or None."""
    for member in members_of(kind):
        if isinstance(member, types.StructType):
            return member, f"[{path}]", path
        if isinstance(getattr(member, "item_type", None), types.StructType):
            return member.item_type, f"[[{path}]]", path
        if isinstance(getattr(member, "value_type", None), types.StructType):
            return member.value_type, f"[{path}.ID]", f"{path}.ID"
    return None


def section(agent, struct, prefix, headings, default=None):
    """The rows of one TOML table, and then the tables within it. Each struct's rows are given once."""
    is_role = issubclass(struct.cls, AgentConfig) and struct.cls is not AgentConfig
    fields = [f for f in struct.fields if not is_role or f.name in inspect.get_annotations(struct.cls)]
    yield "\n| Key | Type | Default | Meaning |\n|---|---|---|---|"
    for field in fields:
        if not table_in(field.type, "") or len(members_of(field.type)) > 1:
            cells = type_text(field.type), default_text(field, default), meaning_of(struct.cls, field.name)
            yield f"| `{field.encode_name}` | {' | '.join(cells)} |"
    for field in fields:
        if table := table_in(field.type, prefix + field.encode_name):
            inner, header, path = table
            heading = f"{agent} `{header}`"
            required = " Required." if field.required else ""
            yield f"\n### {heading}\n\n{meaning_of(struct.cls, field.name)}{required}"
            if (first := headings.setdefault(inner.cls, heading)) == heading:
                yield from section(agent, inner, f"{path}.", headings, field.default)
            else:
                anchor = re.sub(r"[^\w ]", "", first.lower()).replace(" ", "-")
                yield f"Its keys are [as above](#{anchor})."


def reference():
    lines, headings = [INTRODUCTION, " | ".join(f"[{a}](#{a.lower().replace(' ', '-')})" for a in AGENTS)], {}
    for agent, struct in AGENTS.items():
        lines += [f"\n## {agent}", *section(agent, types.type_info(struct), "", headings)]
    return "\n".join(lines) + "\n"


@pytest.mark.long
def test_the_page_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run `python -m tests.test_config_reference`"


def test_a_key_stands_under_its_own_table_with_its_type_and_default():
    sections = dict(text.split("\n", 1) for text in re.split(r"\n#+ ", reference()))
    assert "| `lease_term_s` | number (60 to 3600) | `300` |" in sections["Coordinator `[policy]`"]
    assert "| `port` | integer | `9000` |" in sections["Station `[ocpp]`"]
    assert "| `kw` | number | required |" in sections["Station `[[chargers]]`"]
    assert "| `keepalive_s` | integer (5 to 3600) | `60` |" in sections["Every agent `[broker]`"]


class Unexplained(msgspec.Struct):
    limit_kw: float
    floor_kw: float
    """Only this one has a meaning."""


def test_a_key_without_a_meaning_is_refused():
    with pytest.raises(LookupError, match=r"Unexplained\.limit_kw"):
        list(section("Station", types.type_info(Unexplained), "", {}))


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
