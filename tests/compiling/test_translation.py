"""Functions that run on NumPy, beside the same ones compiled by XLA."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import everything, one_dam
from jax import lax
from random_networks import with_everything

import jaxres
from jaxres.compiling.calls import LAST_TRANSLATED_JAX, jit_quickly, on_numpy
from jaxres.model import audit
from jaxres.search.draws import draw
from jaxres.search.population import Population

pytestmark = pytest.mark.skipif(
    jax.__version_info__[:3] > LAST_TRANSLATED_JAX,
    reason="raise LAST_TRANSLATED_JAX to try this JAX",
)
RNG = np.random.default_rng(0)
GRID, ROW = RNG.normal(size=(5, 7)), RNG.normal(size=7)
ODD = np.array([np.nan, np.inf, -np.inf, 0.0, -2.5, 1e300])


def assert_as_compiled(function, *arguments):
    translated = on_numpy(jax.jit(function).trace(*arguments), math.inf)
    assert translated is not None
    found, expected = translated(*arguments), jax.jit(function)(*arguments)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert (one.dtype, one.shape) == (other.dtype, other.shape)
        np.testing.assert_allclose(one, other, rtol=1e-11, atol=1e-10)


def backward_sums(rows):
    def step(pair, row):
        pair = jnp.where(jnp.arange(2) == 1, pair[::-1] * 0.5, pair) + row[:2]
        return pair, (pair, row.sum())

    return lax.scan(step, jnp.zeros(2), rows, reverse=True)


def random_numbers(words):
    key = jax.random.fold_in(jax.random.wrap_key_data(words), 2**32 - 1)
    return draw(jax.random.split(key, 3)[2], jnp.float32, (2, 3), (5, 7), bits=16)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (lambda x: (1 / x, jnp.sqrt(x), x**2, x**0.5, jnp.maximum(x, 0), x.max(), -x), [ODD]),
        (lambda x: [(1 / one, one > 0, abs(one), jnp.minimum(0, one)) for one in x], [ODD]),
        (lambda x, k: (x[k], lax.dynamic_slice(x, (k, -k), (2, 3))), [GRID, 9]),
        (lambda x, k: lax.dynamic_update_index_in_dim(x, x[0], k, 0), [GRID, -2]),
        (lambda x, k: (x[k], x[:, k], x[k, k[::-1]], x[k, 1:4]), [GRID, np.array([4, 0, 4])]),
        (jax.vmap(lambda x, k: x[k]), [GRID, RNG.integers(7, size=(5, 2, 3))]),
        (lambda x, k: jnp.roll(x, k, axis=0).T[::2, ::-1], [GRID, 2]),
        (lambda x: jnp.split(jnp.stack([x, 2 * x]).reshape(7, 2), [3]), [ROW]),
        (lambda x: ((x > 0).sum(0), (x > 0).any(1), x.astype(jnp.float32) * 3), [GRID]),
        (lambda x: Population(x.T, ROW * x[0]).elite(3), [GRID]),
        (lambda x: (lax.cummax(x, 1), lax.cummin(x, reverse=True), jnp.sort(x, 0)), [GRID]),
        (lambda x: jnp.pad(x, [(0, 2), (1, 0)], constant_values=3), [GRID]),
        (backward_sums, [GRID]),
        (backward_sums, [GRID[:0]]),
        (jax.vmap(random_numbers), [np.array([[1, 2], [2**32 - 1, 0]], np.uint32)]),
    ],
)
def test_primitives(function, arguments):
    assert_as_compiled(function, *arguments)


@pytest.mark.parametrize(
    "problem", [everything(0), jaxres.load(with_everything(3))], ids=["tree", "network"]
)
def test_a_schedule_and_its_audit(problem):
    def audited(system, objective, point):
        release = audit._releases(system, point, mode="fraction")
        return audit._checked(system, objective, release)

    point = np.random.default_rng(1).random(problem.system.shape)
    assert_as_compiled(audited, problem.system, problem.objective, point)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: lax.div(x.astype(int), 2), [-3, 1]),  # NumPy's would round down
        (lambda x: jnp.take(x, jnp.array([1, 5])), [3, np.nan]),
        (lambda x: jnp.argsort(-x), [1, 0]),
        (lambda x: lax.select_n(jnp.array([2, 0]), x, 2 * x, 3 * x), [-21, 3]),
    ],
)
def test_what_has_no_translation_is_compiled(function, expected):
    values = np.array([-7.0, 3])
    assert on_numpy(jax.jit(function).trace(values), math.inf) is None
    np.testing.assert_array_equal(jit_quickly(function)(values), expected)


def test_a_release_of_jax_that_has_not_been_tried_compiles_everything(monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", (99, 0, 0))
    monkeypatch.delattr("jaxres.compiling.calls.Translation")
    monkeypatch.setattr("jaxres.compiling.cache.keys.key", lambda *_: None)
    problem = one_dam(41, inflow=2)
    assert jaxres.simulate(problem, np.full((41, 1), 2.0)).objective == 82
    assert jaxres.compare(problem, "de", runs=1, evaluations=300).best().feasible


def test_a_result_is_not_its_argument():
    given = np.ones(6)
    result = jit_quickly(lambda same: same)(given)
    given[:] = 2
    assert (result == 1).all()


def test_a_short_schedule_needs_no_compiler_and_a_long_one_has_one(monkeypatch):
    compiled, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setattr("jaxres.compiling.cache.keys.key", lambda *_: None)
    monkeypatch.setattr(
        jax.stages.Lowered, "compile", lambda *given: compiled.append(1) or compile_(*given)
    )
    for periods, compiles in ((37, False), (37_000, True)):
        solution = jaxres.simulate(one_dam(periods, inflow=2), np.full((periods, 1), 2.0))
        assert solution.objective == 2 * periods and bool(compiled) == compiles
