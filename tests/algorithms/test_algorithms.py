"""One suite over every optimiser."""

import re
from functools import partial
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxres
from jaxres import registry
from jaxres._jax.platforms import ACCELERATOR
from jaxres.pytree import cast
from jaxres.runner import loop
from jaxres.runner.plan import Plan
from jaxres.search.algorithm import BOUND_RULES

pytestmark = pytest.mark.parametrize("kind", registry.built_in().values(), ids=registry.built_in())


def bowl(x, data):
    centre, poison = data
    return jnp.where(x[0] < poison, jnp.nan, jnp.sum((x - centre) ** 2))


def shifted_bowl(centre=(0.83, 0.21, 0.64), poison=-1.0):
    data = (np.array(centre), np.float64(poison))
    return jaxres.Problem.from_function(bowl, np.zeros(3), 1, data=data)


def run(algorithm, problem, position, generations=1500):
    """Through the public step. Returns every candidate, every cost, and the last state."""
    key = jax.random.key(1)

    def step(state, generation):
        clock = jaxres.Clock(generation, generations)
        state, *tried = algorithm.step(jax.random.fold_in(key, generation), state, problem, clock)
        return state, tried

    first = algorithm.init(key, position, problem.fitness(position))
    state, (candidates, costs) = jax.lax.scan(step, first, jnp.arange(generations))
    return candidates, costs, state


def test_converges_in_bounds_through_nan_and_collapse_and_compiles_once(kind):
    chex.clear_trace_counter()
    once = jax.jit(chex.assert_max_traces(run, n=1))
    algorithm = kind()
    start = algorithm.start(jax.random.key(0), 3, jnp.float64)
    # Plain MMAS can only reach its grid's best point, (0.8, 0.2, 0.6).
    enough = {"mmas": 0.0026 + 1e-12, "cfo": 1e-3}.get(kind.name, 1e-5)
    changed = {
        name: 0.9 * value
        for name, value in algorithm.settings.items()
        if type(value) is float and 0 < value < 1
    }
    cases = [
        (algorithm, shifted_bowl(), start, enough),
        (algorithm.configure(changed), shifted_bowl((0.2, 0.9, 0.4)), start, 1e-2),
        (algorithm, shifted_bowl(poison=0.4), start, 1e-2),
        (algorithm, shifted_bowl(poison=2.0), start, np.inf),
        (algorithm, shifted_bowl(), jnp.full_like(start, 0.5), np.inf),
    ]
    for *arguments, best in cases:
        candidates, costs, state = once(*arguments)
        assert candidates.shape[1:] == (algorithm.batch, 3)
        assert ((candidates >= 0) & (candidates <= 1)).all()
        assert costs.min() <= best
        assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves((state, costs)))


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
@pytest.mark.parametrize("bounds", BOUND_RULES[::3])
def test_keeps_its_dtype(kind, dtype, bounds):
    algorithm = kind(bounds=bounds)

    def steps(key):
        return run(cast(algorithm, dtype), shifted_bowl(), algorithm.start(key, 3, dtype), 2)

    leaves = jax.tree.leaves(jax.eval_shape(steps, jax.random.key(0)))
    assert {leaf.dtype for leaf in leaves if leaf.dtype.kind == "f"} == {np.dtype(dtype)}


def test_its_whole_chunk_lowers_for_cuda_with_no_host_calls(kind):
    with jax.enable_x64(False):
        problem = jaxres.load("gorganrood")
        plan = Plan(problem, {"one": kind()}, 1, 10_000, 0, 32, None, np.zeros((0, 120)))
        (family,) = plan.families
        entrant = loop.Entrant(family.settings([0]), family.template, family.budget, np.int32(0))
        prepared = plan.typed(problem.unlabelled()).prepared(ACCELERATOR)
        leaves, tree = jax.tree.flatten((prepared, [entrant], np.int32(5)))

        def chunk(*leaves):
            return jax.tree.leaves(loop.advance(ACCELERATOR, *jax.tree.unflatten(tree, leaves)))

        text = jax.export.export(jax.jit(chunk), platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.case" not in text and "stablehlo.if" not in text
    assert not any(word in text for word in ("callback", "infeed", "outfeed", "f64"))
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


def page_of(kind):
    page = {"css-mutate": "css", "rcfo": "cfo", "mmas-sar": "mmas"}.get(kind.name, kind.name)
    return (Path(__file__).parents[2] / "docs" / "algorithms" / f"{page}.md").read_text()


def test_presets_and_docs_exist(kind):
    text, papers = page_of(kind), kind.presets.keys() - {"tuned"}
    assert all(f"`{name}`" in text for name in kind().settings.keys() - {"bounds"})
    assert all(f"`{name}`" in text and kind.preset(name) != kind() for name in papers)
    assert kind.uses_gradients or ("paper" in papers and "\n## Departures" in text)
    assert "`tuned`" in text or kind.preset("tuned") == kind()


def test_each_numeric_setting_changes_the_result_unless_its_page_says_when(kind):
    problem = jaxres.load("xor", shift=1)

    # A run's course turns on its last digits, so it is compiled as a user's would be.
    @partial(jax.jit, compiler_options={"xla_backend_optimization_level": 3})
    def best_so_far(algorithm, seed):
        start = algorithm.start(jax.random.key(seed), problem.dimension, jnp.float64)
        return jax.lax.cummin(run(algorithm, problem, start)[1].min(1))

    def changed(value):
        return value // 2 if type(value) is int else value * 0.6 or 0.3

    default = kind()
    idle = {name for name, value in default.settings.items() if type(value) in (int, float)}
    for seed in (0, 1):  # in one run, a setting may by chance move only the worse members
        usual = best_so_far(default, seed)
        others = {name: default.configure({name: changed(default.settings[name])}) for name in idle}
        idle = {name for name in idle if np.array_equal(usual, best_so_far(others[name], seed))}
    conditional = re.findall(r"^\| `(\w+)` \|.* Applies only ", page_of(kind), re.M)
    assert idle <= set(conditional)
