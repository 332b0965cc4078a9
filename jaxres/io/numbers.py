"""Numbers as people write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxres.errors import InputError
from jaxres.io.cells import Cell
from jaxres.pytree import Floats

_NUMBER = re.compile(r"\(?[-+]?(\d[\d.,' ٫٬]*|[.,٫]\d+)(e[-+]?\d+)?[)-]?", re.I)
_MARKER = re.compile(r"-+|\?|\.|#?n/?a!?|n\.a\.?|nan|null|none|missing|m|#\w+[!?]|#div/0!", re.I)
_TWO_WAYS = re.compile(r"\(?[-+]?[1-9]\d{0,2}[.,]\d{3}[)-]?")
# What agencies write in place of a missing value.
SENTINELS = (-999.0, -999.9, -999.99, -9998.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.fullmatch(cell))


def is_marker(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MARKER.fullmatch(cell))


def parse_numbers(
    column: Sequence[Cell], neighbours: Iterable[Cell], separator: str, decimal: str | None
) -> Floats:
    """A column's values, with NaN for whatever is not a number or marks a missing one."""
    decimal = decimal or _decimal_mark(column, neighbours, separator)
    point, group = re.escape(decimal), "[' ٬" + ("," if decimal == "." else ".") + "]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    pattern = re.compile(rf"([-+]?)({grouped}|\d*)(?:[{point}٫](\d*))?(e[-+]?\d+)?", re.I)

    def parse(cell: Cell) -> float:
        if isinstance(cell, float):
            return cell
        if not is_number(cell):
            return np.nan
        accounting = re.fullmatch(r"\((.*)\)|(.*)-", cell)
        match = pattern.fullmatch(f"-{accounting[1] or accounting[2]}" if accounting else cell)
        if match is None:
            raise InputError(f"{cell!r} is not a number with {decimal!r} as its decimal mark")
        sign, whole, fraction, exponent = match.groups("")
        return float(f"{sign}0{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}")

    values = np.array([parse(cell) for cell in column], float)
    return np.where(np.isin(values, SENTINELS) | ~np.isfinite(values), np.nan, values)


def _decimal_mark(column: Sequence[Cell], neighbours: Iterable[Cell], separator: str) -> str:
    texts = [cell for cell in column if isinstance(cell, str)]
    marks = _evidence(texts)
    if len(marks) == 2:
        raise InputError(f"it mixes decimal marks, as in {marks['.']!r} and {marks[',']!r}")
    doubtful = next((text for text in texts if _TWO_WAYS.fullmatch(text)), None)
    if not marks and doubtful:
        marks = _evidence(neighbours)
    if len(marks) == 1 or doubtful is None:
        return next(iter(marks), ".")
    # Hundreds written bare beside "1,234" are what a thousands separator leaves.
    hundreds = any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    if "." in doubtful and (separator == "," or (separator != ";" and not hundreds)):
        return "."
    if "," in doubtful and separator == "," and hundreds:
        return "."
    raise InputError(
        f"{doubtful!r} could have a decimal mark or a thousands separator; "
        'set decimal = "." or decimal = ","'
    )


def _evidence(cells: Iterable[Cell]) -> dict[str, str]:
    """The decimal marks that cells prove, each with an example."""
    marks: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and is_number(cell) and not _TWO_WAYS.fullmatch(cell):
            found = re.findall("[.,]", cell)
            if found and found.count(found[-1]) == 1:
                marks.setdefault(found[-1], cell)
            elif found and re.search(r"[.,]\d{3}$", cell):
                marks.setdefault("." if found[-1] == "," else ",", cell)
    return marks
