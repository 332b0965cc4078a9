"""A text file or a workbook, as rows of cells."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxres.errors import InputError, as_path, unknown

MAX_FILE_BYTES = 200 * 2**20
_MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES

Cell = str | float  # a float is a workbook's own number, whose marks need no guessing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1256", "cp1250", "cp1251", "cp1254", "cp1253", "mac_roman", "cp850")
_PLAIN = {
    **{zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)},
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202b\u202c\u061c\ufeff\x1a")),
    **dict.fromkeys(map(ord, "−–‐‑"), "-"),
    **str.maketrans("يك’\u200c", "یک' "),
}
_COMMENT = ("#", "//", "%")


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    comment: bool = False

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str  # empty for a text file
    rows: list[Row]  # without the blank ones
    separator: str = ""


def read_bytes(path: Path) -> bytes:
    try:
        if as_path(path).exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB for a file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def plain(text: str) -> str:
    """Text with ASCII digits, signs and spaces, and nothing invisible."""
    if text.isascii():
        return text.strip(" \t\r\n\x1a")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN).strip()


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def folded(cell: Cell) -> str:
    """A name without the differences that people do not mean: case, spaces and underscores."""
    return re.sub(r"[\s_]+", " ", plain(text_of(cell)).casefold()).strip()


def decode(raw: bytes, encoding: str | None = None, names: Sequence[str] = ()) -> str:
    """Text from bytes. A legacy code page is recognised by the `names` that it spells right."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    even, odd = (raw[first:2000:2].count(0) for first in (0, 1))
    if encoding is None and max(even, odd) > 1 + 10 * min(even, odd):  # ASCII's high bytes
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(f"it is not {encoding} text: {error}") from None
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(raw[:100_000])]
    for page in (*_CODE_PAGES, *guesses, "shift_jis", "gb18030"):
        text = folded(raw[:100_000].decode(page, "replace"))
        if all(folded(name) in text for name in names):
            return raw.decode(page, "replace")
    return raw.decode("cp1252", "replace")


def read_sheets(
    path: Path,
    names: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> list[Sheet]:
    """Every sheet with something in it. The content decides the format, not the suffix."""
    raw = read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(raw, sheet)
    text = decode(raw, encoding, names).rstrip("\0")
    if "\0" in text:
        raise InputError("it is neither a text table nor a workbook")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[^\n\w]*(?=\n)', text):
        separator, text = separator or declared[1], text[declared.end() :]
    lines = text.split("\n")
    separator = separator or _separator(lines)
    rows = _split(lines, separator)
    return [Sheet("", rows, separator)] if rows else []


def _separator(lines: list[str]) -> str:
    """The first separator that most lines of figures hold; a comma may be a decimal mark."""
    content = [plain(line) for line in lines[:5000] if not line.lstrip().startswith(_COMMENT)]
    figures = [line for line in content if re.search(r"\d", line)]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in figures]
    wordless = [line for line in unquoted if not re.search(r"[^\W\d]{4}", line)] or unquoted
    sample = wordless if len(wordless) > len(unquoted) / 4 else unquoted
    for mark in "\t;|؛،":
        if sum(mark in line for line in sample) > len(sample) / 2:
            return mark
    headers = [line for line in content if line and not re.match(r'"?[-+.\d]', line)]
    lone = sum(bool(re.fullmatch(r"[-+]?\d[\d.,' ]*(e[-+]?\d+)?", s, re.I)) for s in sample)
    if headers and lone > len(sample) / 2:
        # One heading over "1,5" or "1 500" is one column of numbers.
        first = next(k for k, line in enumerate(content) if re.match(r'"?[-+.\d]', line))
        heading = next((line for line in reversed(content[:first]) if line), ",")
        spaced = any(re.search(r"\d +(?!\d{3}\b)[-\d]", line) for line in sample)
        if "," not in heading and not spaced and not _counts_up(sample):
            return "\t"
    if sum(bool(re.search(r"^\S+\s+[-+]?[\d.]+,\d+(\s|$)", s)) for s in sample) > len(sample) / 2:
        spaced = not any("," in line for line in headers[-1:]) and bool(headers)
        return " " if spaced else ","
    if sum("," in line for line in sample) > len(sample) / 2:
        return ","
    if sum(" " in line for line in sample) > len(sample) / 2:
        return " "
    return next((mark for mark in "\t;" if any(mark in line for line in lines[:50])), ",")


def _counts_up(lines: list[str]) -> bool:
    firsts = [re.split("[, ]", line)[0] for line in lines]
    several = len(lines) > 3 and all(re.search("[, ]", line) for line in lines)
    return several and firsts == [str(k + 1) for k in range(len(lines))]


def _split(lines: list[str], separator: str) -> list[Row]:
    comments = {
        k + 1 for k, line in enumerate(lines) if re.match(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%)", line)
    }
    for line in comments:
        # A quote in a comment must not swallow the lines after it.
        lines[line - 1] = lines[line - 1].lstrip(" #/%").replace('"', "")
    if separator == " ":
        lines = [plain(line).replace("\t", " ") for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            rows.append(_row(reader.line_num, cells, reader.line_num in comments))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None
    return [row for row in rows if row.cells]


def _row(line: int, values: Sequence[Any], comment: bool = False) -> Row:
    cells = [_cell(value) for value in values]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(line, cells, comment)


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        text = plain(value)
        # Spreadsheets protect text as ="12" or '12.
        return text[2:-1] if text.startswith('="') else text.strip("'")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return float(value) if type(value) in (int, float) else str(value)


def _workbook(raw: bytes, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
            if sum(part.file_size for part in parts) > _MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to over the limit of {_MAX_UNPACKED_BYTES >> 20} MB")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [n for n in book.sheet_names if wanted is None or folded(n) == folded(wanted)]
        if not names:
            raise unknown("sheet", wanted, book.sheet_names)
        grids = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a readable workbook: {error}") from None
    sheets = []
    for name, grid in grids.items():
        rows = [_row(k + 1, values) for k, values in enumerate(grid)]
        if filled := [row for row in rows if row.cells]:
            sheets.append(Sheet(name, filled))
    return sheets
