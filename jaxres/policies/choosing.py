"""Choose a kind of rule by how each does in training years that it was not fitted to."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Indices
from jaxres.errors import InputError, Interrupted
from jaxres.formatting import rounded
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.following import follower_of
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import cut, moved
from jaxres.rules.predictive.planner import Predictive
from jaxres.rules.scoring import judge, score
from jaxres.runner.cluster import Stop
from jaxres.runner.progress import ProgressBar

AUTO = "auto"
# The plainest first. Tiers and radial bases are left out, as hedging and neurons do their work.
_KINDS: tuple[str, ...] = (Rule.kind, "hedging", "rule-curve", "linear", "neural", Predictive.kind)
_FOLDS = 3
_MOST_PLANNED = 3000  # periods: about a minute of a predictive rule
_TIE = 0.01  # of the most that any kind gains on the standard rule

# From a kind, the years to fit it on, and the training periods that they stand for.
Fit = Callable[[str, ReservoirProblem, Indices], Rule]


class Choice(NamedTuple):
    kind: str
    tried: dict[str, float]  # each kind's objective, summed over the years held out
    notes: list[str]


class _Fold(NamedTuple):
    fitted: ReservoirProblem
    periods: Indices  # of those
    held_out: ReservoirProblem


def choose(train: ReservoirProblem, fit: Fit, may_plan: bool, stop: Stop, progress: bool) -> Choice:
    """Each part of the training years is held out in turn, from a fit to the rest."""
    folds, notes = list(_folds(train)), []
    kinds = _KINDS if may_plan and train.objective.built_in else _KINDS[:-1]
    if Predictive.kind in kinds and train.calendar.periods > _MOST_PLANNED:
        kinds = kinds[:-1]
        notes.append(
            f"a predictive rule was not tried, as it is slow over {_MOST_PLANNED:,} periods"
        )
    tried = dict.fromkeys(kinds, 0.0)
    turns = [(kind, fold) for kind in kinds for fold in folds]
    with closing(ProgressBar(progress, "choosing")) as bar:
        for done, (kind, fold) in enumerate(turns):
            if stop.reason:
                raise Interrupted(f"stopped by {stop.reason}, before a kind had been chosen")
            bar.show(f"trying {kind}: fit {done + 1} of {len(turns)}", done, len(turns))
            flows = follower_of(fit(kind, fold.fitted, fold.periods), fold.held_out).follow()
            tried[kind] += score(fold.held_out, judge(fold.held_out, flows)).objective
        bar.show("chosen", 1, 1)
    gains = {kind: train.sign * (tried[Rule.kind] - value) for kind, value in tried.items()}
    best = max(gains, key=gains.__getitem__)
    rounding = 1e-9 * abs(tried[Rule.kind])
    kind = next(kind for kind in kinds if gains[kind] >= (1 - _TIE) * gains[best] - rounding)
    return Choice(kind, tried, [_reason(kind, best, tried, len(folds)), *notes])


def _folds(train: ReservoirProblem) -> Iterator[_Fold]:
    """All have one shape, and so share their programs."""
    edges = train.calendar.years
    if (years := len(edges) - 1) < 2:
        raise InputError(
            f"to choose a kind, some training years are held out, so it needs two whole ones, not "
            f"{years}. Name a kind instead"
        )
    folds = min(_FOLDS, years)
    held = years // folds
    calendar = train.calendar.cut(0, int(edges[years - held]))
    for last in range(years, years - folds * held, -held):
        # The years that follow the held-out ones lead round into those that precede them.
        periods = (edges[last] + np.arange(calendar.periods)) % edges[-1]
        held_out = cut(train, int(edges[last - held]), int(edges[last]))
        yield _Fold(moved(train, periods, calendar), periods, held_out)


def _reason(kind: str, best: str, tried: dict[str, float], folds: int) -> str:
    how = f"with each of {folds} parts of the training years held out in turn"
    if kind == Rule.kind:
        return f"the standard rule was chosen: {how}, no fitted kind did better"
    standing = "did best" if kind == best else f"did nearly as well as {best}, and is plainer"
    ours, standard = (rounded(tried[one], 6) for one in (kind, Rule.kind))
    return (
        f"{kind} was chosen: {how}, it {standing} ({ours}, against the standard rule's {standard})"
    )
