"""A user's own optimiser or term: no win outside the bounds, no borrowed name, nothing stale."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import lake, network
from scipy.stats import mannwhitneyu

import jaxres
from jaxres.algorithms import DE, PSO
from jaxres.studies.compare import labelled

SMALL = {"runs": 2, "evaluations": 1000, "progress": False}
BOWL = jaxres.Problem.from_function(lambda x: jnp.sum((x - 3) ** 2), [0, 0], [1, 1])
knobs = {"weight": 1.0}


class Wild(jaxres.Algorithm):
    name = "wild"
    population: int = jaxres.static(10)

    def init(self, key, position, cost):
        return position[jnp.argmin(cost)]

    def ask(self, key, best, clock):
        return best + 0.3 * jax.random.normal(key, (self.population, len(best)), best.dtype), best

    def tell(self, key, best, candidate, cost, clock):
        return candidate[jnp.argmin(cost)]


class Lost(Wild):
    name = "lost"

    def ask(self, key, best, clock):
        return jnp.full((self.population, len(best)), jnp.nan, best.dtype), best


class Alone(Wild):
    name = "alone"

    def start(self, key, dimension, dtype):
        return jnp.full((self.population, dimension), 3, dtype)

    def step(self, key, best, problem, clock):
        candidate = self.ask(key, best, clock)[0]
        return best, candidate, problem.fitness(candidate)


def test_no_point_outside_the_bounds_is_reported_and_the_result_says_who_left():
    study = jaxres.compare(BOWL, [Wild(), Lost(), Alone(), "de"], **SMALL)
    assert ((study.data["x"] >= 0) & (study.data["x"] <= 1)).all()
    assert (study.objectives()[["wild", "alone"]] == 8).all(axis=None)
    assert (study.objectives()["lost"] > 8).all() and study.data["history"].min() == 8
    strays = study.runs()["strays"]
    assert (
        (strays["lost"] == 990).all() and (strays["alone"] > 500).all() and not strays["de"].any()
    )
    assert "wild left the unit cube" in repr(study) and "de left" not in repr(study)


def test_strays_are_counted_in_stretches_too():
    problem = network(6, "shortage", [lake(inflow=3, demand=20)])
    study = jaxres.compare(problem, Wild(), stretch="auto", **SMALL)
    assert study.data["strays"].all() and study.data["feasible"].all()


def test_ask_and_tell_stay_within_the_bounds():
    search = jaxres.AskTell(Alone(), [0, 0], [1, 2], evaluations=100)
    with pytest.warns(UserWarning, match="left the bounds"):
        assert (search.ask() == [1, 2]).all()


def test_a_built_in_name_is_only_that_methods():
    class Rounded(PSO):
        pass

    assert list(labelled([Rounded(), PSO(), type("PSO", (PSO,), {})()])) == [
        "rounded",
        "pso",
        "my-pso",
    ]
    with pytest.warns(UserWarning, match="listed as 'rounded'"):
        assert list(labelled({"PSO": Rounded(), "de": DE(scale=0.3)})) == ["rounded", "de"]


def test_with_a_target_runs_are_ranked_by_the_evaluations_that_they_needed():
    speeds = {"fast": DE(scale=0.3), "slow": DE(scale=0.9), "stuck": DE(scale=0.0, crossover=0.0)}
    study = jaxres.compare(
        "de-jong", speeds, runs=6, evaluations=20000, target=1e-9, progress=False
    )
    needed = study.runs()["evaluations_to_target"]
    assert needed["fast"].max() < needed["slow"].min() and needed["stuck"].isna().all()
    tests = study.tests()
    assert (tests["effect"] == 1).all()
    assert tests["p"].iloc[0] == pytest.approx(mannwhitneyu(needed["fast"], needed["slow"]).pvalue)


def steadiness(flows):
    return knobs["weight"] * jnp.sum((flows.release - 20.0) ** 2)


def test_a_term_that_reads_a_changed_variable_is_called_afresh(monkeypatch):
    problem = network(4, steadiness, [lake(most=4, initial=2, inflow=[9, 1, 1, 9])])
    for weight in (0.01, 1.0):
        monkeypatch.setitem(knobs, "weight", weight)
        true = weight * (11**2 + 19**2 + 19**2 + 11**2)
        assert jaxres.simulate(problem, [9, 1, 1, 9]).objective == pytest.approx(true)


class Shrinking(DE):
    name = "shrinking"

    def ask(self, key, state, clock):
        points, state = super().ask(key, state, clock)
        # Only late in a run, so that no trial of its first step would show it.
        return points * jnp.where(clock.generation > 3, knobs["weight"], 1), state


def far_from(x):
    return jnp.sum(x**2) + jnp.where(x[0] > 0.99, knobs["weight"], 0)


@pytest.mark.parametrize(
    ("function", "algorithm", "shows_the_change"),
    [
        (jnp.sum, Shrinking(), lambda study: study.data["strays"].any()),
        (far_from, "de", lambda study: study.best().objective < 0),
    ],
)
def test_changed_code_is_another_study(
    function, algorithm, shows_the_change, monkeypatch, tmp_path
):
    problem = jaxres.Problem.from_function(function, [0, 0], [1, 1])
    first = jaxres.compare(problem, algorithm, out=tmp_path, shard="0/2", **SMALL)
    assert jaxres.compare(problem, algorithm, out=tmp_path, shard="0/2", **SMALL).resumed_from
    monkeypatch.setitem(knobs, "weight", -5.0)
    with pytest.raises(jaxres.InputError, match=r"the code of .* has changed"):
        jaxres.compare(problem, algorithm, out=tmp_path, shard="0/2", **SMALL)
    second = jaxres.compare(problem, algorithm, out=tmp_path / "new", shard="1/2", **SMALL)
    assert not shows_the_change(first) and shows_the_change(second)
    with pytest.raises(jaxres.InputError, match="not of the same study"):
        jaxres.Study.merge(tmp_path, tmp_path / "new")


def test_code_that_jax_cannot_see_is_not_taken_for_the_same_unless_vouched_for(tmp_path):
    def outside(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(lambda x: np.sum(x, -1), shape, x, vmap_method="expand_dims")

    def study(**more):
        problem = jaxres.Problem.from_function(outside, [0], [1])
        return jaxres.compare(problem, "de", out=tmp_path, **SMALL, **more)

    study()
    with pytest.raises(jaxres.InputError, match="cannot be known to be unchanged"):
        study()
    outside.code_version = 1
    assert not study(overwrite=True).resumed_from and study().resumed_from
