"""Statistics of optimisers' runs, and rank tests between pairs of them."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from jaxres.arrays import Floats
from jaxres.deferred import pd


def described(values: pd.DataFrame, sign: int) -> pd.DataFrame:
    """Best, worst, mean, SD and CV of each column."""
    mean, deviation, costs = values.mean(), values.std(), sign * values
    table = pd.DataFrame({"best": sign * costs.min(), "worst": sign * costs.max()})
    table["mean"], table["SD"] = mean, deviation
    table["CV"] = (deviation / mean.abs()).mask(deviation == 0, 0.0)
    return table


def ranked_costs(objectives: pd.DataFrame, sign: int) -> pd.DataFrame:
    """Less is better, and infeasible is worst. Runs that differ only by rounding are tied."""
    return (sign * objectives).fillna(np.inf).map(lambda cost: float(f"{cost:.12g}"))


def holm(p: Floats) -> Floats:
    """Holm's step-down adjustment of a family of p-values."""
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def pairwise(costs: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Mann-Whitney tests between the columns of `ranked_costs`.

    `effect` is Vargha and Delaney's A: the chance that a run of the first beats one of the second.
    """
    from scipy.stats import mannwhitneyu

    rows = []
    for first, second in combinations(costs.columns, 2):
        test = mannwhitneyu(costs[second], costs[first])
        rows.append(
            (first, second, test.statistic / len(costs) ** 2, np.nan_to_num(test.pvalue, nan=1))
        )
    table = pd.DataFrame(rows, columns=["first", "second", "effect", "p"])
    table["p (Holm)"] = holm(table["p"].to_numpy(float))
    return table.set_index(["first", "second"])
