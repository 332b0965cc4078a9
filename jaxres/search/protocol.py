"""Hold a user's optimiser to the protocol, so that a slip gets a plain error and not JAX's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import threefry, versions
from jaxres.arrays import Costs, Key, Positions
from jaxres.deferred import chex
from jaxres.errors import InputError
from jaxres.model.network.shapes import holds
from jaxres.model.problem import Problem
from jaxres.pytree import cast
from jaxres.search.algorithm import Algorithm, Clock, after_evaluation, before_evaluation


class AnyProblem(NamedTuple):
    """It stands for a problem where only shapes count."""

    goals: tuple[int, ...]

    def evaluate(self, points: Positions) -> tuple[Costs, Costs]:
        return self.fitness(points), points[..., 0]

    def fitness(self, points: Positions) -> Costs:
        return jnp.tensordot(points.sum(-1), jnp.ones(self.goals, points.dtype), 0)


class _Breach(Exception):
    pass


def check(algorithm: Algorithm, problem: Problem, precision: int) -> None:
    """Trace a first step, without computing it."""
    scored = AnyProblem(problem.cost_shape if algorithm.finds_fronts else ())

    def first_step(algorithm: Algorithm, words: Array, clock: Clock) -> None:
        key: Key = jax.random.wrap_key_data(words, impl=threefry.NAME)
        algorithm = cast(algorithm, float)
        position = algorithm.start(key, problem.dimension, jnp.result_type(float))
        _check_points("start", position, "population", (algorithm.population, problem.dimension))
        first = algorithm.init(key, position, scored.fitness(position))
        _check_step(algorithm, key, first, scored, clock, problem.dimension)

    arguments = (algorithm, np.zeros(2, np.uint32), Clock(np.int32(0), np.int32(1)))
    try:
        with versions.x64(precision == 64):
            jax.eval_shape(first_step, *arguments)
    except _Breach as breach:
        raise InputError(f"the optimiser {algorithm.name}: {breach}") from None
    except Exception:  # the author's own error, which is raised where the code is really called
        return


def _check_step(
    algorithm: Algorithm, key: Key, first: Any, scored: AnyProblem, clock: Clock, dimension: int
) -> None:
    batch = (algorithm.batch, dimension)
    if algorithm.steps_alone:
        stepped = algorithm.step(key, first, scored, clock)
        state, candidate, _ = _parts("step", stepped, "state", "candidates", "costs")
        _check_points("step", candidate, "batch", batch)
        return _check_state("step", first, state)
    asked = before_evaluation(algorithm, key, first, clock)
    candidate, state = _parts("ask", asked, "candidates", "state")
    _check_points("ask", candidate, "batch", batch)
    cost = scored.fitness(candidate)
    _check_state("tell", first, after_evaluation(algorithm, key, state, candidate, cost, clock))


def _parts(method: str, result: Any, *names: str) -> tuple[Any, ...]:
    if not isinstance(result, tuple | list) or len(result) != len(names):
        raise _Breach(f"{method} must return ({', '.join(names)})")
    return tuple(result)


def _check_points(method: str, points: Any, count: str, shape: tuple[int, int]) -> None:
    if not hasattr(points, "shape"):
        raise _Breach(f"{method} must give its points as an array, not {type(points).__name__}")
    if not holds(chex.assert_shape, points, shape):
        raise _Breach(
            f"{method} must give points of shape [{count}, dimension] = {shape}, not {points.shape}"
        )


def _check_state(method: str, first: Any, state: Any) -> None:
    if not holds(chex.assert_trees_all_equal_structs, first, state):
        forms = [str(jax.tree.structure(one)).removeprefix("PyTreeDef") for one in (first, state)]
        raise _Breach(f"{method} must return a state like init's, {forms[0]}, not {forms[1]}")
    for (path, old), new in zip(
        jax.tree.leaves_with_path(first), jax.tree.leaves(state), strict=True
    ):
        old, new = jnp.asarray(old), jnp.asarray(new)
        if not holds(chex.assert_trees_all_equal_shapes_and_dtypes, old, new):
            raise _Breach(
                f"state{jax.tree_util.keystr(path)} must keep its shape and type, but init gives "
                f"{old.dtype}{list(old.shape)} and {method} gives {new.dtype}{list(new.shape)}"
            )
