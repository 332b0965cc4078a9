"""The targets of a front's rules, which must not depend on the terms' weights.

One rule takes its targets from the weights: a lake fills its plant, or keeps its water for the
towns. A front needs both rules and all between, so its search also chooses how much to aim at.
"""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.model.objectives.term import NEEDS
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.worth import Worth, worth_of
from jaxres.pytree import Pytree, static
from jaxres.rules.default_targets import filling_flow, targets_of
from jaxres.rules.kinds import Rule
from jaxres.rules.standard import with_chosen
from jaxres.rules.targets import GATES, MOST, PLANT, SEASONS, VOLUME, Targets
from jaxres.rules.written import number_of, with_entry, with_row

_FAR_MORE = 1e3
_AT_LOW_HEAD = 1.25  # a plant needs about this much more water than at a full lake


class Extras(Pytree):
    """The most that some places may aim at beyond their needs. A rule takes a share of each."""

    places: tuple[int, ...] = static()
    volumes: Any  # [place, season], and 0 for any other place

    @classmethod
    def none(cls, targets: Targets) -> Self:
        return cls(places=(), volumes=np.zeros_like(targets.given))

    def added_to(self, rule: Rule, shares: Any) -> Rule:
        if not self.places:
            return rule
        targets, own = present(rule.targets), np.zeros(len(self.volumes), int)
        own[list(self.places)] = range(len(self.places))
        given = targets.given + shares[own][:, None] * self.volumes
        return rule.replace(targets=targets.replace(given=given))

    def shares_in(self, rule: Rule, plain: Rule) -> Floats:
        """What `added_to` took to make `rule` of `plain`."""
        places = list(self.places)
        if rule.targets is None:
            return np.zeros(len(places))
        more = rule.targets.given - present(plain.targets).given
        return np.asarray(np.clip(more[places].sum(1) / self.volumes[places].sum(1), 0, 1))


def needs_first(
    problem: ReservoirProblem, chosen: Mapping[str, Any] | None
) -> tuple[Targets, Extras]:
    """Targets that put demands before power and benefit, with room for those as extras.

    The places whose targets the user has `chosen` keep them.
    """
    worth = worth_of(problem)
    for_needs = _favouring(problem, worth, True)
    targets = with_chosen(for_needs, targets_of(for_needs).without_spare(), chosen)
    for_gains = _favouring(problem, worth, False)
    eager, fixed = targets_of(for_gains), {number_of(problem, name) for name in chosen or ()}
    volumes = np.zeros_like(targets.given)
    for n in sorted(set(problem.system.river.places) - fixed):
        bases, most = set(targets.bases[n]), _most_wanted(problem, worth, eager, n)
        if bases & {PLANT, MOST} or not (most > targets.given[n]).any():
            continue
        volumes[n] = np.maximum(most - targets.given[n], 0)
        # A price would also shut off the volume that a need has set.
        gates = set() if VOLUME in bases else set(GATES).intersection(eager.bases[n])
        targets = targets.replace(
            bases=with_entry(targets.bases, n, tuple(sorted({VOLUME, *bases, *gates}))),
            cutoff=with_row(targets.cutoff, n, eager.cutoff[n]),
            spread=with_row(targets.spread, n, eager.spread[n]),
        )
    places = tuple(np.flatnonzero(volumes.any(1)).tolist())
    return targets, Extras(places=places, volumes=volumes)


def _favouring(problem: ReservoirProblem, worth: Worth, needs: bool) -> ReservoirProblem:
    """With weights at which a unit of water is worth far more to the needs, or to the rest."""
    objective = problem.objective
    gains = np.abs(worth.gains).max((1, 2))
    evenly = np.divide(objective.weights, gains, out=np.ones(len(gains)), where=gains > 0)
    is_need = np.array([term.aims_at in NEEDS for term in objective.terms])
    weights = evenly * np.where(is_need, 1, 1 / _FAR_MORE if needs else _FAR_MORE)
    return problem.replace(objective=objective.replace(weights=weights))


def _most_wanted(problem: ReservoirProblem, worth: Worth, eager: Targets, n: int) -> Floats:
    """By season."""
    bases, most = eager.bases[n], float(np.mean(problem.system.release_max[n]))
    if n in problem.system.river.branches.pumps:
        return np.zeros(SEASONS)
    if PLANT in bases:
        most = min(most, _AT_LOW_HEAD * filling_flow(problem.system, worth, n))
    is_open = bool({PLANT, MOST}.intersection(bases)) and most < np.inf
    return np.asarray(np.maximum(eager.given[n], most if is_open else 0))
