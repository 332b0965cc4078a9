"""Test functions with several objectives, and their exact fronts."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats
from jaxres.model.problem import FunctionProblem, Problem
from jaxres.search.dominance import directions

_FRONT_POINTS = 2000


def zdt1(x: Array) -> Array:
    """Zitzler, Deb & Thiele (2000)."""
    height = 1 + 9 * jnp.mean(x[1:])
    return jnp.stack([x[0], height - jnp.sqrt(x[0] * height)])


def _zdt1_front() -> Floats:
    root = np.linspace(0, 1, _FRONT_POINTS)
    return np.stack([root**2, 1 - root], 1)


def dtlz2(x: Array) -> Array:
    """Deb, Thiele, Laumanns & Zitzler (2005), with three objectives."""
    radius = 1 + jnp.sum((x[2:] - 0.5) ** 2)
    cos, sin = jnp.cos(jnp.pi / 2 * x[:2]), jnp.sin(jnp.pi / 2 * x[:2])
    return radius * jnp.stack([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


def _dtlz2_front() -> Floats:
    weights = directions(3, _FRONT_POINTS)
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


class Benchmark(NamedTuple):
    """On the unit cube."""

    function: Callable[[Array], Array]
    dimension: int
    front: Callable[[], Floats]


TRADEOFFS = {
    "zdt1": Benchmark(zdt1, 30, _zdt1_front),
    "dtlz2": Benchmark(dtlz2, 12, _dtlz2_front),
}


def benchmark_tradeoff(name: str) -> FunctionProblem:
    function, dimension, front = TRADEOFFS[name]
    return Problem.from_function(function, np.zeros(dimension), 1, optimum=front(), name=name)
