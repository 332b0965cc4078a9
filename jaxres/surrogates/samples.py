"""What the true model says of some points."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import versions
from jaxres.arrays import Floats
from jaxres.errors import check_count
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem
from jaxres.pytree import is_traced, to_host


class Samples(NamedTuple):
    """Points of the unit cube, and what the true model says of them. Less cost is better."""

    points: Floats  # [sample, dimension]
    cost: Floats
    violation: Floats
    gradient: Any = None  # of the cost


def sample(
    problem: Source,
    count: int = 1000,
    *,
    seed: int = 0,
    gradients: bool = False,
    points: Any = None,
) -> Samples:
    """Evaluate the true model at points that are spread over the cube, as a Latin hypercube.

    It works in float64. If the points or the problem's data are traced, as under `jax.grad`, it is
    a pure function in JAX's present precision.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        count: How many points.
        seed: For their places.
        gradients: Whether to take the gradient at each too.
        points: Your own points, in place of those.

    Examples:
        >>> from jaxres import surrogates
        >>> surrogates.sample("de-jong", 32).points.shape
        (32, 3)
    """
    problem = load(problem)
    if points is None:
        from scipy.stats.qmc import LatinHypercube

        check_count("count", count)
        points = LatinHypercube(problem.dimension, seed=seed).random(count)
    if is_traced(problem, points):
        points = jnp.asarray(points, float)
        return Samples(points, *_evaluate(problem.unlabelled(), points, gradients))
    points = np.asarray(points, float)
    with versions.x64():
        return Samples(
            points, *to_host(_evaluate(versions.afresh(problem.unlabelled()), points, gradients))
        )


@partial(jax.jit, static_argnames="gradients")
def _evaluate(problem: Problem, points: Array, gradients: bool) -> tuple[Any, Any, Any]:
    if not gradients:
        return *problem.evaluate(points), None
    cost, pull_back, violation = jax.vjp(problem.evaluate, points, has_aux=True)
    return cost, violation, pull_back(jnp.ones_like(cost))[0]
