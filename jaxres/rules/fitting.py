"""Fitting a rule, as a `Problem` like any other."""

from math import prod
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.platforms import Platform
from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.model.network.basin import Basin
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.problem import Problem
from jaxres.model.routing import widen
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.stepping.trimming import summarised_on_host, trimmed_basin
from jaxres.model.sweeps import Rows
from jaxres.model.worth import all_water, water_price, worth_of
from jaxres.pytree import added, static, to_host
from jaxres.rules import ensembles, operation
from jaxres.rules.allocation import first_format
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline, without_end
from jaxres.rules.standard import standard_rule
from jaxres.rules.today import Today
from jaxres.rules.trials import Trials

_PLAIN_RULES = 24
_WARM_UP_YEARS = 5


class RuleProblem(Problem):
    """The mean cost of a rule over inflow traces, or the mean of its worst `cvar` share.

    Emptying the dams at the end gains nothing. Each trace starts from the storage that the rule
    leaves after the trace's own last years, and whatever it ends short of that is charged at the
    most that water can be worth. Each unit by which a limit is missed costs `miss_price`.
    """

    system: System
    objective: Objective
    rule: Rule  # its parameters are what a point replaces
    seasons: Any
    traces: Any  # [period, place, trace]
    water_price: Any  # [reservoir]
    warm_up: int = static()  # periods
    cvar: Any = None
    outline: Outline | None = added()  # both are None for a rule of format 1
    miss_price: Any = added()

    @property
    def dimension(self) -> int:
        return sum(prod(one.shape) for one in self._ranges.values())

    @property
    def maximise(self) -> bool:
        return self.objective.maximise

    @property
    def working_size(self) -> int:
        return int(
            self.traces[0].size * (64 if self.objective.separable else 10 * len(self.traces))
        )

    @property
    def gradient_size(self) -> int:
        """A gradient also keeps every period's storages, and the water between the dams."""
        periods, dams, traces = self.traces.shape
        travelling = sum(reach.longest for reach in self.system.river.reaches[:dams])
        kept = (periods + self.warm_up) * traces * (dams + travelling)
        return int(4 * self.working_size + 3 * kept)

    @property
    def _ranges(self) -> Any:
        return self.rule.parameter_ranges

    def _box(self) -> tuple[Floats, Floats]:
        ranges = self._ranges.values()
        low, high = np.repeat(
            [one[1:3] for one in ranges], [prod(one.shape) for one in ranges], 0
        ).T
        return low, high

    def decode(self, points: Any) -> Any:
        """The rule's parameters, in one vector."""
        low, high = (edge.astype(points.dtype) for edge in self._box())
        return low + points * (high - low)

    def encode(self, answer: Any) -> Floats:
        if isinstance(answer, Rule):
            given = self.rule.as_standard().parameters | answer.parameters
            if answer.kind != self.rule.kind:
                raise InputError(f"a {answer.kind} rule cannot start a {self.rule.kind} fit")
            answer = np.concatenate([np.ravel(given[name]) for name in self._ranges])
        low, high = self._box()
        return np.clip((super().encode(answer) - low) / (high - low), 0, 1)

    def rule_from(self, x: Any) -> Rule:
        """The rule whose parameters are the vector `x`, such as a solution's."""
        parameters, first = {}, 0
        for name, one in self._ranges.items():
            parameters[name] = x[first : first + prod(one.shape)].reshape(one.shape)
            first += prod(one.shape)
        return self.rule.replace(parameters=parameters)

    def evaluate_batch(self, points: Array) -> tuple[Array, Array]:
        costs = self._trials().for_each(
            points, lambda x: self.rule_from(self.decode(x)), self._costs
        )
        return over_traces(costs, self.cvar), jnp.zeros_like(costs[:, 0])

    def prepared(self, platform: Platform) -> Problem:
        if type(self) is not RuleProblem:  # a subclass may simulate another system
            return self
        system = summarised_on_host(self.system, self.objective)
        basin = trimmed_basin(operation.basin_for(self.rule, system, platform))
        # Where periods are fused, a launch costs more than arithmetic that is repeated.
        basin = basin.replace(shares_steps=platform.fused_periods == 1)
        return _Prepared(**vars(self), platform=platform, basin=to_host(basin))

    @property
    def _outline(self) -> Outline:
        return self.outline or Outline(
            seasons=self.seasons,
            days=None,
            year=len(self.seasons),
            minimums=(),
            maximums=(),
            overflowing=(),
            plants=(),
        )

    def _ready(self) -> tuple[Platform, Basin]:
        return platforms.default(), operation.basin_of(self.system, self.objective, self.rule)

    def _trials(self) -> Trials:
        return Trials(*self._ready(), self._outline, jnp.asarray(self.traces), self.warm_up)

    def trace_costs(self, rule: Rule) -> Any:
        """Each trace's cost. Only the present period is held in memory."""
        return self._costs(self._trials(), rule)

    def _costs(self, trials: Trials, rule: Rule) -> Array:
        def charge(today: Today, flows: Rows[Flows]) -> Array:
            cost: Array = operation.charged(today, flows, self.objective.period_cost)
            if self.miss_price is None:
                return cost
            return cost + jnp.asarray(self.miss_price) * operation.missed(today, flows)

        whole = None if self.objective.separable else self._whole_cost
        cost, begun, ended, rest = trials.followed(rule, charge, 0, whole)
        drawn = jnp.maximum(begun.storage - ended.storage, 0).reshape(-1, *cost.shape)
        cost += (widen(self.water_price, drawn) * drawn).sum(0)
        return jnp.asarray(cost if rest is None else cost + rest)

    def _whole_cost(self, flows: Flows) -> Array:
        return whole_cost(self.system, self.objective, self.miss_price, flows)


