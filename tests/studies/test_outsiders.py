"""Optimisers from evosax and from outside JAX, and several problems in one command."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import differential_evolution, minimize
from scipy.stats import friedmanchisquare

import jaxres
from jaxres import registry
from jaxres.algorithms import adapters, evosax

SMALL = {"runs": 4, "evaluations": 2000, "progress": False}


def by_scipy(problem, seed):
    with jaxres.Counted(problem, 2000) as cost:
        differential_evolution(cost, cost.bounds, popsize=2, tol=0, seed=seed)
    return cost


def test_scipys_runs_join_a_study_and_are_saved_with_it(cli, tmp_path):
    runs = [by_scipy("four-reservoir", seed) for seed in range(4)]
    study = jaxres.compare("four-reservoir", "de", **SMALL).with_runs("=scipy", runs)
    assert study.objectives()["=scipy"].tolist() == pytest.approx([-run.cost for run in runs])
    assert study.runs().loc["=scipy", "evaluations"].tolist() == [2000] * 4
    history = study.data["history"].sel(algorithm="=scipy")
    assert (
        history[:, -1].values == pytest.approx(study.objectives()["=scipy"])
        and (history.diff("mark") >= 0).all()
    )
    best = study.best("=scipy")
    assert jaxres.simulate("four-reservoir", best.release).objective == pytest.approx(
        best.objective
    )
    study.save(tmp_path)
    assert jaxres.Study.open(tmp_path).summary().equals(study.summary())
    assert "outside jaxres" in cli("stats", tmp_path).out
    wrongs = [("de", runs, "new text"), ("x", runs[:3], "4 runs"), ("x", runs[:1] * 4, "distinct")]
    wrongs.append(("x", [jaxres.Counted("four-reservoir", 9), *runs[1:]], "made 0 evaluations"))
    wrongs.append(("x", [jaxres.Counted("de-jong", 9), *runs[1:]], "another problem"))
    for label, given, message in wrongs:
        with pytest.raises(jaxres.InputError, match=message):
            study.with_runs(label, given)


def test_the_count_is_exact_whatever_the_batches():
    cost = copy.deepcopy(original := jaxres.Counted("de-jong", 6))
    assert cost([1, 0.5, 0.5]) == pytest.approx(5.12**2)
    assert cost.evaluate(np.zeros((3, 3)))[0] == pytest.approx([3 * 5.12**2] * 3)
    for wrong in ([0.5, 0.5], [0.5, 0.5, 1.1], [0.5, 0.5, np.nan]):
        with pytest.raises(jaxres.InputError):
            cost(wrong)
    with pytest.raises(jaxres.BudgetSpent):
        cost([[0, 0, 0], [0.6, 0.5, 0.5], [0.5, 0.5, 0.5]])
    assert original.evaluations == 6 and original.best.tolist() == [0.6, 0.5, 0.5]


def test_an_outsider_that_meets_the_target():
    study = jaxres.compare("de-jong", "de", **SMALL | {"runs": 1, "target": 1e-3})
    values = []
    with jaxres.Counted("de-jong", 2000) as cost:
        minimize(
            lambda x: values.append(cost(x)) or values[-1], np.full(3, 0.7), method="Nelder-Mead"
        )
    first = 1 + np.argmax(np.array(values) <= 1e-3)
    assert study.with_runs("simplex", [cost]).summary()["evaluations to target"]["simplex"] == first


def test_evosax_by_class_or_name_finds_a_corner(tmp_path):
    from evosax.algorithms import Sep_CMA_ES

    corner = jaxres.Problem.from_function(lambda x: x[0] - x[1] + (x[2] - 0.2) ** 2, np.zeros(3), 1)
    both = [evosax(Sep_CMA_ES, 16, std_init=0.5), "evosax-differentialevolution"]
    study = jaxres.compare(corner, both, **SMALL | {"runs": 2, "out": tmp_path})
    assert study.summary()["worst"].to_dict() == pytest.approx(
        {"evosax-sep-cma-es": -1, "evosax-differentialevolution": -1}, abs=1e-5
    )
    assert "std_init" in study.summary()["changes"].iloc[0]
    with pytest.raises(jaxres.InputError, match="did you mean 'evosax-open-es'"):
        evosax("OpenES")
    with pytest.raises(jaxres.InputError, match="std_init"):
        jaxres.compare(corner, evosax(Sep_CMA_ES, sd_init=1), **SMALL)


@pytest.mark.parametrize("name", ["open-es", "randomsearch", "sv-open-es", "pso"])
def test_each_kind_of_evosax_optimiser_has_a_step_that_can_be_scanned(name):
    algorithm, problem = registry.find(adapters.PREFIX + name)(), jaxres.load("de-jong")

    def run(key):
        position = algorithm.start(key, 3, jnp.float32)
        first = algorithm.init(key, position, problem.fitness(position))
        return jax.lax.scan(
            lambda state, k: algorithm.step(key, state, problem, jaxres.Clock(k, 2))[:2],
            first,
            jnp.arange(2),
        )[1]

    assert jax.eval_shape(run, jax.random.key(0)) == jax.ShapeDtypeStruct((2, 32, 3), jnp.float32)


def test_all_is_still_the_papers_thirteen():
    assert len(names := registry.expand("all")) == 13 and not {"cma-es", "l-shade"} & set(names)


def test_several_problems_give_the_friedman_table(cli, tmp_path):
    flags = ("-a", "de,pso,ga", "--runs", 2, "--evaluations", 2000, "--out", tmp_path)
    found = cli("compare", "de-jong", "branin", *flags, "--json").json
    means = np.array(
        [
            [np.mean(one["algorithms"][name]["objective"]) for name in ("de", "pso", "ga")]
            for one in found["problems"].values()
        ]
    )
    assert (found["statistic"], found["p"]) == pytest.approx(tuple(friedmanchisquare(*means.T)))
    ranks = dict(zip(("de", "pso", "ga"), (means.argsort().argsort() + 1).mean(0), strict=True))
    assert {row["algorithm"]: row["mean rank"] for row in found["rows"]} == ranks
    assert cli("stats", tmp_path / "de-jong", tmp_path / "branin", "--json").json["p"] == found["p"]
    assert "on branin" in cli("compare", "de-jong", "branin", *flags).out
    assert "must differ" in cli("compare", "branin", "branin", status=2).err
    assert "nowhere" in cli("compare", "branin", "nowhere", "--out", tmp_path / "no", status=2).err
    assert not (tmp_path / "no").exists()
