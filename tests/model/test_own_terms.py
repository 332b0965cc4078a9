"""A user's own terms and limits, with data and weights that are traced."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import MONTHLY, one_dam

import jaxres
from jaxres import Objective, policies
from jaxres.model import simulate

QUIET = {"runs": 2, "progress": False}


def earned(flows, price):
    return jnp.sum(flows.release[0] * price)


def missed(flows, scale, today):
    return scale * (flows.release[0] - today["wanted"]) ** 2


def test_data_series_and_periods_by_hand():
    problem = one_dam(objective=Objective.custom(earned, data=[1, 2, 4], maximise=True))
    assert jaxres.simulate(problem, [[1], [1], [2]]).objective == 11
    near = Objective.custom(missed, data=2, series={"wanted": [1, 3, 0]}, by_period=True, name="n")
    assert jaxres.simulate(one_dam(objective=near), [[1], [1], [2]]).terms == {"n": 2 * (4 + 4)}


def test_new_data_weights_and_limits_compile_nothing():
    traces = []

    def counted(flows, data):
        traces.append(flows.release.dtype)
        return jnp.sum((flows.release - data["aim"]) ** 2) * data["scale"]

    def best(aim, weight, limit):
        own = Objective.custom(counted, data={"aim": aim, "scale": 1}, limit=limit)
        problem = one_dam(objective=weight * own + Objective.of("benefit"))
        # In float32 only the search's own program traces it, and not the check of its code.
        return jaxres.compare(problem, "de", evaluations=3000, precision=32, **QUIET).best()

    # The least of weight × (r − aim)² − r is at r = aim + 1 / (2 × weight).
    np.testing.assert_allclose(best(1.0, 1, 9).release, 1.5, atol=0.01)
    assert (compiled := traces.count(np.float32))
    np.testing.assert_allclose(best(np.float32(0.5), 2.0, 8.0).release, 0.75, atol=0.01)
    assert traces.count(np.float32) == compiled


def test_a_sweep_over_weights_is_one_vmap():
    problem, release = one_dam(demand=2), jnp.array([[1.0, 1, 2]])
    steady = Objective.custom(lambda flows: jnp.ptp(flows.release))

    def value(weight):
        objective = Objective.of("shortage") + weight * steady
        return objective(problem.system, simulate(problem.system, release))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(jnp.array([0.5, 2]))
    assert values.tolist() == [0.5 + 0.5, 0.5 + 2] and slopes.tolist() == [1, 1]


def test_a_term_that_is_only_a_limit_binds_and_leaves_the_sense_alone():
    size = Objective.custom(lambda flows: jnp.sum(flows.release**2), limit=2.25, name="size")
    found = jaxres.solve(one_dam(objective=Objective.of("benefit") + 0 * size, benefit=[1, 2, 2]))
    # The best point of a ball of radius 1.5 lies along the prices, whose length is 3.
    assert found.feasible and found.objective == pytest.approx(4.5, rel=1e-5)
    beyond = jaxres.simulate(found.problem, [[1], [1], [1]])
    assert beyond.violation == "objective 'size' is 3, past its limit of 2.25"


def test_a_term_by_period_is_searched_in_stretches_and_split_with_the_years(tmp_path):
    wanted = 2 + np.sin(np.arange(36))
    near = Objective.custom(missed, data=1.0, series={"wanted": wanted}, by_period=True)
    problem = one_dam(36, near, MONTHLY, inflow=2, demand=2)
    study = jaxres.compare(problem, "de", evaluations=20_000, stretch=8, out=tmp_path, **QUIET)
    np.testing.assert_allclose(study.best().release["a"], wanted, atol=0.02)
    assert jaxres.Study.open(tmp_path).best().storage.equals(study.best().storage)
    rule = policies.standard_rule(problem)
    scores = policies.score_policy(problem, rule, "2001-12-31", foresight=False).scores
    assert scores.loc["test", "objective"] == pytest.approx(np.sum((wanted[12:] - 2) ** 2))


def test_a_function_with_constraints():
    def inside(x, radius):
        return jnp.sum(x**2) - radius**2

    limits = [inside, lambda x, _: {"left": x[0] - 3}]
    line = jaxres.Problem.from_function(
        lambda x, _: x.sum(), [-9, -9], [9, 9], data=5.0, maximise=True, constraints=limits
    )
    assert line.evaluate(line.encode([4, 4]))[1] == pytest.approx(7 + 1)
    best = jaxres.compare(line, "de", evaluations=20_000, **QUIET).best()
    assert best.feasible and best.x == pytest.approx([3, 4], abs=1e-3)
    both = jaxres.Problem.from_function(
        lambda x: x, [0, 0], [1, 1], constraints=lambda x: 1 - x.sum()
    )
    totals = np.sum(jaxres.pareto(both, evaluations=5000, runs=1, progress=False).values, 1)
    assert totals.min() >= 1 and totals.mean() < 1.05


def test_mistakes_are_named():
    def root(flows):
        return jnp.sqrt(-flows.storage.sum())

    def scored(objective):
        return jaxres.simulate(one_dam(objective=objective), [[1], [1], [1]])

    assert "as the term 'root' gives nan" in scored(Objective.custom(root)).violation
    yes_or_no = jaxres.Problem.from_function(jnp.sum, 0, 1, constraints=lambda x: x < 1)
    for call, message in [
        (lambda: scored(lambda flows: flows.release), r"term '<lambda>'.*not shape \(1, 3\)"),
        (lambda: scored(Objective.custom(earned, series=[1, 2])), "'earned': a series has 2"),
        (lambda: Objective.custom(earned, series=[[1]]), "one number for each period"),
        (lambda: Objective.custom(earned, limit=np.nan), "a limit must be one finite number"),
        (lambda: 0 * Objective.custom(root), "must be positive"),
        (lambda: yes_or_no.evaluate([0.5]), "constraint '<lambda>' .* not True or False"),
    ]:
        with pytest.raises(jaxres.InputError, match=message):
            call()
