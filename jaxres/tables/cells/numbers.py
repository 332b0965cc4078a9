"""Numbers as people write them."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables.arrays import Floats, Mask
from jaxres.tables.text import Exact, Memo, batches, shape, shapes

_NUMBER = re.compile(r"\(?[-+]?([0-9][0-9.,' ٫٬]*|[.,٫][0-9]+)([eE][-+]?[0-9]+)?[)-]?")
_PLACEHOLDER = re.compile(
    r"-+|—|\?+|\.+|\*+|#?n/?a!?|n\.a\.?|<na>|nan|nat|null|none|missing|m|#\w+[!?]|#div/\d!", re.I
)
_TWO_WAYS = re.compile(r"\(?[-+]?[1-9]\d{0,2}[.,]\d{3}[)-]?")
# Approved, backwater, dry, estimated, provisional, revised. Not k or M, which may be multiples.
_FLAG = r"(?:[ABDEPR]|e|[Ee]st\.?|\*+|†)"
_FLAGGED = re.compile(rf"(.*[0-9]) ?(?:{_FLAG}|\({_FLAG}\)|\[{_FLAG}\])|[eE*] ?([0-9].*)")
_LONGEST = 400  # characters in a number


class Numbers(NamedTuple):
    values: Floats  # NaN for whatever is not a number
    flagged: Mask  # read from beside a flag, as in "9.0 E"


def is_number(cell: str) -> bool:
    return len(cell) < _LONGEST and bool(_NUMBER.fullmatch(cell))


def is_placeholder(cell: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(cell))


def unflagged(cell: str) -> str | None:
    """The number in a cell such as "9.0 E"."""
    match = _FLAGGED.fullmatch(cell) if len(cell) < _LONGEST else None
    return number if match and is_number(number := match[1] or match[2]) else None


def parse_numbers(
    column: Sequence[str], neighbours: Iterable[str], separator: str, decimal: str | None
) -> Numbers:
    """A column's values. `neighbours` are other cells, which may show the decimal mark."""
    decimal = decimal or _decimal_mark(column, neighbours, separator)
    ordinary = re.compile(rf"[-+]?9+([{decimal}]9*)?([eE][-+]?9+)?")
    is_ordinary = Memo(lambda text: bool(ordinary.fullmatch(text)))
    is_flagged = Memo(lambda text: unflagged(text) is not None)
    parsed = Memo(partial(_parse, decimal=decimal))
    values, flagged = [np.zeros(0)], [np.zeros(0, bool)]
    for cells in batches(column):
        forms = shapes(cells)
        numbers = [
            float(cell.replace(",", ".")) if easy or type(cell) is Exact else parsed[cell]
            for cell, easy in zip(cells, is_ordinary.over(forms), strict=True)
        ]
        values.append(np.array(numbers))
        flagged.append(np.array(is_flagged.over(forms)))
    found = np.concatenate(values)
    return Numbers(np.where(np.isfinite(found), found, np.nan), np.concatenate(flagged))


def _parse(cell: str, decimal: str) -> float:
    cell = unflagged(cell) or cell
    if not is_number(cell):
        return np.nan
    group = "[' ٬" + ("," if decimal == "." else ".") + "]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    pattern = rf"([-+]?)({grouped}|\d*)(?:[{decimal}٫](\d*))?([eE][-+]?\d+)?"
    accounting = re.fullmatch(r"\((.*)\)|(.*)-", cell)
    match = re.fullmatch(pattern, f"-{accounting[1] or accounting[2]}" if accounting else cell)
    if match is None:
        raise InputError(f"{cell!r} is not a number with {decimal!r} as its decimal mark")
    sign, whole, fraction, exponent = match.groups("")
    return float(f"{sign}0{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}")


def _examples(cells: Iterable[str]) -> list[str]:
    """A number of each shape, and one more if that shape begins with a zero."""
    found: dict[str, str] = {}
    for batch in batches(cell for cell in cells if type(cell) is not Exact):
        found = dict(zip(shapes(batch)[::-1], batch[::-1], strict=True)) | found
        zeros = re.findall(r"\0([-+]?0[.,]\d{3})(?=\0)", "\0" + "\0".join(batch) + "\0")
        found |= {"0" + shape(cell): cell for cell in zeros[:1]}
    texts = (unflagged(cell) or cell for cell in found.values())
    return [text for text in texts if is_number(text)]


def _decimal_mark(column: Sequence[str], neighbours: Iterable[str], separator: str) -> str:
    texts = _examples(column)
    marks = _evidence(texts)
    if len(marks) == 2:
        raise InputError(f"it mixes decimal marks, as in {marks['.']!r} and {marks[',']!r}")
    doubtful = next((text for text in texts if _TWO_WAYS.fullmatch(text)), None)
    if not marks and doubtful:
        marks = _evidence(_examples(neighbours))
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


def _evidence(numbers: Iterable[str]) -> dict[str, str]:
    """The decimal marks that numbers prove, each with an example."""
    marks: dict[str, str] = {}
    for number in numbers:
        if not _TWO_WAYS.fullmatch(number):
            found = re.findall("[.,]", number)
            if found and found.count(found[-1]) == 1:
                marks.setdefault(found[-1], number)
            elif found and re.search(r"[.,]\d{3}$", number):
                marks.setdefault("." if found[-1] == "," else ",", number)
    return marks