class _Prepared(RuleProblem):
    platform: Platform = static()
    basin: Basin

    def _ready(self) -> tuple[Platform, Basin]:
        return self.platform, self.basin


def whole_cost(system: System, objective: Objective, miss_price: Any, flows: Flows) -> Array:
    """Of the terms that are no sums over periods, with the charge for passing their limits."""
    system = objective.laid_on(system.summarised())
    cost, overrun = objective.whole_cost(system, flows)
    if miss_price is None:
        return cost
    return jnp.asarray(cost + overrun * miss_price * all_water(system))


def over_traces(costs: Array, cvar: Any) -> Array:
    """The mean along the last axis, or the mean of its worst `cvar` share."""
    if cvar is None:
        return costs.mean(-1)
    count = costs.shape[-1]
    weight = jnp.clip(cvar * count - jnp.arange(count, dtype=costs.dtype), 0, 1)
    worst_first = -jnp.sort(-costs, axis=-1)
    return (worst_first * jnp.broadcast_to(weight, costs.shape)).sum(-1) / weight.sum()


def rule_problem(
    problem: ReservoirProblem, kind: str | Rule, traces: Any = None, *, cvar: float | None = None
) -> RuleProblem:
    """The search for a rule's parameters, as a problem for `compare`.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        kind: A kind of rule. A rule in its place gives the search its own targets and tiers.
        traces: Inflows as [trace, place, period]; by default, the record.
        cvar: Optimise the mean of this worst share of the traces, and not of all.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> search = policies.rule_problem(problem, "hedging")
        >>> study = jaxres.compare(search, "de", runs=2, evaluations=2000)
        >>> search.rule_from(study.best().x).kind
        'hedging'
    """
    rule = kind if isinstance(kind, Rule) else standard_rule(problem, kind)
    if not rule.is_fitted:
        raise InputError(f"the {rule.kind} rule has nothing to fit")
    system = without_end(problem.system).replace(in_transit=None)
    traces = ensembles.checked(problem, system.inflow[None] if traces is None else traces)
    if cvar is not None and not 0 < cvar <= 1:
        raise InputError(f"cvar is the share of worst traces, above 0 and up to 1, not {cvar}")
    years = problem.calendar.years
    # The record can only lead into itself if it ends at the time of year that it begins.
    closes = len(years) > 2 and years[-1] == system.shape[1]
    return RuleProblem(
        labels=problem.labels,
        system=system,
        objective=problem.objective,
        rule=rule,
        seasons=problem.calendar.seasons.astype(np.int32),
        traces=traces.transpose(2, 1, 0).copy(),
        warm_up=int(years[-1] - years[-1 - _WARM_UP_YEARS :][0]) if closes else 0,
        cvar=cvar,
        **_prices(problem.replace(system=system), rule),
    )


def _prices(problem: ReservoirProblem, rule: Rule) -> dict[str, Any]:
    if rule.targets is None:
        return {"water_price": first_format.water_price(problem.system, problem.objective)}
    worth = worth_of(problem)
    prices = {"water_price": water_price(problem, worth), "miss_price": worth.miss_price}
    return prices | {"outline": Outline.of(problem)}


def plain_rules(search: RuleProblem) -> Floats:
    """Points that treat all places and seasons alike. Few random ones do as well as these."""
    rng, parts = np.random.default_rng(0), []
    standard = search.encode(search.rule.as_standard())
    for one in search.rule.parameter_ranges.values():
        parts.append(np.repeat(rng.random((_PLAIN_RULES, 1)), prod(one.shape), 1))
    # Some lie near the standard rule, and some far.
    reach = np.linspace(0.1, 1, _PLAIN_RULES)[:, None]
    return np.asarray(standard + reach * (np.concatenate(parts, 1) - standard))
