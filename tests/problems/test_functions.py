"""Each test function has the minimum that the literature gives it, shifted or not."""

import jax
import numpy as np
import pytest

import jaxres
from jaxres.problems import FUNCTIONS

# Published minimisers and minima; the rest have 0 at the origin.
KNOWN = {
    "aluffi-pentini": ([-1.046681, 0], -0.352386),
    "becker-lago": (5, 0),
    "branin": ([np.pi, 2.275], 0.397887),
    "six-hump-camel": ([0.089842, -0.712656], -1.031628),
    "cosine-mixture": (0, -0.4),
    **{f"exponential-{n}": (0, -1) for n in (2, 4, 8)},
    "goldstein-price": ([0, -1], 3),
    "hartmann-3": ([0.114614, 0.555649, 0.852547], -3.862782),
    "hartmann-6": ([0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573], -3.322368),
    "rastrigin-2": (0, -2),
    "rosenbrock-2": (1, 0),
    "rosenbrock": (1, 0),
    "schwefel": (420.968746, -12569.4866),
    "styblinski-tang": (-2.903534, -78.33236),
}


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"michalewicz", "xor"}))
def test_minimum(name):
    at, minimum = KNOWN.get(name, (0, 0))
    evaluate = jax.jit(lambda problem, points: problem.evaluate(points)[0])
    for shift in (None, 1, 2):
        problem = jaxres.load(name, shift=shift).unlabelled()
        point = problem.encode(at + problem.data)
        costs = evaluate(
            problem, np.r_[[point], np.random.default_rng(0).random((5000, len(point)))]
        )
        assert costs[0] == pytest.approx(minimum, rel=2e-6, abs=1e-9)
        assert costs[0] == pytest.approx(problem.optimum, rel=1e-8, abs=1e-9)
        assert costs.argmin() == 0
        assert problem.data.any() == (shift is not None)


@pytest.mark.parametrize("shift", [None, 1])
def test_michalewicz_by_a_search_along_each_axis(shift):
    problem = jaxres.load("michalewicz", shift=shift)
    best = []
    for i, offset in enumerate(problem.data, 1):
        x = np.linspace(0, np.pi, 50_001) - offset
        for _ in range(2):  # several peaks are nearly as high, so each is looked at closely
            tops = x[np.argsort(np.sin(x) * np.sin(i * x**2 / np.pi) ** 20)[-50:]]
            x = (tops[:, None] + np.linspace(-4e-5, 4e-5, 801)).ravel()
        best.append(tops[-1] + offset)
    assert problem.evaluate(problem.encode(best))[0] == pytest.approx(problem.optimum, abs=1e-6)


def test_xor_has_its_best_known_value():
    study = jaxres.compare(
        jaxres.load("xor", shift=1), "de", runs=4, evaluations=100_000, progress=False
    )
    assert study.best().objective == pytest.approx(0.732953, abs=1e-6)
