"""The cells of a text file."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from jaxres.errors import InputError
from jaxres.tables.cells.sheet import Grid, Line, Sheet, line_of
from jaxres.tables.cells.spellings import spell
from jaxres.tables.headings import role
from jaxres.tables.text import plain

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%)[ #/%]*")
_WORD = re.compile(r'"[^"]*"(?=\s|$)|\S+')
_FIGURE = re.compile(r'"?[-+.\d]')
_SAMPLE_LINES, _SAMPLE_WIDTH = 5000, 2000


def lines_of(text: str) -> Iterator[str]:
    """A megabyte at a time, since a list of all the lines is several times the size of the text."""
    start = 0
    while start <= len(text):
        stop = text.find("\n", start + 2**20)
        stop = len(text) if stop < 0 else stop
        yield from text[start:stop].split("\n")
        start = stop + 1


def uncommented(line: str) -> str | None:
    """A comment with spaces for its mark, so that its words keep their places."""
    mark = _COMMENT.match(line)
    # A quote in a comment must not swallow the lines after it.
    return mark and " " * mark.end() + line[mark.end() :].replace('"', " ")


def words_of(line: str) -> Iterator[re.Match[str]]:
    return _WORD.finditer(line)


def read_text(text: str, separator: str | None, skip: int) -> Sheet:
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("it is neither a text table nor a workbook")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[^\n\w]*(?=\n)', text):
        separator, text = separator or declared[1], text[declared.end() :]
    if separator in ("\n", "\r", '"'):
        raise InputError(f"{separator!r} cannot separate cells")
    skip = min(skip, len(text) + 1)
    separator = separator or _separator(list(islice(lines_of(text), skip, skip + _SAMPLE_LINES)))
    text = text if skip else _with_row_names_headed(text, separator)
    lines = lines_of(text)
    skipped = [line_of(k + 1, [line]) for k, line in enumerate(islice(lines, skip))]
    comments: list[Line] = []

    def content() -> Iterator[str]:
        for number, line in enumerate(lines, skip + 1):
            if line[:1] in "#/% \t" and (comment := uncommented(line)) is not None:
                cells = comment.split() if separator == " " else comment.split(separator)
                comments.append(line_of(number, cells, comment=True))
                line = ""
            yield line + "\n"

    rows = _split_at_spaces(content()) if separator == " " else _split(content(), separator, skip)
    grid = Grid((skip + number, cells) for number, cells in rows)
    comments = [line for line in comments if line.cells]
    return Sheet(grid, "", separator, comments, skipped, text if separator == " " else "")


def _with_row_names_headed(text: str, separator: str) -> str:
    """R gives no heading to the names of its rows. Its quotes show that, or else its dates do."""
    lines = [line[:_SAMPLE_WIDTH] for line in islice(lines_of(text), 4) if line]
    if len(lines) < 2 or "  " in lines[1] or uncommented(lines[0]) is not None:
        return text
    head, *rows = csv.reader(lines, delimiter=separator)
    if {len(row) for row in rows} != {len(head) + 1} or len({row[0] for row in rows}) < len(rows):
        return text
    is_quoted = lines[0].count('"') == 2 * len(head) and all(line[0] == '"' for line in lines)
    dated = [k for k, name in enumerate(head) if role(name) == "date"]
    if dated:
        is_shifted = not spell(rows[0][dated[0]]) and bool(spell(rows[0][dated[0] + 1]))
    else:
        is_shifted = is_quoted and not (separator == "," and rows[0][-1].isdigit())
    return f"row{separator}{text}" if is_shifted and role(head[0]) != "index" else text


def _split(lines: Iterator[str], separator: str, skip: int) -> Iterator[tuple[int, Sequence[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A heading may take a few lines.
            if reader.line_num > number + 5:
                raise csv.Error(f"a cell runs on to line {skip + reader.line_num}")
            yield reader.line_num, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {skip + number}: {error}; is a quote left open?") from None


def _split_at_spaces(lines: Iterator[str]) -> Iterator[tuple[int, Sequence[str]]]:
    for number, line in enumerate(lines, 1):
        line = line if line.isascii() else plain(line)
        yield number, [w[0].strip('"') for w in words_of(line)] if '"' in line else line.split()


def _separator(lines: list[str]) -> str:
    """The first separator that most lines of figures hold; a comma may be a decimal mark."""
    lines = [line[:_SAMPLE_WIDTH] for line in lines]
    content = [plain(line) for line in lines if not line.lstrip().startswith(("#", "//", "%"))]
    figures = [line for line in content if re.search(r"\d", line)]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in figures]
    wordless = [line for line in unquoted if not re.search(r"[^\W\d]{4}", line)] or unquoted
    sample = wordless if len(wordless) > len(unquoted) / 4 else unquoted

    def most(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in sample) > len(sample) / 2

    for mark in "\t;|؛،":
        if most(re.escape(mark)):
            return mark
    headers = [line for line in content if line and not _FIGURE.match(line)]
    first = next((k for k, line in enumerate(content) if _FIGURE.match(line)), None)
    if headers and first is not None and most(r"^[-+]?\d[\d.,' ]*([eE][-+]?\d+)?$"):
        # One heading over "1,5" or "1 500" is one column of numbers.
        heading = next((line for line in reversed(content[:first]) if line), ",")
        spaced = any(re.search(r"\d +(?!\d{3}\b)[-\d]|\d{4} +\d", line) for line in sample)
        if "," not in heading and not spaced and not _counts_up(sample):
            return " " if most(r"\d  +\d") else "\t"
    if most(r"^\S+\s+(\d\d?:\d\d\S*\s+)?[-+]?[\d.]+,\d+(\s|$)"):
        return " " if headers and "," not in headers[-1] else ","
    # In aligned text a comma between digits is a number's own.
    if most(r"\d  +[-\d]") and not most(r"(?<!\d),|,(?!\d)"):
        return " "
    if most(","):
        return ","
    if most(" "):
        return " "
    return next((mark for mark in "\t;" if any(mark in line for line in lines[:50])), ",")


def _counts_up(lines: list[str]) -> bool:
    firsts = [re.split("[, ]", line)[0] for line in lines]
    several = len(lines) > 3 and all(re.search("[, ]", line) for line in lines)
    return several and firsts == [str(k + 1) for k in range(len(lines))]
