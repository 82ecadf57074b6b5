"""The cells of an Excel workbook, as text."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from coordinator.importers.xml_files import require_shallow_xml
from roadwatt.errors import InputError
from roadwatt.limits import MAX_SHEET_CELLS, MAX_SHEET_ROWS, MAX_XML_BYTES
from roadwatt.text import require_unpacked_size

Rows = list[tuple[int, list[str]]]
"""Those that are not blank, each with its number."""

_ZIP_MAGIC, _OLE_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_DAY_ONE = date(1900, 1, 1)
_OTHER_WORKBOOKS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers file",
}


def is_workbook(head: bytes) -> bool:
    """Or another archive, which `sheet_heads` refuses by name."""
    return head.startswith((_ZIP_MAGIC, _OLE_MAGIC))


def sheet_heads(path: Path, count: int) -> dict[str, Rows]:
    """The first rows of each sheet that is not hidden."""
    with _opened(path) as book:
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return {sheet.title: list(_rows(sheet, path, count)) for sheet in shown}


def sheet_rows(path: Path, title: str) -> Rows:
    with _opened(path) as book:
        return list(_rows(book[title], path, MAX_SHEET_ROWS))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl  # slow to import, and most tables are text

    # An open file, because openpyxl would judge a path by its extension.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.read(len(_OLE_MAGIC)) == _OLE_MAGIC:
            cause = "is an Excel 97-2003 workbook (.xls), or has a password; save it as plain .xlsx or as CSV"
            raise InputError(path, cause)
        try:
            _check_archive(zipfile.ZipFile(file), path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged part causes
            raise InputError(path, f"is a damaged or incomplete workbook: {str(error)[:80]!r}") from None


def _check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    names = archive.namelist()
    for part, kind in _OTHER_WORKBOOKS.items():
        if part in names:
            raise InputError(path, f"is {kind}; save it as .xlsx or as CSV")
    if not any(name.startswith("xl/") for name in names):
        raise InputError(path, "is a zip archive and no workbook; unpack it first")
    # zipfile gives no more of a part than its stated size.
    require_unpacked_size(path, sum(part.file_size for part in archive.infolist()), MAX_XML_BYTES)
    for name in names:
        with archive.open(name) as unpacked:
            require_shallow_xml(unpacked, path)


def _rows(sheet: Any, path: Path, count: int) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # many programs state them wrongly
    cell_count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cell_count += len(row)
        if number > MAX_SHEET_ROWS or cell_count > MAX_SHEET_CELLS:
            cause = f"is over the limit of {MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells"
            raise InputError(path, cause, f"sheet '{sheet.title}'")
        cells = ["" if cell.value is None else _text(cell) for cell in row]
        if any(cells):
            yield number, cells
            if (count := count - 1) == 0:
                return


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.date() == _DAY_ONE:  # 24:00, typed into a cell for times
        return f"{24 + value.hour}:{value:%M:%S}"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.12g}%"
    # An exponent says that the point is no thousands mark.
    is_like_thousands = isinstance(value, float) and str(value)[-4:-3] == "."
    return f"{value}e0" if is_like_thousands and "e" not in str(value) else str(value).strip()
