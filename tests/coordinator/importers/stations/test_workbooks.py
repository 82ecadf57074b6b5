import io
import zipfile

import openpyxl
import pytest

from coordinator.importers.stations import Points
from coordinator.importers.tables import workbooks
from hil.commands.inspect import inspect_file
from hil.commands.inspect.findings import Question
from roadwatt.errors import InputError
from roadwatt.geo import Position

HEADER = ["Name", "Latitude", "Longitude", "Power\n(kW)", "Points"]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def archive(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, data in parts.items():
            packed.writestr(name, data)
    return file.getvalue()


def test_the_sheet_with_the_list_is_found_and_others_are_named(read, tmp_path):
    rows = [
        ["Our sites"],
        [],
        HEADER,
        ["Mill", 50.125, 9.5, 7.125, 2],
        [None],
        [" Quay ", "50,25", "9,5", "22 kW", 1.0],
    ]
    listing = read(workbook(Cover=[["Made in May"]], Sites=rows, Old=[HEADER]))
    assert [(it.id, it.position, it.points) for it in listing.stations] == [
        ("mill", Position(50.125, 9.5), (Points(2, 7.125),)),
        ("quay", Position(50.25, 9.5), (Points(1, 22),)),
    ]
    assert listing.notes == ["sheet 'Old' is not read, only 'Sites'"]
    assert inspect_file(Question(tmp_path / "list"))[1].facts["charge_points"] == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(Sites=[[], HEADER, ["A", 1, 2, -5]]), "sheet 'Sites', row 3: Power \\(kW\\) '-5'"),
        (workbook(Sites=[HEADER])[:-300], "damaged or incomplete workbook"),
        (archive({"xl/workbook.xml": "<"}), "damaged or incomplete workbook"),
        (archive({"content.xml": ""}), r"\(\.ods\); save it as \.xlsx"),
        (archive({"stations.csv": ""}), "unpack it first"),
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), r"\(\.xls\).* save it as"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_workbooks_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_XML_BYTES", "unpacks to more"), ("MAX_SHEET_CELLS", "over the limit")]
)
def test_a_workbook_that_swells_is_refused(read, monkeypatch, limit, message):
    monkeypatch.setattr(workbooks, limit, 100)
    with pytest.raises(InputError, match=message):
        read(workbook(Sites=[HEADER, *[["A", 1, 2, 22, 1]] * 30]))
