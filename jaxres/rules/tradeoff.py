"""The trade-off among the parameters of an operating rule."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres._jax.platforms import Platform
from jaxres.arrays import Costs, Floats, GoalCosts, Number, Positions
from jaxres.errors import InputError, unknown
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least
from jaxres.model.sweeps import Rows
from jaxres.model.tradeoffs import ScheduleTradeoff, Tradeoff
from jaxres.pytree import cast, to_host
from jaxres.rules import operation
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.extras import Extras
from jaxres.rules.fitting import RuleProblem, over_traces, plain_rules, rule_problem
from jaxres.rules.kinds import KINDS, Rule
from jaxres.rules.outline import without_end
from jaxres.rules.today import Today
from jaxres.rules.trials import Trials

_CHECKED_AT_ONCE = 32
_SHARES = (1, 0.75, 0.5, 0.25, 0)
_LEEWAY = 1e-5  # of the standard rule's misses, for rounding


class Scores(NamedTuple):
    costs: Any  # [point, goal]
    of_terms: Any  # [point, term]
    missed: Any  # the volume by which limits on storage and flow are missed, in all


class RuleTradeoff(Tradeoff):
    """Each goal's own value under a rule, from the initial storage, as a mean over the traces.

    A rule cannot always keep every limit, so it is feasible if it misses no more than `allowed`.
    """

    problem: RuleProblem
    held_out: RuleProblem | None
    extras: Extras  # a point is the rule's parameters, and then its share of each of these
    allowed: Number = 0.0

    @classmethod
    def of(
        cls,
        train: ReservoirProblem,
        test: ReservoirProblem | None,
        rule: Rule,
        extras: Extras,
        ensemble: Ensemble,
        seed: int,
    ) -> Self:
        """It allows what the standard rule misses."""
        goals = ScheduleTradeoff.of(train)
        fitted_on, traces = ensemble.laid_on(train, seed)
        search = _from_the_start(
            train if traces is None else fitted_on, rule, traces, ensemble.cvar
        )
        tradeoff = cls(
            labels=fitted_on.labels,
            problem=search,
            held_out=None if test is None else _from_the_start(test, rule, None, None),
            extras=extras,
            names=goals.names,
            maximised=goals.maximised,
        )
        (missed,) = tradeoff.scored(search, tradeoff.standard[None]).missed
        return tradeoff.replace(allowed=np.float64(missed * (1 + _LEEWAY)))

    @property
    def dimension(self) -> int:
        return self.problem.dimension + len(self.extras.places)

    @property
    def standard(self) -> Floats:
        """The point at which the rule is the standard one."""
        return self.encode(self.problem.rule.as_standard())

    def decode(self, points: Any) -> Any:
        """The rule's parameters and its shares, in one vector."""
        own = self.problem.dimension
        return np.concatenate([self.problem.decode(points[..., :own]), points[..., own:]], -1)

    def encode(self, answer: Any) -> Floats:
        """From a rule, or from its parameters with or without the shares."""
        search, own = self.problem, self.problem.dimension
        if isinstance(answer, Rule):
            return np.concatenate(
                [search.encode(answer), self.extras.shares_in(answer, search.rule)]
            )
        if np.shape(answer) == (self.dimension,):
            answer, shares = answer[:own], np.clip(answer[own:], 0, 1)
        else:
            shares = np.zeros(len(self.extras.places))
        return np.concatenate([search.encode(answer), shares])

    def rule_from(self, x: Floats) -> Rule:
        return self.extras.added_to(self.problem.rule_from(x), x[self.problem.dimension :])

    def plain_points(self) -> Floats:
        """Rules that treat all places and seasons alike, with shares from none to all."""
        search, count = self.problem, len(self.extras.places)
        rules = plain_rules(search)
        if count:
            standard = search.encode(search.rule.as_standard())
            rules = np.concatenate([np.tile(standard, (len(_SHARES), 1)), rules])
        shares = np.resize(_SHARES, len(rules))[:, None].repeat(count, 1)
        return np.concatenate([rules, shares], 1)

    def evaluate_batch(self, points: Positions) -> tuple[GoalCosts, Costs]:
        scores = _scores(self.problem, self.extras, points)
        return scores.costs, self.violation(scores)

    def scored(self, years: RuleProblem, points: Floats) -> Scores:
        """In float64. Points go a few at a time, so that any number shares one program."""
        batches = -(-len(points) // _CHECKED_AT_ONCE)
        padded = np.resize(points, (batches, _CHECKED_AT_ONCE, self.dimension))
        with platforms.on_host():
            parts = [to_host(_scores_on_host(years.unlabelled(), self.extras, x)) for x in padded]
        return Scores(*(np.concatenate(part)[: len(points)] for part in zip(*parts, strict=True)))

    def violation(self, scores: Scores) -> Costs:
        terms = self.problem.objective.terms
        overruns = [term.overrun(term.sign * scores.of_terms[:, k]) for k, term in enumerate(terms)]
        return sum(overruns, at_least(scores.missed - self.allowed, 0))

    def prepared(self, platform: Platform) -> Tradeoff:
        return self.replace(problem=self.problem.prepared(platform), held_out=None)

    def unlabelled(self) -> Self:
        return super().unlabelled().replace(held_out=self.held_out and self.held_out.unlabelled())

    @property
    def river(self) -> ReservoirProblem:
        """Enough of the problem to write a rule's file."""
        search = self.problem
        return ReservoirProblem(
            labels=self.labels, system=search.system, objective=search.objective
        )


def check_kind(kind: str) -> None:
    fitted = [name for name in KINDS if name != Rule.kind]
    if kind in (Rule.kind, "predictive"):
        raise InputError(
            f"the {kind} rule has nothing to fit, so it has no front. "
            f"Choose from: {', '.join(fitted)}"
        )
    if kind not in fitted:
        raise unknown("kind of rule", kind, fitted)


def _from_the_start(problem: ReservoirProblem, rule: Rule, traces: Any, cvar: Any) -> RuleProblem:
    search = rule_problem(problem, rule, traces, cvar=cvar)
    return search.replace(warm_up=0, system=without_end(problem.system))


def _scores(search: RuleProblem, extras: Extras, points: Positions) -> Scores:
    search, extras = cast((search, extras), points.dtype)

    objective = search.objective
    system = objective.laid_on(search.system.summarised())
    rounding = 8 * jnp.finfo(points.dtype).eps * system.most_water

    def rule_at(point: Array) -> Rule:
        own, shares = jnp.split(point, [search.dimension])
        return extras.added_to(search.rule_from(search.decode(own)), shares)

    def charge(today: Today, flows: Rows[Flows]) -> tuple[dict[int, Array], Array]:
        values = operation.charged(today, flows, objective.period_values)
        return values, operation.missed(today, flows, rounding)

    def by_trace(trials: Trials, rule: Rule) -> tuple[Array, Array]:
        whole = None if objective.separable else lambda x: objective.whole_values(system, x)[0]
        outcome = trials.followed(rule, charge, (dict.fromkeys(objective.by_period, 0), 0), whole)
        values, missed = outcome.charged
        return objective.costs_apart(values | (outcome.whole or {})), missed

    costs, missed = search._trials().for_each(points, rule_at, by_trace)
    of_goals, of_terms = (
        over_traces(one.swapaxes(1, 2), search.cvar) for one in (objective.goal_costs(costs), costs)
    )
    return Scores(of_goals, of_terms, missed.mean(1))


_scores_on_host = jit_quickly(_scores)
