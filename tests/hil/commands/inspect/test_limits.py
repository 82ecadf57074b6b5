"""Files past a limit end in one line and exit status 2."""

import gzip
import io
import zipfile

import pytest

from roadwatt.cli import main
from roadwatt.limits import MAX_CONFIG_BYTES, MAX_DEPTH, MAX_LINE_CHARS, MAX_XML_BYTES, MB

TOO_DEEP, TOO_LONG = "<a>" * MAX_DEPTH, "1" * (MAX_LINE_CHARS + 1)
FEEDER, FRAME = "base_kv = 11\n", "(1.0) can0 123#11\n"
WIDE_MATRIX = f"mpc.baseMVA = 1; o = [{'1 ' * 2000}]; a = o(o, o);"


def bomb(start):
    return gzip.compress(start.encode()) + gzip.compress(b" " * MB) * (MAX_XML_BYTES // MB)


def workbook(part):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", part)
    return file.getvalue()


FILES = {
    "large TOML": (lambda: FEEDER + "\n" * MAX_CONFIG_BYTES, "the limit is 16 MB"),
    "deep TOML": (lambda: FEEDER + "a = " + "[" * MAX_DEPTH + "]" * MAX_DEPTH, "nested too deeply"),
    "deep TOML key": (lambda: FEEDER + '"a".' * 100_000 + "a = 1", "nested too deeply"),
    "long TOML number": (lambda: FEEDER + "a = " + "9" * 5000, "too many digits"),
    "long TOML line": (lambda: f"{FEEDER}a = '{TOO_LONG}'", "line 2: is longer than"),
    "long CSV line": (lambda: f"name,lat,lon\n{TOO_LONG}", "line 2: is longer than"),
    "wide CSV": (lambda: "name,lat,lon" + "," * 2000 + "\nA,1,2", "2,000 columns"),
    "long CAN line": (lambda: FRAME + TOO_LONG, "line 2: is longer than"),
    "CAN bomb": (lambda: bomb(FRAME), "unpacks to more than the limit of 250 MB"),
    "OSM bomb": (lambda: bomb('<osm version="0.6">'), "unpacks to more than the limit of 500 MB"),
    "entities": (lambda: '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "defines XML entities"),
    "long tag": (lambda: f'<net version="{TOO_LONG}"/>', "a tag or a text longer than"),
    "deep GPX": (lambda: f"<gpx>{TOO_DEEP}", "nested too deeply"),
    "deep SUMO": (lambda: f'<net version="1.9">{TOO_DEEP}', "nested too deeply"),
    "deep workbook": (lambda: workbook(f"<workbook>{TOO_DEEP}"), "nested too deeply"),
    "repeated key": (lambda: '{"evses": [], "evses": null}', "'evses' stands twice"),
    "endless sum": (lambda: f"{WIDE_MATRIX} b = a{' + a' * 1000};", "computed cells"),
}


@pytest.mark.parametrize("name", FILES)
def test_it_is_refused_in_one_line(tmp_path, capsys, name):
    make, cause = FILES[name]
    content = make()
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert main(["inspect", str(tmp_path / "file")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
