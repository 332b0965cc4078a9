"""Fronts by search, in the runner."""

import jax
import jax.numpy as jnp
import linear_fronts
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxres
from jaxres import registry
from jaxres._jax.platforms import ACCELERATOR
from jaxres.algorithms import NSGA2, NSGA3, Decomposition
from jaxres.algorithms.nsga import crowding
from jaxres.fronts.by_search import for_fronts
from jaxres.fronts.pareto import tradeoff_of
from jaxres.pytree import cast
from jaxres.report import plots
from jaxres.runner.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore:supply charges")
SYSTEM = linear_fronts.system(1, dams=2, periods=6)
SMALL = {"runs": 4, "evaluations": 12_000, "points": 30, "progress": False}


@pytest.fixture(scope="module")
def front():
    return jaxres.pareto(SYSTEM, ["depso", "nsga-ii"], **SMALL)


def test_crowding_by_hand():
    cost = jnp.array([[0.0, 10], [1, 4], [4, 0], [3, 2], [2, 11], [5, 5]])
    distance = jax.jit(crowding)(cost, jnp.array([0, 0, 0, 0, 1, 1]))
    assert distance == pytest.approx([np.inf, 3 / 4 + 0.8, np.inf, 3 / 4 + 0.4, np.inf, np.inf])


@pytest.mark.parametrize(
    ("problem", "algorithm", "least"), [("zdt1", NSGA2(), 0.8698), ("dtlz2", NSGA3(), 0.7440)]
)
def test_the_hypervolumes_of_pymoo(problem, algorithm, least):
    options = {"runs": 2, "evaluations": 25_000, "reference": 1.1, "progress": False}
    front = jaxres.pareto(problem, algorithm, **options)
    volumes = [moocore.hypervolume(one.to_numpy(), 1.1) for one in front.fronts(algorithm.name)]
    assert min(volumes) > least and front.runs()["hypervolume"].tolist() == pytest.approx(volumes)
    assert front.runs()["evaluations"].tolist() == [25_000] * 2
    # The area above 1 − √x, and the volume outside an eighth of a ball.
    whole = {"zdt1": 1.21 - 1 / 3, "dtlz2": 1.331 - np.pi / 6}[problem]
    assert front.share == pytest.approx(front.hypervolume / whole, rel=0.02)


def test_the_share_of_the_exact_front_is_an_independent_programs(front):
    best = linear_fronts.front(SYSTEM, 200)  # as many points as ours
    shares = [linear_fronts.share(one.to_numpy(), best) for one in front.fronts("depso")]
    assert min(shares) > 0.95
    assert front.runs().loc["depso", "share of exact"].tolist() == pytest.approx(shares, abs=3e-3)
    assert f"{front.share:.2%} of the exact" in repr(front)


def test_each_point_is_a_feasible_schedule_with_the_values_shown(front):
    assert moocore.is_nondominated(front.values.to_numpy() * [-1, 1]).all()
    for number in (0, 11, 29):
        again = jaxres.simulate(SYSTEM, front.solution(number).release)
        assert again.feasible and again.terms == pytest.approx(front.values.loc[number].to_dict())


def test_summaries_and_rank_tests_follow_each_indicators_sense(cli, front, tmp_path):
    runs = front.runs()
    for indicator, best in (("hypervolume", "max"), ("igd_plus", "min"), ("epsilon", "min")):
        expected = runs[indicator].groupby("algorithm").agg(best).to_dict()
        assert front.summary(indicator)["best"].to_dict() == expected
        assert len(front.tests(indicator)) == 1
    front.save(tmp_path)
    assert "nsga-ii" in cli("stats", tmp_path, "--indicator", "epsilon").out
    assert "hypervolume" in cli("stats", tmp_path, "--indicator", "hypervolum", status=2).err
    (tmp_path / "report.html").unlink()
    cli("report", tmp_path)
    assert "of the exact front" in (tmp_path / "report.html").read_text()


def test_plots_show_every_point(front):
    axes = plots.front(front)
    drawn = np.concatenate([one.get_offsets() for one in axes.collections])
    assert {tuple(row) for row in front.values.to_numpy()} <= set(map(tuple, drawn))
    assert plots.parallel_coordinates(front).axes


