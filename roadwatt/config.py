"""Reads TOML and JSON files into typed settings, with errors that name the key and suggest the right one."""

import ipaddress
import json
import math
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import msgspec.inspect as types

from roadwatt.errors import InputError
from roadwatt.limits import MAX_CONFIG_BYTES, MAX_DEPTH
from roadwatt.migrations import migrate
from roadwatt.text import read_text, require_short_lines

T = TypeVar("T")

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]
Percent = Annotated[float, msgspec.Meta(ge=0, le=100)]
MAX_NAME_CHARS = 80
Name = Annotated[str, msgspec.Meta(max_length=MAX_NAME_CHARS)]
Latitude = Annotated[float, msgspec.Meta(ge=-90, le=90)]
Longitude = Annotated[float, msgspec.Meta(ge=-180, le=180)]
Port = Annotated[int, msgspec.Meta(ge=0, le=65535)]

# Ids become topic levels and file names, so they hold nothing that either treats specially.
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,39}\Z"
Id = Annotated[str, msgspec.Meta(pattern=ID_PATTERN)]

# A string or a comment. One that is never closed matches too, so that nothing is scanned twice.
_TOML_TEXT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#.*|'
    r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
_TOML_SLIPS = {
    "=.*[0-9],[0-9]": "write decimals with a point",
    "[\u2018\u2019\u201c-\u201e]": "use straight quotes",
    "= *(True|False|TRUE|FALSE|yes|no)\\b": "write true or false",
}


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of every table in a user's file. `__post_init__` may raise ValueError with a plain cause."""


def load_toml(path: Path, kind: type[T]) -> T:
    return from_toml(read_toml(path), kind, path)


def from_toml(data: dict[str, Any], kind: type[T], path: Path) -> T:
    """A kind with a `newest_format` refuses a later file as such, before it stumbles on a new key."""
    stated, newest = data.get("format"), getattr(kind, "newest_format", None)
    if newest and isinstance(stated, int) and stated > newest:
        raise InputError(path, f"is of format {stated}, and this software reads up to {newest}; upgrade it")
    migrate(data, kind, path)
    return convert(data, kind, path)


