"""`solve`, against published optima, other solvers and finite differences."""

import itertools

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from examples import MONTHLY, everything, one_dam
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres.solvers.feasibility import diagnose


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("four-reservoir", 308.2915), ("four-reservoir-larson", 401.3), ("ten-reservoir", 1194.44003)],
)
def test_the_linear_benchmarks(name, optimum):
    solution = jaxres.solve(name)
    assert (solution.objective, solution.bound) == pytest.approx((optimum, optimum), rel=1e-9)
    assert solution.optimal and "HiGHS" in solution.method


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("dez-supply", 0.731596),
        ("dez-supply-240", 4.763338),
        ("dez-supply-480", 10.508111),
        ("dez-hydropower", 7.375236),
        ("dez-hydropower-240", 20.626107),
        ("dez-hydropower-480", 45.408441),
    ],
)
def test_dez(shared, name, optimum):
    solution = jaxres.solve(name)
    assert solution.feasible and solution.objective == pytest.approx(optimum, rel=1e-5)
    assert solution.optimal == ("supply" in name) and solution.gap < 0.01


def test_dez_with_spill(shared):
    problem = jaxres.load("dez-supply")
    solution = jaxres.solve(problem.replace(system=problem.system.replace(spills=np.ones(1))))
    assert solution.optimal and solution.objective == pytest.approx(0.645295, rel=1e-5)


def test_supply_by_hand():
    # Nine units for demands of 4, 4 and 7: each period goes short by 2.
    solution = jaxres.solve(one_dam(3, "supply", inflow=[4, 0, 0], demand=[4, 4, 7]))
    np.testing.assert_allclose(solution.release["a"], [2, 2, 5], atol=1e-6)
    np.testing.assert_allclose(solution.water_value["a"], 2 * 2 / 49, rtol=1e-5)


def test_corridor_and_gradient_reach_the_linear_optimum_with_delays():
    problem = linear_network(5, 3, 12)
    problem = problem.replace(
        system=problem.system.replace(delay=(1, 1, 1), final_max=np.full(3, np.inf))
    )
    exact = jaxres.solve(problem)
    assert exact.optimal
    for method, options in (("corridor", {}), ("gradient", {"optimiser": optax.adam})):
        found = jaxres.solve(problem, method=method, **options)
        assert found.feasible and found.objective == pytest.approx(exact.objective, rel=2e-4)


def test_the_corridor_alone_converges_from_an_infeasible_start():
    from jaxres.solvers.local import corridor

    problem = linear_network(5, 3, 12)
    broken = problem.audit(np.zeros(problem.system.shape))
    assert not broken.feasible
    (found,) = corridor.improve(problem, [broken], effort=20)
    assert found.feasible and found.objective == pytest.approx(
        jaxres.solve(problem).bound, rel=1e-4
    )


def test_a_cascade_matches_ipopt():
    problem = hydropower_cascade(1, 3, 48)
    ours, theirs = jaxres.solve(problem), jaxres.solve(problem, method="ipopt")
    assert ours.feasible and theirs.feasible and ours.bound < theirs.objective and not ours.optimal
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


@pytest.mark.parametrize("problem", [everything(3), "gorganrood"], ids=["everything", "gorganrood"])
def test_no_population_search_does_better(problem):
    solution = jaxres.solve(problem)
    study = jaxres.compare(problem, "de", runs=2, evaluations=200_000, progress=False)
    assert solution.feasible and study.best().feasible
    assert solution.objective <= study.best().objective + 1e-7


def test_polish_reports_before_and_after():
    study = jaxres.compare(
        hydropower_cascade(1, 3, 48), "de", runs=4, evaluations=1000, polish=True, progress=False
    )
    assert (study.data["objective"] < 0.9 * study.data["objective_before_polish"]).all()
    best = jaxres.solve(hydropower_cascade(1, 3, 48)).objective
    assert study.best().objective == pytest.approx(best, rel=1e-3)


def test_an_objective_across_periods_falls_back_to_search():
    def roughness(flows):
        return jnp.sum(jnp.diff(flows.release[0]) ** 2) + (flows.release.sum() - 8) ** 2

    solution = jaxres.solve(one_dam(4, roughness, inflow=[3, 0, 0, 3]))
    assert "population" in solution.method and solution.bound is None
    np.testing.assert_allclose(solution.release["a"], 2, atol=1e-4)


def fixed_head(objective, demand=(3, 5, 9, 9, 4, 9)):
    plant = {"capacity_mw": 2, "head_m": 50, "turbine_flow": "4 m3/s"}
    keys = {
        "evaporation": "80 mm",
        "area": {"polynomial": [1, 0.2]},
        "storage": {"min": 1, "max": 20, "initial": 9},
    }
    return one_dam(
        6,
        objective,
        MONTHLY,
        inflow=[3, 26, 1, 2, 9, 3],
        plant=plant,
        demand=list(demand),
        **keys,
    )


@pytest.mark.parametrize(
    "objective",
    [
        "energy",
        {"kind": "hydropower", "exponent": 2},
        [{"kind": "supply", "exponent": 1}, {"kind": "hydropower"}],
    ],
)
def test_fixed_heads_and_linear_areas_are_solved_exactly(objective):
    problem = fixed_head(objective)
    solution = jaxres.solve(problem)
    searched = jaxres.compare(problem, "de", runs=2, evaluations=60_000, progress=False).best()
    assert solution.optimal and solution.objective == pytest.approx(searched.objective, rel=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        linear_network(5, 3, 12),
        fixed_head("supply", [9] * 6),
        hydropower_cascade(2, 2, 12, exponent=2),
    ],
    ids=["linear", "quadratic", "nonlinear"],
)
def test_water_values_match_finite_differences(problem):
    solution = jaxres.solve(problem)
    step = 1e-4 * problem.system.volume_scale
    assert solution.water_value.to_numpy().max() > 1e-6
    for n, t in itertools.product({0, problem.system.shape[0] - 1}, (2, 5)):
        changed = []
        for sign in (1, -1):
            inflow = problem.system.inflow.copy()
            inflow[n, t] += sign * step
            changed.append(
                jaxres.solve(
                    problem.replace(system=problem.system.replace(inflow=inflow))
                ).objective
            )
        worth = problem.sign * (changed[1] - changed[0]) / (2 * step)
        assert solution.water_value.iloc[t, n] == pytest.approx(worth, rel=5e-3, abs=1e-8)


def test_infeasibility_names_the_reservoir_period_and_limit():
    flood = one_dam(4, time=MONTHLY, inflow=[0, 0, 30, 0], release={"max": 6}, spill=False)
    assert (
        diagnose(flood)
        == "reservoir 'a', period 3 (2001-03-01): storage.max is missed by 14 MCM (and 1 more)"
    )
    upper = {"name": "u", "to": "l", "storage": {"max": 9, "initial": 4}, "benefit": 1}
    lower = {"name": "l", "storage": {"max": 9, "initial": 1}, "release": {"min": 2}}
    solution = jaxres.solve(
        {"time": {"periods": 3}, "objective": "benefit", "reservoir": [upper, lower]}
    )
    assert not solution.feasible and solution.gap is None
    assert "period 3: release.min is missed by 1 " in solution.violation
