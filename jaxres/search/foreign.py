"""A user's own optimiser: what its code is, and what becomes of points outside the cube."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import threefry
from jaxres._jax.tracing import Code, code_of, is_own
from jaxres.arrays import Key, Positions
from jaxres.model.problem import Problem
from jaxres.pytree import cast
from jaxres.search.algorithm import Algorithm, Clock
from jaxres.search.protocol import AnyProblem
from jaxres.search.wrapper import Wrapper


def is_foreign(algorithm: Algorithm) -> bool:
    """Whether it runs a user's code: as its class, as a setting, or as what it wraps."""
    if isinstance(algorithm, Wrapper) and is_foreign(algorithm.optimiser):
        return True
    chosen = (
        getattr(algorithm, field.name)
        for field in dataclasses.fields(algorithm)
        if getattr(algorithm, field.name) is not field.default
    )
    return not is_own(type(algorithm)) or any(map(callable, chosen))


def confined(algorithm: Algorithm, points: Positions) -> Positions:
    """The nearest points of the cube. The built-in optimisers never leave it, and pay nothing."""
    if not is_foreign(algorithm):
        return points
    # With selects, a point on a face keeps its whole gradient, and NaN stays NaN.
    return jnp.where(points < 0, 0, jnp.where(points > 1, 1, points))


def costs_of(algorithm: Algorithm, points: Positions, cost: Array) -> Array:
    """A point with NaN in it is worst, whatever a problem makes of it."""
    if not is_foreign(algorithm):
        return cost
    is_lost = jnp.isnan(points).any(-1)
    return jnp.where(
        is_lost.reshape(is_lost.shape + (1,) * (cost.ndim - is_lost.ndim)), jnp.inf, cost
    )


def strays(algorithm: Algorithm, points: Positions, before: Array | None = None) -> Array | None:
    """For each run, along the first axis: how many points were outside the cube, or NaN."""
    if not is_foreign(algorithm):
        return None
    is_stray = ~((points >= 0) & (points <= 1)).all(-1)
    count = is_stray.reshape(len(points), -1).sum(1, dtype=jnp.int32)
    return count if before is None else before + count


def unwrapped(algorithm: Algorithm) -> Algorithm:
    """Without the wrappers that are jaxres's own."""
    while isinstance(algorithm, Wrapper) and is_own(type(algorithm)):
        algorithm = algorithm.optimiser
    return algorithm


def present_code(algorithm: Algorithm, problem: Problem) -> Code:
    """Of its first step on a problem of that size."""
    algorithm = unwrapped(algorithm)
    scored = AnyProblem(problem.cost_shape if algorithm.finds_fronts else ())

    def first_step(algorithm: Algorithm, words: Array, clock: Clock) -> Any:
        key: Key = jax.random.wrap_key_data(words, impl=threefry.NAME)
        algorithm = cast(algorithm, float)
        position = algorithm.start(key, problem.dimension, jnp.result_type(float))
        state = algorithm.init(key, position, scored.fitness(position))
        return algorithm.step(key, state, scored, clock)

    clock = Clock(np.int32(0), np.int32(1))
    return code_of(algorithm, first_step, algorithm, np.zeros(2, np.uint32), clock)
