"""Fitting a rule, as a `Problem` like any other."""

from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.platforms import Platform
from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.trimming import summarised_on_host, trimmed
from jaxres.model.worth import all_water, water_price, worth_of
from jaxres.pytree import added, cast, stacked, static, to_host
from jaxres.rules import ensembles, operation
from jaxres.rules.allocation import first_format
from jaxres.rules.basin import Basin, Outline, State, Today, without_end
from jaxres.rules.kinds import Rule
from jaxres.rules.standard import standard_rule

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
        kept = (periods + self.warm_up) * traces * (dams + sum(self.system.delay))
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
        costs = jax.vmap(lambda point: self.trace_costs(self.rule_from(self.decode(point))))(points)
        return over_traces(costs, self.cvar), jnp.zeros_like(costs[:, 0])

    def prepared(self, platform: Platform) -> Problem:
        if type(self) is not RuleProblem:  # a subclass may simulate another system
            return self
        system = summarised_on_host(self.system, self.objective)
        basin = Basin.of(system, self._outline)
        # Where periods are fused, a launch costs more than arithmetic that is repeated.
        basin = basin.replace(
            places=tuple(map(trimmed, basin.places)), shares_steps=platform.fused_periods == 1
        )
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

    def _course(self) -> tuple[Platform, Basin]:
        return platforms.default(), operation.basin_of(self.system, self.objective, self._outline)

    def trace_costs(self, rule: Rule) -> Any:
        """Each trace's cost. Only the present period is held in memory."""
        (platform, basin), traces = self._course(), jnp.asarray(self.traces)
        (basin, rule), periods = cast((basin, rule), traces.dtype), len(traces)
        separable = self.objective.separable

        # The warm-up and the record share one loop, and so are compiled once.
        def period(carry: tuple[State, Any, Array], k: Array) -> tuple[Any, Any]:
            state, begun, cost = carry
            t = jnp.where(k < periods, k, k - periods)
            today = Today(basin, t, state, traces[t])
            following, flows = operation.step(today, operation.decider(today, rule))
            cost += operation.period_cost(today, flows, self.objective, self.miss_price)
            is_warm_up = k < periods
            begun = tuple(
                jnp.where(is_warm_up, *pair) for pair in zip(following.storage, begun, strict=True)
            )
            carry = (following, begun, jnp.where(is_warm_up, 0, cost))
            return carry, None if separable else stacked(flows)

        state = basin.first_state(traces.shape[2])
        first = (state, state.storage, jnp.zeros_like(traces[0, 0]))
        steps = range(periods - self.warm_up, 2 * periods)
        (ended, begun, cost), flows = platform.scan_range(period, first, steps)
        if flows is not None:
            cost += self._whole_costs(jax.tree.map(lambda x: x[-periods:].swapaxes(0, 1), flows))
        for price, first, last in zip(self.water_price, begun, ended.storage, strict=True):
            cost += price * jnp.maximum(first - last, 0)
        return cost

    def _whole_costs(self, flows: Any) -> Array:
        system = self.objective.laid_on(self.system.summarised())
        cost, overrun = jax.vmap(partial(self.objective.whole_cost, system), in_axes=-1)(flows)
        if self.miss_price is None:
            return cost
        return jnp.asarray(cost + overrun * self.miss_price * all_water(system))


class _Prepared(RuleProblem):
    platform: Platform = static()
    basin: Basin

    def _course(self) -> tuple[Platform, Basin]:
        return self.platform, self.basin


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
        traces=np.ascontiguousarray(traces.transpose(2, 1, 0)),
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
