"""The cells of a workbook, a sheet at a time."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any
from xml.etree import ElementTree

from jaxres.errors import InputError, unknown
from jaxres.tables.cells.encodings import MAX_FILE_BYTES
from jaxres.tables.cells.sheet import Grid, Line, Sheet, line_of
from jaxres.tables.text import Exact, folded

_MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES
# Calamine is fast, but it takes 32 bytes for every place in the rectangle around a sheet's
# cells, and aborts the process if it cannot. openpyxl is slow, and takes a row at a time.
_SMALL_RECTANGLE = 1_000_000
_PLACES_A_CELL = 10
_SHORT_TEXT = 32  # characters, which take no more room than the cell that refers to them
_SHARED_CELL = re.compile(rb"""\st\s*=\s*["']s["'][^>]*>\s*<(?:\w+:)?v>\s*(\d{1,9})""")


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Workbook:
    def __init__(self, raw: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self._raw = raw
        with _readable():
            self._sparse = raw.startswith(b"PK") and _has_sparse_sheet(raw)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def names(self, wanted: str | None) -> list[str]:
        known = self._book.sheet_names
        names = [name for name in known if wanted is None or folded(name) == folded(wanted)]
        if not names:
            raise unknown("sheet", wanted, known)
        return names

    def sheet(self, name: str, skip: int) -> Sheet:
        skipped: list[Line] = []

        def rows() -> Iterator[tuple[int, Sequence[str]]]:
            for number, values in enumerate(self._rows(name), 1):
                cells = [_text(value) for value in values]
                while cells and not cells[-1]:
                    cells.pop()
                if number > skip:
                    yield number, cells
                elif cells:
                    skipped.append(line_of(number, cells))

        with _readable():
            return Sheet(Grid(rows(), packed=False), name, skipped=skipped)

    def _rows(self, name: str) -> Iterable[Sequence[Any]]:
        if not self._sparse:
            return self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(self._raw), read_only=True, data_only=True)
        sheet: Any = book[name]
        if not hasattr(sheet, "iter_rows"):  # a chart
            return []
        sheet.reset_dimensions()  # or else every row is padded to the widest
        rows: Iterable[Sequence[Any]] = sheet.iter_rows(values_only=True)
        return rows


@contextmanager
def _readable() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a damaged file fails in many ways, and Rust's is no Exception
        raise InputError(f"it is not a readable workbook: {error}") from None


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Exact.of(float(value))
    if isinstance(value, datetime.datetime):
        # A spreadsheet's times are fractions of a day, so 01:00 may be stored as 00:59:59.999.
        moment = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return moment.isoformat().removesuffix("T00:00:00")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):  # such as 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value).replace("\0", "")


def _has_sparse_sheet(raw: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to over the limit of {_MAX_UNPACKED_BYTES >> 20} MB")
    if "content.xml" in archive.namelist():
        _check_open_document(archive.open("content.xml"))
    if "xl/sharedStrings.xml" in archive.namelist():
        _check_shared_text(archive)
    if "xl/workbook.bin" in archive.namelist():
        return False
    return any(_is_sparse(archive.open(name)) for name in archive.namelist() if "sheet" in name)


def _check_text(characters: int) -> None:
    if characters > MAX_FILE_BYTES:
        raise InputError(
            f"its cells repeat their text to over the limit of {MAX_FILE_BYTES >> 20} MB"
        )


def _check_shared_text(archive: zipfile.ZipFile) -> None:
    """A text is stored once for all the cells that have it, and each of those gets its own copy."""
    lengths = []
    for _, element in ElementTree.iterparse(archive.open("xl/sharedStrings.xml")):
        if element.tag.rpartition("}")[2] == "si":
            lengths.append(sum(map(len, element.itertext())))
            element.clear()
    if max(lengths, default=0) <= _SHORT_TEXT:
        return
    characters = 0
    for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
        part = archive.open(name)
        while chunk := part.read(2**20):
            numbers = map(int, _SHARED_CELL.findall(chunk))
            characters += sum(lengths[k] for k in numbers if k < len(lengths))
            _check_text(characters)


def _is_sparse(part: IO[bytes]) -> bool:
    """Whether an XLSX sheet's cells fill little of the rectangle around them."""
    cells = width = height = 0
    tail = b""
    while chunk := part.read(2**20):
        found = re.findall(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["']""", tail + chunk)
        letters, digits = zip(*found, strict=True) if found else ((), ())
        width = max([width, *map(_column_number, set(letters))])
        height = max([height, *map(int, set(digits))])
        cells, tail = cells + len(found), chunk[-32:]
    return width * height > max(_SMALL_RECTANGLE, _PLACES_A_CELL * cells)


def _check_open_document(part: IO[bytes]) -> None:
    """Nothing else reads ODS, so a sparse sheet can only be refused."""
    cells = width = height = row = column = characters = in_row = 0
    for _, element in ElementTree.iterparse(part):
        tag = element.tag.rpartition("}")[2]
        repeated = (int(x) for name, x in element.items() if name.endswith("-repeated"))
        count = next(repeated, 1)
        if tag.endswith("table-cell"):
            column, in_row = column + count, in_row + count * sum(map(len, element.itertext()))
            if any(name.endswith("value-type") for name in element.attrib):
                cells, width, height = cells + 1, max(width, column), row + 1
        elif tag == "table-row":
            row, column, height = row + count, 0, row + count if height > row else height
            characters, in_row = characters + count * in_row, 0
            _check_text(characters)
            element.clear()
        elif tag == "table":
            if width * height > max(_SMALL_RECTANGLE, _PLACES_A_CELL * cells):
                raise InputError(
                    f"a sheet has stray cells as far as row {height:,} and column {width:,}; "
                    "delete them, or save it as XLSX"
                )
            cells = width = height = row = 0


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1]))
