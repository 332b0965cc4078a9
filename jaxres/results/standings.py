"""Which optimiser of a study ranks first, and whether its lead is more than chance."""

from __future__ import annotations

from typing import Literal

from jaxres.deferred import pd
from jaxres.formatting import MOST_ALGORITHMS, cell, listed
from jaxres.results import effects
from jaxres.results.rank_tests import LEVEL, pairwise
from jaxres.results.stored import Stored

_MOST_NAMED = 4


def order(study: Stored) -> list[str]:
    return list(effects.ranks(study._ranked_costs()).sort_values(kind="stable").index)


def leaders(study: Stored) -> list[str]:
    ranks = effects.ranks(study._ranked_costs())
    return list(ranks.index[ranks == 1])


def pairs(study: Stored) -> pd.DataFrame:
    """Rank tests, with the better ranked of each pair first. Of very many, only the leader's."""
    first, *rivals = labels = order(study)
    own = None if len(labels) <= MOST_ALGORITHMS else [(first, rival) for rival in rivals]
    return pairwise(study._ranked_costs()[labels], own)


def lead(study: Stored) -> list[str]:
    """An answer in a word or two, and then its grounds."""
    if study.data.sizes["run"] == 1:
        return ["Not known", "One run of each cannot show that."]
    first = order(study)[0]
    tests = pairs(study).loc[first]
    p, is_ahead = tests["p (Holm)"], tests["effect"] > 0.5
    beaten, alike, ahead = p[(p < LEVEL) & is_ahead], p[p >= LEVEL], p[(p < LEVEL) & ~is_ahead]
    grounds = []
    if len(alike):
        grounds.append(f"The runs of {first} cannot be told from those of {_named(alike, '≥')}.")
    if len(alike) and (tests["effect"][alike.index] == 1).all():
        grounds.append("That may only be for want of runs, as each of its own beats all of theirs.")
    if len(ahead):
        grounds.append(f"Despite its mean, {first} is more often beaten by {_named(ahead, '≤')}.")
    if len(beaten):
        grounds.append(f"The runs of {first} beat those of {_named(beaten, '≤')}.")
    return ["Yes" if len(beaten) == len(p) else "Could be chance", *grounds]


def _named(p: pd.Series[float], relation: Literal["≥", "≤"]) -> str:
    """Some rivals, and what is true of all their corrected p."""
    names, value = list(p.index), float(p.min() if relation == "≥" else p.max())
    if len(names) > _MOST_NAMED + 1:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} others in the table"]
    return f"{listed(names)} (p {'=' if p.nunique() == 1 else relation} {cell(value, 'p')})"
