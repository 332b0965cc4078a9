"""Statistics of optimisers' runs, and rank tests between pairs of them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from jaxres.arrays import Floats
from jaxres.deferred import pd

LEVEL = 0.05  # a corrected p below this is more than chance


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


def pairwise(costs: pd.DataFrame, pairs: Iterable[tuple[str, str]] | None = None) -> pd.DataFrame:
    """Two-sided Mann-Whitney tests between the columns of `ranked_costs`; by default, all pairs.

    `effect` is Vargha and Delaney's A: the chance that a run of the first beats one of the second.
    """
    from scipy.stats import mannwhitneyu

    rows = []
    for first, second in combinations(costs.columns, 2) if pairs is None else pairs:
        test = mannwhitneyu(costs[second], costs[first])
        rows.append(
            (first, second, test.statistic / len(costs) ** 2, np.nan_to_num(test.pvalue, nan=1))
        )
    table = pd.DataFrame(rows, columns=["first", "second", "effect", "p"])
    table["p (Holm)"] = holm(table["p"].to_numpy(float))
    return table.set_index(["first", "second"])


def one_against_each(costs: pd.DataFrame, label: str) -> pd.DataFrame:
    """A row for each rival, with `label`'s outcome in words and as counts."""
    table = pairwise(costs, [(label, rival) for rival in costs.columns if rival != label])
    table = table.droplevel("first").rename_axis("rival")
    is_clear, is_ahead = table["p (Holm)"] < LEVEL, table["effect"] > 0.5
    counts = {"wins": is_clear & is_ahead, "ties": ~is_clear, "losses": is_clear & ~is_ahead}
    table["outcome"] = np.select(list(counts.values()), ["win", "tie", "loss"], "")
    return pd.concat([pd.DataFrame(counts).astype(int), table], axis=1)


def signed_rank(first: Floats, second: Floats) -> tuple[float, float, float]:
    """Wilcoxon's test on pairs of costs: the ranks for the first and against it, and p.

    Equal pairs are left out.
    """
    from scipy.stats import rankdata, wilcoxon

    is_unequal = first != second
    leads = second[is_unequal] - first[is_unequal]
    if not leads.size:
        return 0.0, 0.0, 1.0
    ranks = np.sign(leads) * rankdata(np.abs(leads))  # finite, even if a cost is not
    return ranks[ranks > 0].sum(), np.abs(ranks[ranks < 0]).sum(), float(wilcoxon(ranks).pvalue)


def _standard_error(algorithms: int, problems: int) -> float:
    """Of a difference between two mean ranks, if all algorithms are alike."""
    return float(np.sqrt(algorithms * (algorithms + 1) / (6 * problems)))


def between_mean_ranks(ranks: pd.Series[float], problems: int) -> pd.DataFrame:
    """The post-hoc test of each pair, after Friedman's."""
    from scipy.stats import norm

    pairs = pd.MultiIndex.from_tuples(combinations(ranks.index, 2), names=["first", "second"])
    table = pd.DataFrame({"difference": [ranks[b] - ranks[a] for a, b in pairs]}, pairs)
    table["z"] = table["difference"] / _standard_error(len(ranks), problems)
    table["p"] = 2 * norm.sf(table["z"].abs())
    table["p (Holm)"] = holm(table["p"].to_numpy(float))
    return table


def critical_difference(algorithms: int, problems: int) -> float:
    """Nemenyi's: the least difference in mean rank that is more than chance."""
    from scipy.stats import studentized_range

    quantile = studentized_range.ppf(1 - LEVEL, algorithms, np.inf) / np.sqrt(2)
    return float(quantile * _standard_error(algorithms, problems))
