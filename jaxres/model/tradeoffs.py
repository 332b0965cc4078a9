"""A problem whose objectives are kept apart, so that a point has a cost for each."""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import versions
from jaxres._jax.platforms import Platform
from jaxres.arrays import Costs, Floats, GoalCosts, Positions
from jaxres.errors import InputError
from jaxres.model.problem import FunctionProblem, Labels, Problem, fitness
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.stretches.cutting import Cutting, Layout
from jaxres.pytree import static

FEWEST_GOALS, MOST_GOALS = 2, 6


class Tradeoff(Problem):
    """`evaluate` and `fitness` give [..., goal]. A goal is one objective, as a cost."""

    problem: Problem
    names: tuple[str, ...] = static()
    maximised: tuple[bool, ...] = static()

    def __post_init__(self) -> None:
        if (count := len(self.names)) < FEWEST_GOALS:
            raise InputError(
                f"{self.labels.name} has one objective, so there is nothing to trade off. "
                "Give it a second, or use solve or compare"
            )
        if count > MOST_GOALS:
            raise InputError(
                f"a front has at most {MOST_GOALS} objectives, and {self.labels.name} has {count}"
            )

    @property
    def dimension(self) -> int:
        return self.problem.dimension

    @property
    def maximise(self) -> bool:
        return False

    @property
    def cost_shape(self) -> tuple[int, ...]:
        return (len(self.names),)

    @property
    def signs(self) -> Floats:
        """Turn the objectives' values into costs, and back."""
        return np.where(self.maximised, -1.0, 1.0)

    @property
    def working_size(self) -> int:
        return self.problem.working_size

    @property
    def gradient_size(self) -> int:
        return self.problem.gradient_size

    def fitness(self, points: Array) -> Array:
        """An infeasible point has one huge cost for all goals, so any feasible one dominates it."""
        costs, violation = self.evaluate(points)
        is_finite = jnp.isfinite(costs).all(-1, keepdims=True)
        return jnp.where(is_finite, fitness(costs, violation[..., None]), jnp.inf)

    def decode(self, points: Any) -> Any:
        return self.problem.decode(points)

    def encode(self, answer: Any) -> Floats:
        return self.problem.encode(answer)

    def prepared(self, platform: Platform) -> Problem:
        return self.replace(problem=self.problem.prepared(platform))

    def unlabelled(self) -> Self:
        return self.replace(labels=Labels(), problem=self.problem.unlabelled())


class ScheduleTradeoff(Tradeoff):
    """The goals are the objective's."""

    problem: ReservoirProblem

    @classmethod
    def of(cls, problem: ReservoirProblem) -> Self:
        goals = problem.objective.goals
        names, maximised = tuple(one.name for one in goals), tuple(one.maximise for one in goals)
        return cls(labels=problem.labels, problem=problem, names=names, maximised=maximised)

    def evaluate_batch(self, points: Positions) -> tuple[GoalCosts, Costs]:
        return self.problem.evaluate_terms(points)

    def layout(self, length: int | None) -> Layout:
        return self.problem.layout(length)

    def cutting(self, layout: Layout) -> Cutting:
        return self.problem.cutting(layout, apart=True)


class FunctionTradeoff(Tradeoff):
    """A JAX function that returns an array, a sequence or a mapping of numbers."""

    problem: FunctionProblem

    @classmethod
    def of(cls, problem: FunctionProblem) -> Self:
        names: list[str] = []

        def values(x: Array) -> Array:
            returned = problem.value_at(x)
            names.extend(map(str, returned) if isinstance(returned, Mapping) else ())
            return _as_vector(returned)

        with versions.x64():
            (count,) = jax.eval_shape(values, problem.lower).shape
        maximised = problem.maximised
        maximised = maximised if isinstance(maximised, tuple) else (maximised,) * count
        if len(maximised) != count:
            raise InputError(
                f"maximise has {len(maximised)} entries, and the function returns {count}"
            )
        named = tuple(names or (f"f{k + 1}" for k in range(count)))
        return cls(labels=problem.labels, problem=problem, names=named, maximised=maximised)

    def evaluate_batch(self, points: Positions) -> tuple[GoalCosts, Costs]:
        rows = self.decode(points)
        values = jax.vmap(lambda x: _as_vector(self.problem.value_at(x)))(rows)
        costs = (values * self.signs[None]).astype(points.dtype)
        return costs, jax.vmap(self.problem.violation_at)(rows)


def _as_vector(returned: Any) -> Array:
    parts = list(returned.values()) if isinstance(returned, Mapping) else returned
    if isinstance(parts, list | tuple):
        if any(jnp.size(part) != 1 for part in parts):
            shapes = ", ".join(str(jnp.shape(part)) for part in parts)
            raise InputError(f"each objective must be one number, and their shapes are {shapes}")
        return jnp.stack([jnp.reshape(part, ()) for part in parts])
    if jnp.ndim(parts) > 1:
        raise InputError(f"the objectives must be a vector, not of shape {jnp.shape(parts)}")
    return jnp.atleast_1d(parts)
