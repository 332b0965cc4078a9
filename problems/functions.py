"""The test functions of the source papers."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.numpy import cos, exp, pi, sin, sqrt

from jaxres.errors import check_count
from jaxres.model.problem import FunctionProblem, Problem


def aluffi_pentini(x: Array) -> Array:
    return x[0] ** 4 / 4 - x[0] ** 2 / 2 + x[0] / 10 + x[1] ** 2 / 2


def bohachevsky_1(x: Array) -> Array:
    return x[0] ** 2 + 2 * x[1] ** 2 - 0.3 * cos(3 * pi * x[0]) - 0.4 * cos(4 * pi * x[1]) + 0.7


def bohachevsky_2(x: Array) -> Array:
    return x[0] ** 2 + 2 * x[1] ** 2 - 0.3 * cos(3 * pi * x[0]) * cos(4 * pi * x[1]) + 0.3


def becker_lago(x: Array) -> Array:
    return jnp.sum((abs(x) - 5) ** 2)


def branin(x: Array) -> Array:
    valley = x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 / pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10


def six_hump_camel(x: Array) -> Array:
    a, b = x[0], x[1]
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def three_hump_camel(x: Array) -> Array:
    return 2 * x[0] ** 2 - 1.05 * x[0] ** 4 + x[0] ** 6 / 6 + x[0] * x[1] + x[1] ** 2


def cosine_mixture(x: Array) -> Array:
    return jnp.sum(x**2 - 0.1 * cos(5 * pi * x))


def de_jong(x: Array) -> Array:
    return jnp.sum(x**2)


def exponential(x: Array) -> Array:
    return -exp(-jnp.sum(x**2) / 2)


def goldstein_price(x: Array) -> Array:
    a, b = x[0], x[1]
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def _counting(x: Array) -> Array:
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)


def griewank(x: Array, divisor: float = 4000) -> Array:
    return 1 + jnp.sum(x**2) / divisor - jnp.prod(cos(x / sqrt(_counting(x))))


def griewank_200(x: Array) -> Array:
    return griewank(x, 200)


# Widths and centres (in ten-thousandths) of the four wells, by dimension.
_HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}


def hartmann(x: Array) -> Array:
    width, centre = (jnp.array(table, x.dtype) for table in _HARTMANN[len(x)])
    depth = jnp.array([1, 1.2, 3, 3.2], x.dtype)
    return -jnp.sum(depth * exp(-jnp.sum(width * (x - centre / 1e4) ** 2, axis=1)))


def rastrigin_2(x: Array) -> Array:
    return jnp.sum(x**2 - cos(18 * x))


def rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 + 10 * (1 - cos(2 * pi * x)))


def rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ackley(x: Array) -> Array:
    spread = sqrt(jnp.mean(x**2) + jnp.finfo(x.dtype).tiny)  # keeps the slope finite at 0
    return 20 * (1 - exp(-0.2 * spread)) + (jnp.e - exp(jnp.mean(cos(2 * pi * x))))


def schwefel(x: Array) -> Array:
    return -jnp.sum(x * sin(sqrt(abs(x) + jnp.finfo(x.dtype).tiny)))


def michalewicz(x: Array) -> Array:
    return -jnp.sum(sin(x) * sin(_counting(x) * x**2 / pi) ** 20)


def styblinski_tang(x: Array) -> Array:
    return jnp.mean(x**4 - 16 * x**2 + 5 * x)


def xor(x: Array) -> Array:
    """The squared error of a network with two hidden units on the four cases of XOR."""
    s = jax.nn.sigmoid
    a, b, wanted = jnp.array([[1, 0, 1, 0], [1, 0, 0, 1], [0, 0, 1, 1]], x.dtype)
    hidden = x[6] * s(a * x[0] + b * x[1] + x[4]) + x[7] * s(a * x[2] + b * x[3] + x[5])
    return jnp.sum((wanted - s(hidden + x[8])) ** 2)


class Benchmark(NamedTuple):
    function: Callable[[Array], Array]
    dimension: int
    lower: Any
    upper: Any
    minimum: float
    # How far a shift may go, as a share of the domain: the minimum must stay in, and no lower
    # point come in.
    reach: float = 0.2


FUNCTIONS = {
    "aluffi-pentini": Benchmark(aluffi_pentini, 2, -10, 10, -0.3523860738),
    "bohachevsky-1": Benchmark(bohachevsky_1, 2, -100, 100, 0),
    "bohachevsky-2": Benchmark(bohachevsky_2, 2, -50, 50, 0),
    "becker-lago": Benchmark(becker_lago, 2, -10, 10, 0),
    "branin": Benchmark(branin, 2, (-5, 0), (10, 15), 0.3978873577, 0.1),
    "six-hump-camel": Benchmark(six_hump_camel, 2, -5, 5, -1.0316284535),
    "three-hump-camel": Benchmark(three_hump_camel, 2, -5, 5, 0),
    "cosine-mixture": Benchmark(cosine_mixture, 4, -1, 1, -0.4),
    "de-jong": Benchmark(de_jong, 3, -5.12, 5.12, 0),
    "exponential-2": Benchmark(exponential, 2, -1, 1, -1),
    "exponential-4": Benchmark(exponential, 4, -1, 1, -1),
    "exponential-8": Benchmark(exponential, 8, -1, 1, -1),
    "goldstein-price": Benchmark(goldstein_price, 2, -2, 2, 3),
    "griewank-2": Benchmark(griewank_200, 2, -100, 100, 0),
    "hartmann-3": Benchmark(hartmann, 3, 0, 1, -3.8627821478, 0.1),
    "hartmann-6": Benchmark(hartmann, 6, 0, 1, -3.3223680114, 0.1),
    "rastrigin-2": Benchmark(rastrigin_2, 2, -1, 1, -2),
    "rosenbrock-2": Benchmark(rosenbrock, 2, -30, 30, 0),
    "ackley": Benchmark(ackley, 30, -32, 32, 0),
    "ackley-10": Benchmark(ackley, 10, -32.8, 32.8, 0),
    "ackley-10-narrow": Benchmark(ackley, 10, -5, 5, 0),
    "griewank": Benchmark(griewank, 30, -600, 600, 0),
    "griewank-10": Benchmark(griewank_200, 10, -600, 600, 0),
    "schwefel": Benchmark(schwefel, 30, -500, 500, -12569.486618173, 0.02),
    "rastrigin": Benchmark(rastrigin, 30, -5.12, 5.12, 0),
    "michalewicz": Benchmark(michalewicz, 100, 0, pi, -99.620194017, 0.05),
    "styblinski-tang": Benchmark(styblinski_tang, 100, -5, 5, -78.3323314075),
    "rosenbrock": Benchmark(rosenbrock, 100, -5, 10, 0),
    # Its best known point is on the boundary, so a shift moves the domain along with it.
    "xor": Benchmark(xor, 9, -2, 2, 0.732953, 0),
}


@cache
def _shifted(function: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
    """One callable for every offset, so that a new shift compiles nothing."""
    return lambda x, offset: function(x - offset)


def benchmark_function(name: str, shift: int | None = None) -> FunctionProblem:
    """A test function, with its minimum moved by an offset drawn from the seed `shift`."""
    function, dimension, lower, upper, minimum, reach = FUNCTIONS[name]
    lower, upper = np.full(dimension, lower, float), np.full(dimension, upper, float)
    offset = np.zeros(dimension)
    if shift is not None:
        check_count("shift", shift, least=0)
        draw = np.random.default_rng(shift).uniform(-1, 1, dimension)
        offset, name = draw * (reach or 0.2) * (upper - lower), f"{name}, shift {shift}"
    if not reach:
        lower, upper = lower + offset, upper + offset
    return Problem.from_function(
        _shifted(function), lower, upper, data=offset, optimum=minimum, name=name
    )
