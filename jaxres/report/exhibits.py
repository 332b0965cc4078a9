"""The tables and figures of a paper or a workbook, before they are put in any format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxres.report.precision import Precision, are_best, to_digits


@dataclass(frozen=True)
class Table:
    name: str  # of its file and its sheet
    caption: str
    frame: pd.DataFrame
    # For each column that has a best value: 1 if that is the least, and -1 if it is the most.
    signs: Mapping[str, int] = field(default_factory=dict)
    chosen: Mapping[str, Precision] = field(default_factory=dict)  # otherwise, three digits
    yardstick: str | None = None  # the label of rows that are there for comparison only
    wrapped: str | None = None  # a column of long text
    is_mixed: bool = False  # its numbers differ in size, so each has its own precision
    saved_as: str = ""  # a CSV file that has its numbers already

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()

    @cached_property
    def precisions(self) -> dict[str, Precision]:
        """Of each column of numbers."""
        found = {}
        for name, column in self.frame.select_dtypes("number").items():
            usual = to_digits(column) if column.dtype.kind == "f" else Precision(0)
            found[str(name)] = self.chosen.get(str(name), usual)
        return found

    @cached_property
    def bold(self) -> pd.DataFrame:
        """The best of each column, among rows that share all but their last label."""
        frame, groups = self.frame, dict[tuple[str, ...], list[int]]()
        for row, (*group, label) in enumerate(frame.index.to_frame().itertuples(index=False)):
            if label != self.yardstick:
                groups.setdefault(tuple(group), []).append(row)
        marks = {name: np.zeros(len(frame), bool) for name in frame.columns}
        for name in self.signs.keys() & self.precisions.keys():
            for rows in groups.values():
                values = frame[name].to_numpy(float)[rows]
                marks[name][rows] = are_best(values, self.signs[name], self.precisions[name])
        return pd.DataFrame(marks, frame.index)

    @property
    def headings(self) -> list[str]:
        return [str(name or "") for name in (*self.frame.index.names, *self.frame.columns)]


class Figure(NamedTuple):
    name: str  # of its file
    caption: str
    pdf: bytes


def capitalised(frame: pd.DataFrame) -> pd.DataFrame:
    """With its own headings as a journal has them. The statistics p and z stay small."""

    def heading(name: object) -> str:
        text = str(name).replace("_", " ")
        return text if text.split()[0] in ("p", "z") else text[:1].upper() + text[1:]

    return frame.rename(columns=heading).rename_axis(list(map(heading, frame.index.names)))
