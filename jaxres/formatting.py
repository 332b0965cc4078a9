"""Numbers and names as a reader sees them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from jaxres.deferred import pd

# Set in a table's attrs where its gap is from a bound of zero, and so no share of anything.
PLAIN_GAP = "gap is a difference"
# And there, the columns that a user has named, so that no heading of theirs is taken for ours.
USERS_COLUMNS = "named by the user"
# And there, that its cells are numbers which are text already.
NUMBERS_AS_TEXT = "aligned as numbers"
# And there, that six digits will do, as no last digits are being compared.
FEW_DIGITS = "few digits"
MOST_ALGORITHMS = 16  # that are plotted together, and tested in all their pairs
OBJECTIVE_DIGITS = 6  # of a single schedule's
GAP_TO_SOLVE = "gap to solve"
_GAPS = ("gap", GAP_TO_SOLVE)
_DECIMALS = dict.fromkeys((*_GAPS, "(gap)"), 4) | {
    "share of exact": 2
}  # of those shown as percentages
_DECIMALS |= {"share of variance": 1, "success rate": 0, "gap closed": 0}
_IN_FULL = "but this column"
_WORDS = {"igd_plus": "IGD+"}
_SHORT = (
    "gap (absolute)",
    "SD",
    "CV",
    "p",
    "p (Holm)",
    "raw violation",
    "effect",
    "mean rank",
    "main effect",
    "difference",
    "z",
    "seconds a run",
    "igd_plus",
    "epsilon",
)


def printable(text: object) -> str:
    """Without the control characters that could move a terminal's cursor or break a row."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda match: ascii(match[0])[1:-1], str(text)
    )


def rounded(value: float, digits: int = 4) -> str:
    """To some significant digits, or to a whole number if that has more: 0.03969, 81,657."""
    if not np.isfinite(value):
        return "-" if np.isnan(value) else str(value)
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(share: float, decimals: int = 1) -> str:
    """With more decimals where it would otherwise pass for all, or for nothing."""
    if np.isnan(share):
        return "-"
    if min(abs(share), abs(share - 1)) < 5e-7:
        return f"{abs(share):.0%}"
    while round(100 * share, decimals) in (0, 100):
        decimals += 1
    return f"{share:,.{decimals}%}"


def cell(value: Any, column: object = "", few_digits: bool = False) -> str:
    if not isinstance(value, float):
        return printable(value)
    if np.isnan(value):
        return "-"
    if column in _DECIMALS:
        return f"{100 * value:.{_DECIMALS[str(column)]}f}%"
    if column in _SHORT:
        return f"{value:.3g}"
    return rounded(value, 6) if few_digits else f"{value:.8g}"


def facts_as_html(title: str, facts: Mapping[str, str]) -> str:
    """For a notebook. pandas would cut a long phrase short."""
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in facts.items()
    )
    return f"<strong>{escape(title)}</strong><table>{''.join(rows)}</table>"


def sentences(notes: Iterable[str]) -> str:
    return " ".join(f"{text[:1].upper()}{text[1:]}." for text in notes)


def listed(names: Sequence[str], last_joint: str = "and") -> str:
    return f" {last_joint} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def sense(maximise: bool) -> str:
    return f"{'larger' if maximise else 'smaller'} is better"


def briefly(table: pd.DataFrame, but: str = "") -> pd.DataFrame:
    """The same table, to be shown with FEW_DIGITS, but for any one column."""
    marked = table.copy()
    marked.attrs |= {FEW_DIGITS: True, _IN_FULL: but}
    return marked


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as the text that a reader sees."""
    if table.attrs.get(PLAIN_GAP):
        table = table.rename(columns={name: f"{name} (absolute)" for name in _GAPS})
    theirs, cells = table.attrs.get(USERS_COLUMNS, ()), {}
    for name, column in table.items():
        few = FEW_DIGITS in table.attrs and name != table.attrs.get(_IN_FULL)
        ours = "" if name in theirs else str(name)
        cells[_WORDS.get(ours, printable(name))] = [cell(x, ours, few) for x in column.tolist()]
    return pd.DataFrame(cells, table.index)
