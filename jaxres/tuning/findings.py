"""What `tune` found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxres.formatting import briefly, formatted, printable
from jaxres.model.problem import Problem
from jaxres.report import tables
from jaxres.report.exhibits import Table, capitalised
from jaxres.report.paper import latex
from jaxres.results import presets
from jaxres.results.rank_tests import pairwise
from jaxres.search.algorithm import DEFAULT_PRESET, Algorithm
from jaxres.store.files import Content
from jaxres.store.manifest import Spec
from jaxres.tuning import settings_file
from jaxres.tuning.halving import WIDTH, Verdict
from jaxres.tuning.space import Space

NAMES = (settings_file.NAME, "scores.csv", "ranges.csv", "ranges.tex")


@dataclass(frozen=True, repr=False, eq=False)
class Tuning:
    """The results of `tune`."""

    _problems: Sequence[Problem]
    _spaces: Mapping[str, Space]
    _verdicts: Mapping[str, Verdict]  # of those that had something to tune
    _spec: Spec

    @property
    def algorithms(self) -> dict[str, Algorithm]:
        """Each optimiser with its settings, by label, ready for `compare`."""
        found = {label: space.usual for label, space in self._spaces.items()}
        return found | {label: x.winner for label, x in self._verdicts.items() if x.is_better}

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """By label: each setting that could be tuned, and any other that is not the default."""
        found = {}
        for label, algorithm in self.algorithms.items():
            defaults, free = (
                presets.values(type(algorithm), DEFAULT_PRESET),
                self._spaces[label].ranges,
            )
            found[label] = {
                name: value
                for name, value in algorithm.settings.items()
                if isinstance(value, str | int | float)
                if name in free or value != defaults.get(name)
            }
        return found

    def scores(self) -> pd.DataFrame:
        """The median objective of the tuned settings and of the defaults, on fresh seeds.

        `effect` is the chance that a tuned run beats a default one, and `p` is Mann-Whitney's.
        Where the defaults were kept, `tuned` is theirs. NaN is a median run that was infeasible.
        """
        rows = {}
        for label, verdict in self._verdicts.items():
            for k, (name, problem) in enumerate(zip(self._names, self._problems, strict=True)):
                winner, usual = verdict.costs[:, k]
                costs = pd.DataFrame(
                    {"tuned": winner if verdict.is_better else usual, "default": usual}
                )
                medians = problem.sign * costs.median().replace(np.inf, np.nan)
                rows[label, name] = {**medians, **pairwise(costs).iloc[0][["effect", "p"]]}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["algorithm", "problem"])

    def ranges(self) -> pd.DataFrame:
        """The range that was searched for each setting, with its default and its tuned value."""
        rows, tuned = {}, self.algorithms
        for label, space in self._spaces.items():
            for name, ends in space.ranges.items():
                rows[label, name] = (*ends, getattr(space.usual, name), getattr(tuned[label], name))
        table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(list(rows)))
        table.columns = pd.Index(["least", "most", "default", "tuned"])
        return briefly(table.rename_axis(["algorithm", "setting"]))

    @property
    def notes(self) -> list[str]:
        """The effort, and which optimisers keep their settings."""
        notes = [f"{self._effort} The scores are medians of {WIDTH // 2} runs that chose nothing."]
        for label in self._spaces:
            if label not in self._verdicts:
                notes.append(f"{label} has no numeric setting left free, so it was not tuned.")
            elif not self._verdicts[label].is_better:
                notes.append(
                    f"{label} keeps its settings, as none that were tried is clearly better."
                )
        return notes

    @property
    def _names(self) -> list[str]:
        titles = [problem.labels.title for problem in self._problems]
        is_repeated = len(set(titles)) < len(titles)
        return [f"{k}: {title}" if is_repeated else title for k, title in enumerate(titles, 1)]

    @property
    def _effort(self) -> str:
        trials, evaluations = self._spec["trials"], self._spec["evaluations"]
        return (
            f"Each optimiser was tuned by {trials:,} runs of {evaluations:,} evaluations on "
            f"{' and on '.join(self._names)}."
        )

    @property
    def _optimisers(self) -> dict[str, str]:
        return {label: space.usual.name for label, space in self._spaces.items()}

    def _files(self) -> dict[str, Content]:
        ranges = self.ranges()
        caption = f"The settings' ranges, defaults and tuned values. {self._effort}"
        for_print = Table("ranges", caption, capitalised(ranges.map(lambda value: f"{value:g}")))
        contents = (
            settings_file.text(self._optimisers, self.settings, printable(self._effort)),
            tables.to_csv(self.scores()),
            tables.to_csv(ranges),
            latex.table_text(for_print),
        )
        return dict(zip(NAMES, contents, strict=True))

    def __repr__(self) -> str:
        return "\n".join([formatted(self.scores()).to_string(), *self.notes])
