"""Kernels are arranged for speed, and must change no result."""

import os
import re
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
from systems import linear_network

from jaxres._jax import devices, kernels, options, platforms, threefry, versions
from jaxres._jax.calls import jit_on_host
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
    lowered = runner.executables.lowered(runner.executables.advancing(team.batches), team.lane, CPU)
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


# Run apart, as a fault here ends the process.
AWKWARD_INPUTS = """
import jax, numpy as np
from jaxres._jax import kernels, options

def total(values, again, unused, dropped, weights):
    def step(so_far, value):
        return so_far + value * weights + closed_over, None
    last = jax.lax.scan(step, 0 * weights, values + again)[0]
    return last.mean() + 0 * dropped  # XLA removes this product of whole numbers, but JAX does not

def program(values, dropped):
    constant = jax.numpy.asarray(2 * closed_over)
    return kernels.as_one(total, values, values, values[:2] / 0, dropped, constant)

closed_over = np.tile(np.float32([1, 3]), 100_000)  # too large for XLA to keep inside a kernel
compiled = jax.jit(program).lower(np.arange(3.0), 3).compile(options.for_speed("cpu", True))
print(float(compiled(np.arange(3.0), 3)), "xla_cpu_small_call" in compiled.as_text())
"""


@pytest.mark.parametrize("hoisted", ["false", "true"])
def test_one_kernel_may_have_inputs_that_are_constant_repeated_or_unused(hoisted):
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": hoisted}
    command = [sys.executable, "-c", AWKWARD_INPUTS]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    value, is_one_kernel = done.stdout.split()
    assert float(value) == 2 * (0 + 1 + 2) * 4 + 3 * 2
    if versions.ASKS_FOR_ONE_KERNEL:
        assert is_one_kernel == str(hoisted == "false")


def test_what_one_kernel_cannot_hold_is_compiled_as_usual():
    def least_two(values):
        return jax.lax.scan(lambda total, one: (total + one, None), 0.0, values.sort()[:2])[0]

    program, values = jax.jit(lambda x: kernels.as_one(least_two, x)), np.array([4.0, 1, 9, 2])
    assert program(values) == 3 and "xla_cpu_small_call" not in program.lower(values).as_text()


def test_blocks_of_candidates_score_as_the_whole_batch_does():
    problem = linear_network(0, 2, 3000).unlabelled()
    points = np.random.default_rng(0).random((101, problem.dimension))
    blocks, width = platforms.cpu_blocks(*points.shape)
    assert blocks > 1 and blocks * width > 101
    (found,) = jit_on_host(partial(loop.score, CPU))(problem, [points])
    np.testing.assert_allclose(found, jax.jit(type(problem).fitness)(problem, points), rtol=1e-12)
