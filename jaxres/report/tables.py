"""Tables as text. Names come from users' files, so every format keeps them as plain text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxres.deferred import pd
from jaxres.formatting import MOST_ALGORITHMS, formatted, printable

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def has_tests(algorithms: int, runs: int) -> bool:
    """Whether a study's report tests every pair of its algorithms."""
    return 1 < algorithms <= MOST_ALGORITHMS and runs > 1


def rows(table: pd.DataFrame) -> list[list[str]]:
    """The headings, then each row, with the index in front."""
    text = formatted(table)
    headings = [printable(name or "") for name in table.index.names] + list(text.columns)
    labels = table.index.to_frame().astype(str).to_numpy().tolist()
    body = zip(labels, text.to_numpy().tolist(), strict=True)
    return [headings, *([*map(printable, label), *cells] for label, cells in body)]


def to_csv(table: pd.DataFrame) -> str:
    """A table as CSV, to full precision.

    Args:
        table: Any DataFrame. Text that a spreadsheet would run as a formula gets an apostrophe.

    Examples:
        >>> import pandas as pd
        >>> from jaxres import report
        >>> table = pd.DataFrame({"mean": [1.5]}, pd.Index(["de"], name="algorithm"))
        >>> report.to_csv(table).split()
        ['algorithm,mean', 'de,1.5']
    """

    def guard(value: Any) -> Any:
        return (
            f"'{value}"
            if isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value)
            else value
        )

    safe = table.rename(columns=guard)
    if not isinstance(table.index, pd.DatetimeIndex):
        safe = safe.rename(index=guard)
    elif table.index.year.min() < 1000:  # pandas 2 would leave out the leading zeros
        dates = np.datetime_as_string(table.index.to_numpy(), "auto")
        safe.index = pd.Index(dates, name=table.index.name)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(guard)
    text = safe.to_csv(lineterminator="\n")
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to read UTF-8


def to_markdown(table: pd.DataFrame) -> str:
    """A table as Markdown.

    Args:
        table: Any DataFrame. Its text is escaped.

    Examples:
        >>> import pandas as pd
        >>> from jaxres import report
        >>> table = pd.DataFrame({"mean": [1.5]}, pd.Index(["de"], name="algorithm"))
        >>> print(report.to_markdown(table), end="")
        | algorithm | mean |
        | --- | --: |
        | de | 1.5 |
    """
    head, *body = (
        [re.sub(r"([\\|`*_<>\[\]&~$])", r"\\\1", cell) for cell in row] for row in rows(table)
    )
    rule = ["---"] * table.index.nlevels + ["--:"] * len(table.columns)
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))


def to_latex(table: pd.DataFrame) -> str:
    """A table as a LaTeX tabular, for the booktabs package.

    Args:
        table: Any DataFrame. Its text is escaped.

    Examples:
        >>> import pandas as pd
        >>> from jaxres import report
        >>> table = pd.DataFrame({"mean": [1.5]}, pd.Index(["de"], name="algorithm"))
        >>> "de & 1.5" in report.to_latex(table)
        True
    """
    head, *body = ([latex_text(cell) for cell in row] for row in rows(table))
    return tabular("l" * table.index.nlevels + "r" * len(table.columns), head, body)


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def tabular(columns: str, head: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    """From cells that are LaTeX already."""
    top, *rest = (" & ".join(row) + r" \\" for row in (head, *body))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", top, r"\midrule", *rest]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


FORMATS = {"csv": to_csv, "markdown": to_markdown, "latex": to_latex}
