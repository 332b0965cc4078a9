"""Whether the differences between optimisers are more than chance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxres.deferred import pd
from jaxres.errors import InputError, unknown
from jaxres.results import presets
from jaxres.results.rank_tests import (
    between_mean_ranks,
    holm,
    one_against_each,
    pairwise,
    signed_rank,
)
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


def check_alike(studies: Sequence[Stored]) -> None:
    if any(set(study.algorithms) != set(studies[0].algorithms) for study in studies):
        raise InputError("the studies must all have the same algorithms")


def _mean_costs(studies: Sequence[Stored]) -> pd.DataFrame:
    """A row for each study."""
    check_alike(studies)
    return pd.DataFrame([study._ranked_costs().mean() for study in studies])


def _ranks(studies: Sequence[Stored]) -> pd.DataFrame:
    return _mean_costs(studies).rank(axis=1)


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
    ranks, table = _ranks(studies), ranked_over(studies)
    if (ranks.nunique(axis=1) == 1).all():
        return Friedman(table, 0.0, 1.0)
    test = friedmanchisquare(*ranks.to_numpy().T)
    return Friedman(table, float(test.statistic), float(test.pvalue))


def post_hoc(studies: Sequence[Stored]) -> pd.DataFrame:
    """After Friedman's test: whether each pair's mean ranks differ, with Holm's correction.

    Args:
        studies: One for each problem.

    Examples:
        >>> import jaxres
        >>> names, budget = ["de", "pso", "ga"], {"runs": 4, "evaluations": 4000}
        >>> problems = [jaxres.load("de-jong", shift=seed) for seed in (1, 2)]
        >>> studies = [jaxres.compare(one, names, **budget) for one in problems]
        >>> jaxres.report.post_hoc(studies).columns.tolist()
        ['difference', 'z', 'p', 'p (Holm)']
    """
    return between_mean_ranks(friedman(studies).ranks["mean rank"], len(studies))


def against(studies: Sequence[Stored], label: str) -> pd.DataFrame:
    """One optimiser's wins, ties and losses against each of the others.

    Each problem is decided by a Mann-Whitney test, with Holm's correction, at 0.05. Over several
    problems, the other columns are Wilcoxon's signed-rank test on the means.

    Args:
        studies: One for each problem.
        label: The optimiser.

    Examples:
        >>> import jaxres
        >>> names, budget = ["de", "pso", "ga"], {"runs": 4, "evaluations": 4000}
        >>> problems = [jaxres.load("de-jong", shift=seed) for seed in (1, 2)]
        >>> studies = [jaxres.compare(one, names, **budget) for one in problems]
        >>> jaxres.report.against(studies, "de").columns.tolist()
        ['wins', 'ties', 'losses', 'R+', 'R-', 'p', 'p (Holm)']
    """
    means = _mean_costs(studies)
    if label not in means:
        raise unknown("algorithm", label, means.columns)
    if means.shape[1] < 2:
        raise InputError(f"{label} has no rival in this study")
    each = [one_against_each(study._ranked_costs(), label) for study in studies]
    if len(each) == 1:
        return each[0]
    table = pd.concat(each)[["wins", "ties", "losses"]].groupby("rival", sort=False).sum()
    own = means[label].to_numpy()
    table[["R+", "R-", "p"]] = [signed_rank(own, means[rival].to_numpy()) for rival in table.index]
    table["p (Holm)"] = holm(table["p"].to_numpy(float))
    return table
