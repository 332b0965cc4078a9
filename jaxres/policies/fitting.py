"""Fitting a rule, as a `Problem` like any other."""

from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres import platforms
from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.model import power
from jaxres.model.objectives import Objective
from jaxres.model.physics import Flows
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import System
from jaxres.model.trimming import summarised_on_host, trimmed
from jaxres.platforms import Platform
from jaxres.policies import operation
from jaxres.policies.operation import River
from jaxres.policies.rules import Rule, standard_rule
from jaxres.pytree import cast, static

_WARM_UP_YEARS = 5


class RuleProblem(Problem):
    """The mean cost of a rule over inflow traces, or the mean of its worst `cvar` share.

    Emptying the dams at the end gains nothing. Each trace starts from the storage that the rule
    leaves after the trace's own last years, and whatever it ends short of that is charged at the
    most that water can be worth.
    """

    system: System
    objective: Objective
    rule: Rule  # its parameters are what a point replaces
    seasons: Any
    traces: Any  # [period, reservoir, trace]
    water_price: Any  # [reservoir]
    warm_up: int = static()  # periods
    cvar: Any = None

    @property
    def dimension(self) -> int:
        return sum(prod(one.shape) for one in self._ranges.values())

    @property
    def maximise(self) -> bool:
        return self.objective.maximise

    @property
    def working_size(self) -> int:
        return int(
            self.traces[0].size * (40 if self.objective.separable else 10 * len(self.traces))
        )

    @property
    def gradient_size(self) -> int:
        """A gradient also keeps every period's storages, and the water between the dams."""
        periods, dams, traces = self.traces.shape
        kept = (periods + self.warm_up) * traces * (dams + sum(self.system.delay))
        return int(4 * self.working_size + 3 * kept)

    @property
    def _ranges(self) -> Any:
        return self.rule.ranges(self.system.shape[0])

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
            answer = np.concatenate([np.ravel(answer.parameters[name]) for name in self._ranges])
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
        if self.cvar is None:
            return costs.mean(1), jnp.zeros_like(costs[:, 0])
        count = costs.shape[1]
        weight = jnp.clip(self.cvar * count - jnp.arange(count, dtype=costs.dtype), 0, 1)
        worst_first = -jnp.sort(-costs, axis=1)
        return (worst_first * weight[None]).sum(1) / weight.sum(), jnp.zeros_like(costs[:, 0])

    def prepared(self, platform: Platform) -> Problem:
        if type(self) is not RuleProblem:  # a subclass may simulate another system
            return self
        dams = operation.each_dam(summarised_on_host(self.system))
        return _Prepared(**vars(self), platform=platform, dams=tuple(map(trimmed, dams)))

    def _course(self) -> tuple[Platform, tuple[System, ...]]:
        return platforms.default(), operation.each_dam(self.system.summarised())

    def trace_costs(self, rule: Rule) -> Any:
        """Each trace's cost. Only the present period is held in memory."""
        platform, dams = self._course()
        dams, seasons, traces = jax.tree.map(jnp.asarray, (dams, self.seasons, self.traces))
        rule, periods = cast(rule, traces.dtype), len(traces)
        platform = platform.shared_among(2 if self.warm_up else 1)

        def period(carry: tuple[River, Array], t: Array) -> tuple[tuple[River, Array], Any]:
            now = operation.at_period(dams, t)
            river, flows = operation.step(now, rule, seasons[t], carry[0], traces[t])
            cost = sum(map(self.objective.period_cost, now, flows))
            kept = (
                None
                if self.objective.separable
                else jax.tree.map(lambda *rows: jnp.stack(rows), *flows)
            )
            return (river, carry[1] + cost), kept

        def run(river: River, first: int) -> tuple[River, Array, Any]:
            start = (river, jnp.zeros_like(river.storage[0]))
            (river, cost), kept = platform.scan_range(period, start, range(first, periods))
            return river, cost, kept

        begun = operation.first_river(dams, traces.shape[2])
        if self.warm_up:
            begun = run(begun, periods - self.warm_up)[0]
        ended, cost, flows = run(begun, 0)
        if flows is not None:
            flows = jax.tree.map(lambda rows: rows.swapaxes(0, 1), flows)
            cost += jax.vmap(partial(self.objective.whole_cost, self.system), in_axes=-1)(flows)[0]
        short = jnp.maximum(jnp.stack(begun.storage) - jnp.stack(ended.storage), 0)
        return cost + (self.water_price[:, None] * short).sum(0)


class _Prepared(RuleProblem):
    platform: Platform = static()
    dams: tuple[System, ...]

    def _course(self) -> tuple[Platform, tuple[System, ...]]:
        return self.platform, self.dams


def check_objective(problem: ReservoirProblem) -> None:
    """Rules meet other periods than the problem's own, so a term can have no data by period."""
    for term in problem.objective.terms:
        if term.keys or (not term.is_separable and term.function is None):
            raise InputError(f"rules cannot be fitted to a {term.kind} objective")
        has_final_value = term.counts_final_value and problem.system.final_value is not None
        if term.limit is not None or term.places is not None or has_final_value:
            raise InputError("rules cannot be fitted to a term with limit, of or final_value")


def rule_problem(
    problem: ReservoirProblem, kind: str, traces: Any = None, *, cvar: float | None = None
) -> RuleProblem:
    """The search for a rule's parameters, on inflows [trace, reservoir, period] or the record."""
    check_objective(problem)
    system = operation.overflowing(problem.system).replace(in_transit=None)
    rule = standard_rule(problem, kind)
    if not rule.parameters:
        raise InputError("the standard rule has nothing to fit")
    traces = np.asarray(system.inflow[None] if traces is None else traces, float)
    if traces.shape[1:] != system.shape or not len(traces) or not np.isfinite(traces).all():
        raise InputError(
            f"traces must be finite, and [trace, {system.shape[0]} reservoirs, "
            f"{system.shape[1]} periods], not {traces.shape}"
        )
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
        water_price=_water_price(system, problem.objective),
        warm_up=int(years[-1] - years[-1 - _WARM_UP_YEARS :][0]) if closes else 0,
        cvar=cvar,
    )


def _water_price(system: System, objective: Objective) -> Floats:
    """The most that a unit can save at a dam and all below it: a first release from a full dam."""
    with jax.enable_x64(True), platforms.on_host():
        best = np.maximum(
            np.asarray(_first_savings(system, objective, system.volume_scale)).max(1), 0
        )
    return np.array([best[system.path(n)].sum() for n in range(len(best))])


@jax.jit
def _first_savings(system: System, objective: Objective, scale: Array) -> Array:
    def cost(release: Array) -> Array:
        full, zero = jnp.asarray(system.storage_max), jnp.zeros_like(release)
        flows = jax.vmap(power.with_power)(
            system.summarised(), full, Flows(release, full, zero, zero, zero, zero)
        )
        return objective(system, flows) * (-1 if objective.maximise else 1)

    savings: Array = -jax.grad(cost)(jnp.full(system.shape, 1e-9 * scale))
    return savings
