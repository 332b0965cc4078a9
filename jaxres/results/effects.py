"""What a sweep found: which settings were best, and how much each one matters."""

from __future__ import annotations

from collections.abc import Sequence

from jaxres.deferred import pd


def ranks(costs: pd.DataFrame) -> pd.Series[int]:
    """By mean cost, after the number of runs that were infeasible. 1 is best, and ties share."""
    is_infeasible = costs == float("inf")
    means = costs.mask(is_infeasible).mean().fillna(0)
    order = pd.Series(list(zip(is_infeasible.sum(), means, strict=True)), costs.columns)
    return order.rank(method="min").astype(int)


def main_effects(runs: pd.DataFrame, settings: Sequence[str], measure: str) -> pd.DataFrame:
    """For each value of each setting, the mean of a measure over all runs that had that value.

    `runs` has a column for each setting, and one for the measure, which is NaN in a failed run.
    """
    values = runs[measure]
    overall, rows = values.mean(), {}
    variation = ((values - overall) ** 2).sum()
    for setting in settings:
        groups = values.groupby(runs[setting], sort=False)
        effects, counts = groups.mean() - overall, groups.count()
        share = (counts * effects**2).sum() / variation if variation else 0.0
        for value, effect, count in zip(effects.index, effects, counts, strict=True):
            rows[setting, str(value)] = (overall + effect, effect, int(count), share)
    index = pd.MultiIndex.from_tuples(list(rows), names=["setting", "value"])
    columns = ["mean", "main effect", "runs", "share of variance"]
    return pd.DataFrame(list(rows.values()), index, columns)
