"""Kernels are arranged for speed, and must change no result."""

import re

import jax
import numpy as np
import pytest
from systems import linear_network

from jaxres._jax import devices, kernels, options, platforms, threefry, versions
from jaxres._jax.platforms import CPU
from jaxres.algorithms import DE
from jaxres.runner import loop
from jaxres.runner.plan import Plan
from jaxres.runner.runner import Runner


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg"])
def test_the_random_words_are_those_of_jax(impl):
    # Enough that, as floats, hundreds are NaN or too small to be normal.
    key = jax.random.key(2**40 + 7, impl=impl)
    expected = jax.random.key_data(jax.random.split(key, 50_001)).ravel()
    with kernels.arranged(True):
        words = threefry.words(key, 50_001)
        folded, half = threefry.fold_in(key, 2**32 - 1), threefry.half(key, 1)
    np.testing.assert_array_equal(words, expected)
    assert folded == jax.random.fold_in(key, 2**32 - 1) and half == jax.random.split(key)[1]


def compiled_generation(problem):
    plan = Plan(problem, {"de": DE()}, 1, 1000, 0, 64, None, np.zeros((0, problem.dimension)))
    runner = Runner(plan, np.arange(1), devices.choose("cpu"))
    (team,) = runner.teams
    lowered = runner.programs.lowered(runner.programs.advancing(team.batches), team.lane, CPU)
    return lowered.compile(options.for_speed("cpu", alone=False)).as_text()


def test_a_search_takes_the_fast_paths():
    text = compiled_generation(linear_network(0, 1, 40))
    assert "_threefry" not in text and "jit(_words)" in text
    assert ("xla_cpu_small_call" in text) == versions.LOOPS_ARE_KERNELS
    if jax.__version_info__ >= (0, 10):  # Colab's has no way to ask
        assert re.search(r" call\(.*inlineable", text)


@pytest.mark.skipif(jax.__version_info__ < (0, 10), reason="it has only some of them")
def test_xla_knows_the_options_that_speed_and_rounding_depend_on():
    assert options.for_speed("cpu", alone=True).keys() == options._CPU.keys()
    assert options.for_speed("gpu", alone=True) == options._GPU


def test_blocks_of_candidates_score_as_the_whole_batch_does():
    problem = linear_network(0, 2, 3000).unlabelled()
    points = np.random.default_rng(0).random((101, problem.dimension))
    blocks, width = platforms.cpu_blocks(*points.shape)
    assert blocks > 1 and blocks * width > 101
    found = loop.score(platforms.CPU, problem, [points])[0]
    np.testing.assert_allclose(found, jax.jit(type(problem).fitness)(problem, points), rtol=1e-12)
