from typing import Literal

import pytest

from roadwatt.config import Id, Positive, Settings, load_toml
from roadwatt.errors import InputError


class Charger(Settings):
    id: Id
    limit_kw: Positive = 11.0
    current: Literal["ac", "dc"] = "ac"


class Site(Settings):
    chargers: list[Charger]
    name: str = ""


def load(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_toml(path, Site)


@pytest.mark.parametrize(
    ("line", "place", "cause"),
    [
        ("limit_kv = 3", "chargers[0]", "unknown key 'limit_kv'; did you mean 'limit_kw'?"),
        ("limit_kw = -3", "chargers[0].limit_kw", "expected a number > 0.0"),
        ("limit_kw = inf", "chargers[0].limit_kw", "must be a finite number, not inf"),
        ("limit_kw = '3'", "chargers[0].limit_kw", "expected a number, got text"),
        ("current = 'dcc'", "chargers[0].current", "unknown value 'dcc'; did you mean 'dc'?"),
    ],
)
def test_an_error_names_the_place_and_the_cause(tmp_path, line, place, cause):
    with pytest.raises(InputError) as raised:
        load(tmp_path, f"[[chargers]]\nid = 'a'\n{line}\n")
    assert (raised.value.source.name, raised.value.place, raised.value.cause) == ("site.toml", place, cause)


@pytest.mark.parametrize("name", ["a/b", "#", "+", "", "..", "a\\n"])
def test_an_id_cannot_leave_its_topic_level_or_folder(tmp_path, name):
    with pytest.raises(InputError, match="an id is 1 to 40 letters"):
        load(tmp_path, f'[[chargers]]\nid = "{name}"\n')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    text = line_end.join(["name = 'Köln'", "[[chargers]]", "id = 'a'", ""])
    assert load(tmp_path, text.encode(encoding)) == Site([Charger("a")], "Köln")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot be read: no such file"):
        load_toml(tmp_path / "absent.toml", Site)


def test_a_config_pasted_from_a_web_page(tmp_path):
    text = "name\xa0=\xa0'a\xa0b' # it's\n[[chargers]]\n\xa0id = 'a'\n"
    assert load(tmp_path, text) == Site([Charger("a")], "a\xa0b")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("kw = 7,4", "with a point"),
        ("a = \u201cb\u201d", "straight quotes"),
        ('a = "C:\\maps"', "single quotes"),
    ],
)
def test_a_usual_slip_gets_its_line_and_a_hint(tmp_path, line, hint):
    with pytest.raises(InputError, match=f"line 4.*{hint}"):
        load(tmp_path, f'name = """\nx\n"""\n{line}\n')
