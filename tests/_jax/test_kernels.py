"""Kernels are arranged for speed, and must change no result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from systems import linear_network

from jaxres._jax import kernels, platforms, threefry
from jaxres.runner import loop


def is_one_kernel(function, *arguments):
    return "xla_cpu_small_call" in jax.jit(function).lower(*arguments).as_text()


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


def running_sum(values, unused, dropped):
    last = jax.lax.scan(lambda total, one: (total + one, None), 0.0, values)[0]
    return last + 0 * dropped  # XLA removes this product of whole numbers, but JAX does not


def test_one_kernel_may_have_arguments_that_it_does_not_use():
    def one(*arguments):
        return kernels.as_one(running_sum, *arguments)

    arguments = (np.arange(5.0), np.full((2, 2), np.nan), 3)
    assert jax.jit(one)(*arguments) == 10
    assert is_one_kernel(one, *arguments) == (jax.__version_info__[:2] in kernels._TRIED_RELEASES)


def test_what_one_kernel_cannot_hold_is_compiled_as_usual():
    def sorting(values):
        return kernels.as_one(lambda x: running_sum(jnp.sort(x)[:2], x, 1), values)

    values = np.array([4.0, 1, 9, 2])
    assert jax.jit(sorting)(values) == 3 and not is_one_kernel(sorting, values)


def test_blocks_of_candidates_score_as_the_whole_batch_does():
    problem = linear_network(0, 2, 1500).unlabelled()
    points = np.random.default_rng(0).random((101, problem.dimension))
    blocks, width = platforms.cpu_blocks(*points.shape)
    assert blocks > 1 and blocks * width > 101
    found = loop.score(platforms.CPU, problem, [points])[0]
    np.testing.assert_allclose(found, jax.jit(type(problem).fitness)(problem, points), rtol=1e-12)
