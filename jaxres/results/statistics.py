"""Whether the differences between optimisers are more than chance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxres.deferred import pd
from jaxres.errors import InputError
from jaxres.results import presets
from jaxres.results.rank_tests import pairwise
from jaxres.results.stored import Stored


def pairwise_with_presets(study: Stored, tests: pd.DataFrame | None = None) -> pd.DataFrame:
    """For showing. Programs take `Study.tests` to be all numbers."""
    table = pairwise(study._ranked_costs()) if tests is None else tests
    named = presets.phrases(study.spec)
    for side in ("first", "second"):
        table[f"{side} preset"] = table.index.get_level_values(side).map(named)
    return table


class Friedman(NamedTuple):
    ranks: pd.DataFrame  # each algorithm's mean rank (1 is best), and its presets
    statistic: float
    p: float


def _ranks(studies: Sequence[Stored]) -> pd.DataFrame:
    return pd.DataFrame([study._ranked_costs().mean() for study in studies]).rank(axis=1)


def ranked_over(studies: Sequence[Stored], names: Sequence[str] = ()) -> pd.DataFrame:
    """Each algorithm's mean rank and presets, best first; with `names`, its rank in each study."""
    ranks = _ranks(studies)
    table = ranks.mean().sort_values().to_frame("mean rank")
    for number, name in enumerate(names):
        table[f"on {name}"] = ranks.iloc[number]
    named = [presets.phrases(study.spec) for study in studies]
    table["preset"] = [
        "; ".join(dict.fromkeys(one[label] for one in named)) for label in table.index
    ]
    return table


def friedman(studies: Sequence[Stored]) -> Friedman:
    """Rank the same optimisers on several problems, and test whether the ranks differ.

    Args:
        studies: One for each problem. They are ranked by mean objective, and fronts by mean
            hypervolume.

    Returns:
        The table of ranks, Friedman's statistic and its p-value.

    Examples:
        >>> import jaxres
        >>> names, budget = ["de", "pso", "ga"], {"runs": 4, "evaluations": 4000}
        >>> problems = [jaxres.load("de-jong", shift=seed) for seed in (1, 2)]
        >>> studies = [jaxres.compare(one, names, **budget) for one in problems]
        >>> ranks, statistic, p = jaxres.report.friedman(studies)
        >>> float(ranks["mean rank"].sum())
        6.0
    """
    from scipy.stats import friedmanchisquare

    if len(studies) < 2 or len(studies[0].algorithms) < 3:
        raise InputError("Friedman's test needs two or more studies of three or more algorithms")
    if any(set(study.algorithms) != set(studies[0].algorithms) for study in studies):
        raise InputError("the studies must all have the same algorithms")
    ranks, table = _ranks(studies), ranked_over(studies)
    if (ranks.nunique(axis=1) == 1).all():
        return Friedman(table, 0.0, 1.0)
    test = friedmanchisquare(*ranks.to_numpy().T)
    return Friedman(table, float(test.statistic), float(test.pvalue))