def read_toml_text(path: Path) -> str:
    """A TOML file's text, made fit for a parser."""
    text = read_text(path, max_bytes=MAX_CONFIG_BYTES)
    require_short_lines(path, text)
    bare = _without_strings(text)
    if _DEEP_KEY.search(bare):  # tomllib's time and memory grow with the square of a key's parts
        raise too_deep(path)
    if "\xa0" in bare:  # from a web page; within a string it may be meant
        text = re.sub(
            f"{_TOML_TEXT.pattern}|\xa0", lambda match: " " if match[0] == "\xa0" else match[0], text
        )
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_toml_text(path)
    try:
        return within_limits(lambda: tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        hint = _toml_hint(_without_strings(text), str(error))
        raise InputError(path, f"is not valid TOML: {error}{hint}") from None


def _without_strings(toml: str) -> str:
    return _TOML_TEXT.sub(lambda match: "_" + "\n" * match[0].count("\n"), toml)


def within_limits(parse: Callable[[], T], source: Path) -> T:
    """What a parser of TOML or JSON gives. Its own errors of syntax pass through."""
    try:
        data = parse()
    except (tomllib.TOMLDecodeError, json.JSONDecodeError):
        raise
    except ValueError:
        raise InputError(source, "holds a number with too many digits") from None
    except RecursionError:
        raise too_deep(source) from None
    level: list[Any] = [data] if isinstance(data, dict | list) else []
    for _ in range(MAX_DEPTH):
        members = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = [item for item in members if isinstance(item, dict | list)]
    if level:
        raise too_deep(source)
    return data


def too_deep(source: Path | str, place: str | None = None) -> InputError:
    return InputError(source, f"is nested too deeply; the limit is {MAX_DEPTH} levels", place)


def convert(data: object, kind: type[T], source: Path | str, place: str = "") -> T:
    """Check parsed TOML or JSON against `kind`. `place` is where in the file `data` stands."""
    try:
        _check(data, types.type_info(kind), source, place)
        return msgspec.convert(data, kind, str_keys=True)
    except RecursionError:
        raise too_deep(source) from None
    except msgspec.ValidationError as error:
        cause, _, inner = str(error).partition(" - at `$")
        where = (place + inner.rstrip("`")).lstrip(".")
        raise InputError(source, _in_plain_words(cause), where or None) from None


def beside(config_file: Path, name: str) -> Path:
    """A path written in a file counts from that file's folder."""
    return config_file.parent / Path(name).expanduser()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error about an unknown word: the likely one, or else all of them."""
    import difflib  # An agent whose config is sound does without its memory.

    choices = sorted(known)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"did you mean '{close[0]}'?"
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f"the choices are: {listed}" if choices else "there are none to choose from"


def require_unique(ids: Iterable[str], what: str) -> None:
    """For use in `__post_init__`."""
    seen: set[str] = set()
    for name in ids:
        if name in seen:
            raise ValueError(f"{what} '{name}' is listed twice")
        seen.add(name)


def _toml_hint(bare: str, message: str) -> str:
    if "'\\'" in message or "hex value" in message:
        return "; put a path with backslashes in single quotes"
    number = re.search(r"at line (\d+)", message)
    line = bare.split("\n")[int(number[1]) - 1 if number else -1][:500]
    return next((f"; {hint}" for slip, hint in _TOML_SLIPS.items() if re.search(slip, line)), "")


def _check(data: object, expected: types.Type, source: Path | str, place: str) -> None:
    """Find what msgspec would let through (nan, inf) or refuse without a hint (misspelt words)."""
    where = place.lstrip(".") or None
    if isinstance(data, float) and not math.isfinite(data):
        raise InputError(source, f"must be a finite number, not {data}", where)
    match expected, data:
        case types.Metadata(), _:
            _check(data, expected.type, source, place)
            if isinstance(data, str) and (check := (expected.extra or {}).get("check")):
                try:
                    check(data)
                except ValueError as error:
                    raise InputError(source, str(error), where) from None
        case types.UnionType(), _:
            for member in _members_for(data, expected, source, where):
                _check(data, member, source, place)
        case types.StructType(), dict():
            fields = {field.encode_name: field.type for field in expected.fields}
            for key, value in data.items():
                if key in fields:
                    _check(value, fields[key], source, f"{place}.{key}")
                elif expected.forbid_unknown_fields and key != expected.tag_field:
                    raise InputError(source, f"unknown key '{key}'; {suggest(key, fields)}", where)
        case types.DictType(), dict():
            for key, value in data.items():
                _check(value, expected.value_type, source, f"{place}.{key}")
                if isinstance(expected.value_type, types.StructType):  # msgspec would not name the key
                    convert(value, expected.value_type.cls, source, f"{place}.{key}")
        case types.CollectionType(), list():
            for index, item in enumerate(data):
                _check(item, expected.item_type, source, f"{place}[{index}]")
        case types.TupleType(), list():
            for index, (item, item_type) in enumerate(zip(data, expected.item_types, strict=False)):
                _check(item, item_type, source, f"{place}[{index}]")
        case types.LiteralType(), str() if data not in expected.values:
            raise InputError(
                source, f"unknown value '{data}'; {suggest(data, map(str, expected.values))}", where
            )


def _members_for(
    data: object, union: types.UnionType, source: Path | str, where: str | None
) -> list[types.Type]:
    """Of a tagged union, the one member that `data` names; of any other, all."""
    tagged = {
        str(member.tag): member
        for member in union.types
        if isinstance(member, types.StructType) and member.tag_field
    }
    if len(tagged) < 2 or not isinstance(data, dict):
        return list(union.types)
    field = next(iter(tagged.values())).tag_field
    tag = str(data.get(field, ""))
    if tag not in tagged:
        problem = f"unknown {field} '{tag}'" if tag else f"missing key '{field}'"
        raise InputError(source, f"{problem}; {suggest(tag, tagged)}", where)
    return [tagged[tag]]


_PLAIN_WORDS = {
    f"Expected `str` matching regex {ID_PATTERN!r}": (
        "an id is 1 to 40 letters, digits, dots, dashes or underscores, and starts with a letter or digit"
    ),
    "Object missing required field": "missing key",
    "Expected": "expected",
    " | null`": "`",
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
}


def _in_plain_words(cause: str) -> str:
    for technical, plain in _PLAIN_WORDS.items():
        cause = cause.replace(technical, plain)
    return re.sub(r"`([^`]*)`", r"'\1'", cause)
