"""Whether the differences between optimisers are more than chance."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxres.errors import InputError
from jaxres.pytree import Floats
from jaxres.search import presets

if TYPE_CHECKING:
    from jaxres.search.study import Study


def _costs(study: "Study") -> pd.DataFrame:
    """Less is better, and infeasible is worst. Runs that differ only by rounding are tied."""
    costs = (study.problem.sign * study.objectives()).fillna(np.inf)
    return costs.map(lambda cost: float(f"{cost:.12g}"))


def holm(p: Floats) -> Floats:
    """Holm's step-down adjustment of a family of p-values."""
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def pairwise(study: "Study") -> pd.DataFrame:
    """Two-sided Mann-Whitney tests.

    `effect` is Vargha and Delaney's A: the chance that a run of the first beats one of the second.
    """
    from scipy.stats import mannwhitneyu

    costs, rows = _costs(study), []
    for first, second in combinations(study.algorithms, 2):
        test = mannwhitneyu(costs[second], costs[first])
        rows.append(
            (first, second, test.statistic / len(costs) ** 2, np.nan_to_num(test.pvalue, nan=1))
        )
    table = pd.DataFrame(rows, columns=["first", "second", "effect", "p"])
    table["p (Holm)"] = holm(table["p"].to_numpy(float))
    return table.set_index(["first", "second"])


def pairwise_with_presets(study: "Study") -> pd.DataFrame:
    """For showing. Programs take `pairwise` itself to be all numbers."""
    table, named = pairwise(study), presets.phrases(study.spec)
    for side in ("first", "second"):
        table[f"{side} preset"] = table.index.get_level_values(side).map(named)
    return table


class Friedman(NamedTuple):
    ranks: pd.DataFrame  # each algorithm's mean rank (1 is best), and its presets
    statistic: float
    p: float


def friedman(studies: Sequence["Study"]) -> Friedman:
    """Rank the algorithms by mean objective on each study's problem, and test the ranks."""
    from scipy.stats import friedmanchisquare

    if len(studies) < 2 or len(studies[0].algorithms) < 3:
        raise InputError("Friedman's test needs two or more studies of three or more algorithms")
    if any(set(study.algorithms) != set(studies[0].algorithms) for study in studies):
        raise InputError("the studies must all have the same algorithms")
    ranks = pd.DataFrame([_costs(study).mean() for study in studies]).rank(axis=1)
    table = ranks.mean().sort_values().to_frame("mean rank")
    named = [presets.phrases(study.spec) for study in studies]
    table["preset"] = [
        "; ".join(dict.fromkeys(one[label] for one in named)) for label in table.index
    ]
    if (ranks.nunique(axis=1) == 1).all():
        return Friedman(table, 0.0, 1.0)
    test = friedmanchisquare(*ranks.to_numpy().T)
    return Friedman(table, float(test.statistic), float(test.pvalue))
