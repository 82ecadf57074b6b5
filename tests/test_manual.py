"""The README's commands are run, and the references are held to the code."""

import re
import shlex
import subprocess
from pathlib import Path
from typing import get_args

import msgspec.inspect as types
import pytest

from firmware_stubs.charger.quirks import Leftover, Quirks
from hil.bench.rig import Rig
from hil.scenario.model import FeederSpec, Scenario
from hil.scenario.source import builtin_names
from roadwatt.cli import main
from roadwatt.messages import AnyMessage

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))}
README = PAGES[ROOT / "README.md"]
COMMANDS = [
    shlex.split(line, comments=True)
    for block in re.findall(r"```sh\n(.*?)```", README, re.DOTALL)
    for line in block.splitlines()
]
FEEDER = """function mpc = town
mpc.version = '2';
mpc.baseMVA = 10;
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 0.1 0 0 0 1 1 0 20 1 1.1 0.9;
           3 1 0.2 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 -360 360; 2 3 0.03 0.02 0 0 0 0 0 0 1 -360 360];
"""


def street_grid(size=6):
    places = [(row, column) for row in range(size) for column in range(size)]
    nodes = [f'<node id="{1 + size * r + c}" lat="{52 + r / 300}" lon="{10 + c / 200}"/>' for r, c in places]
    streets = [
        [1 + size * r + c for r, c in places if (r, c)[axis] == n] for axis in (0, 1) for n in range(size)
    ]
    ways = [
        f'<way id="{number}">'
        + "".join(f'<nd ref="{node}"/>' for node in street)
        + '<tag k="highway" v="residential"/></way>'
        for number, street in enumerate(streets, start=1)
    ]
    return f'<osm version="0.6">{"".join(nodes + ways)}</osm>'


def recipe(target):
    """What make would do once it is set up. Running it here would run this test again."""
    command = ["make", "--dry-run", "--no-print-directory", "--assume-old=setup", target]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.mark.long
@pytest.mark.parametrize("words", [c for c in COMMANDS if c != ["make", "test"]], ids=" ".join)
def test_each_command_of_the_readme_runs(words, tmp_path, monkeypatch, capsys):
    if words[0] == "make":
        words = shlex.split(recipe(words[1])[-1])
    assert Path(words[0]).name == "roadwatt"
    monkeypatch.chdir(tmp_path)
    Path("town.osm").write_text(street_grid())
    Path("case33bw.m").write_text(FEEDER)
    Path("drive.log").write_text("(1.0) can0 432#000000008A000000\n(1.1) can0 432#000000008A000000\n")
    assert main(words[1:]) == (1 if "uncoordinated" in words else 0)
    told = capsys.readouterr().out
    assert "69" in told if words[1] == "inspect" else Path(told.split("report: ")[1].strip()).is_file()


def test_make_test_lints_and_tests():
    assert ["make", "test"] in COMMANDS
    assert {"ruff", "mypy", "pytest"} <= {Path(line.split()[0]).name for line in recipe("test")}


def anchors(text):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text, flags=re.DOTALL), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_in_the_readme():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(PAGES[target]), (page.name, name, anchor)
        assert page.name == "README.md" or f"({page.relative_to(ROOT)})" in README


def test_the_reference_has_every_message_as_it_is():
    rows = re.findall(
        r"^\| (\d+) \| `(\w+)` \|.*?\|(.*)\|$", PAGES[ROOT / "docs/reference/messages.md"], re.MULTILINE
    )
    assert {(int(tag), name, tuple(re.findall(r"\w+", fields))) for tag, name, fields in rows} == {
        (kind.__struct_config__.tag, kind.__name__, kind.__struct_fields__) for kind in get_args(AnyMessage)
    }


def keys_of(kind):
    """Without those of the agents' tables, which are in the config reference."""
    if isinstance(kind, types.StructType):
        if not kind.cls.__module__.startswith("hil."):
            return
        yield from [kind.tag] if kind.tag else []
        for field in kind.fields:
            yield field.encode_name
            yield from keys_of(field.type)
    inner = [getattr(kind, name) for name in ("type", "item_type", "value_type") if hasattr(kind, name)]
    for each in (*inner, *getattr(kind, "types", ())):
        yield from keys_of(each)


def code_words(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]*`", text, re.DOTALL))))


@pytest.mark.parametrize("field", types.type_info(Scenario).fields, ids=lambda field: field.name)
def test_each_scenario_key_is_under_its_own_table(field):
    top, *sections = PAGES[ROOT / "docs/reference/scenarios.md"].split("\n## ")
    own = next((text for text in sections if f"[{field.name}]" in text.split("\n")[0]), top)
    inner = set(keys_of(field.type))
    if field.name == "zones":  # its feeder is as the scenario's
        inner -= set(FeederSpec.__struct_fields__)
    assert {field.name, *inner} - code_words(own) == set()


def test_each_rig_key_and_stand_in_quirk_is_on_its_page():
    quirks = {*Quirks.__struct_fields__, *Leftover.__struct_fields__}
    assert quirks - code_words(PAGES[ROOT / "docs/reference/chargers.md"]) == set()
    assert set(keys_of(types.type_info(Rig))) - code_words(PAGES[ROOT / "docs/reference/rigs.md"]) == set()


def test_every_builtin_scenario_is_in_the_manual():
    assert [
        name for name in builtin_names() if f"`{name}`" not in PAGES[ROOT / "docs/reference/scenarios.md"]
    ] == []
