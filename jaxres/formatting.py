"""Numbers and names as a reader sees them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from jaxres.deferred import pd

# Set in a table's attrs where its gap is from a bound of zero, and so no share of anything.
PLAIN_GAP = "gap is a difference"
# And there, the columns that a user has named, so that no heading of theirs is taken for ours.
USERS_COLUMNS = "named by the user"
GAP_TO_SOLVE = "gap to solve"
_GAPS = ("gap", GAP_TO_SOLVE)
_DECIMALS = dict.fromkeys((*_GAPS, "(gap)"), 4) | {
    "share of exact": 2
}  # of those shown as percentages
_DECIMALS |= {"success rate": 0, "gap closed": 0}
_SHORT = (
    "gap (absolute)",
    "SD",
    "CV",
    "p",
    "p (Holm)",
    "raw violation",
    "effect",
    "mean rank",
    "igd_plus",
    "epsilon",
)


def printable(text: object) -> str:
    """Without the control characters that could move a terminal's cursor or break a row."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda match: ascii(match[0])[1:-1], str(text)
    )


def cell(value: Any, column: object = "") -> str:
    if not isinstance(value, float):
        return printable(value)
    if np.isnan(value):
        return "-"
    if column in _DECIMALS:
        return f"{100 * value:.{_DECIMALS[str(column)]}f}%"
    return f"{value:.3g}" if column in _SHORT else f"{value:.8g}"


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as the text that a reader sees."""
    if table.attrs.get(PLAIN_GAP):
        table = table.rename(columns={name: f"{name} (absolute)" for name in _GAPS})
    theirs = table.attrs.get(USERS_COLUMNS, ())
    cells = {
        printable(name): [cell(x, "" if name in theirs else name) for x in column.tolist()]
        for name, column in table.items()
    }
    return pd.DataFrame(cells, table.index)