def test_shards_merge_into_the_same_front(cli, front, tmp_path):
    for k in (1, 2):
        jaxres.pareto(SYSTEM, ["depso", "nsga-ii"], **SMALL, shard=(k, 2), out=tmp_path / "shards")
    found = cli("merge", tmp_path / "shards", "--json").json
    assert found["front"] == front.values.to_numpy().tolist()
    for label, runs in found["algorithms"].items():
        assert runs["fronts"] == [one.to_numpy().tolist() for one in front.fronts(label)]
        assert runs["hypervolume"] == pytest.approx(front.runs().loc[label, "hypervolume"].tolist())


def test_a_stopped_search_resumes_to_the_same_front(front, tmp_path, monkeypatch):
    chunk = Runner._chunk
    with monkeypatch.context() as patch, pytest.raises(jaxres.Interrupted):
        patch.setattr(Runner, "_chunk", lambda self, team: (chunk(self, team), self.halt.set()))
        jaxres.pareto(SYSTEM, ["depso", "nsga-ii"], **SMALL, out=tmp_path)
    with jax.enable_x64(False):  # as JAX is in a user's program
        resumed = jaxres.pareto(SYSTEM, ["depso", "nsga-ii"], **SMALL, out=tmp_path)
    assert resumed.resumed_from > 0
    pd.testing.assert_frame_equal(resumed.table(), front.table())


def test_a_start_is_never_lost_and_polishing_reaches_the_exact_front(front):
    brief = SMALL | {"evaluations": 100, "runs": 1}
    started = jaxres.pareto(SYSTEM, "nsga-ii", start=front, **brief)
    assert started.share > 0.98 * front.share
    polished = jaxres.pareto(SYSTEM, "nsga-ii", polish=True, **brief).values.to_numpy()
    benefit, miss = linear_fronts.front(SYSTEM, 100).T
    assert polished[:, 0] == pytest.approx(np.interp(polished[:, 1], miss, benefit), rel=1e-3)


def two_ends(x):
    """Its front has x[1] = 0.3. It is undefined on a part of the box."""
    height = jnp.where(x[1] > 0.9, jnp.nan, (x[1] - 0.3) ** 2)
    return {"near": x[0] ** 2 + height, "far": -((x[0] - 1) ** 2) - height}


@pytest.mark.parametrize("name", ["css", "gradient"])
def test_a_users_function_in_float32_with_the_code_for_a_gpu(name, monkeypatch):
    monkeypatch.setattr(jaxres._jax.platforms, "of", lambda device: ACCELERATOR)
    problem = jaxres.Problem.from_function(two_ends, [-1, 0], [2, 1], maximise=[False, True])
    front = jaxres.pareto(problem, name, precision=32, **SMALL | {"runs": 1})
    near, far = front.values[["near", "far"]].to_numpy().T
    assert len(near) == 30 and near.min() < 0.01 and far.max() > -0.01
    x = np.linspace(0, 1, 30)
    evenly = moocore.hypervolume(np.c_[x**2, (x - 1) ** 2], 1.1)
    assert moocore.hypervolume(np.c_[near, -far], 1.1) == pytest.approx(evenly, rel=2e-3)
    assert front.solution().x == pytest.approx([0.5, 0.3], abs=0.08)
    assert front.share is None and 11_000 < front.runs()["evaluations"].item() <= 12_000


@pytest.mark.parametrize("name", [*registry.built_in(), "nsga-ii", "nsga-iii"])
def test_every_optimiser_has_a_step_of_fixed_size_and_precision(name):
    algorithm = cast(for_fronts(registry.find(name)(), 3), jnp.float32)
    problem = tradeoff_of(jaxres.load("dtlz2"))

    def states(key):
        position = algorithm.start(key, 12, jnp.float32)
        first = algorithm.init(key, position, problem.fitness(position))
        return first, algorithm.step(key, first, problem, jaxres.Clock(jnp.int32(0), 9))

    first, (second, tried, costs) = jax.eval_shape(states, jax.random.key(0))
    assert [(x.shape, x.dtype) for x in jax.tree.leaves(first)] == [
        (x.shape, x.dtype) for x in jax.tree.leaves(second)
    ]
    assert tried.shape == (algorithm.batch, 12) and costs.shape == (algorithm.batch, 3)
    assert tried.dtype == costs.dtype == jnp.float32


def test_a_decomposition_passes_settings_to_its_optimiser():
    changed = Decomposition().configure({"population": 20, "subproblems": 8})
    assert (changed.optimiser.population, changed.population) == (20, 160)
    with pytest.raises(jaxres.InputError, match="takes an optimiser"):
        Decomposition(optimiser=NSGA2())
