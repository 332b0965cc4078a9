"""`solve` reaches the optimum where choices are yes or no, and its bounds hold."""

import independent
import numpy as np
import pytest
import random_networks
from examples import everything, lake, network, one_dam
from systems import hydropower_cascade

import jaxres
from jaxres.solvers.bounds.relaxed import Relaxed

pytestmark = pytest.mark.filterwarnings("ignore:supply charges")


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 7, 8, 10])
def test_awkward_systems_equal_an_independent_mixed_integer_program(seed):
    system = random_networks.awkward(seed)
    solution, known = jaxres.solve(system), independent.optimum(system)
    if known is None:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal" and not solution.notes
    assert (solution.objective, solution.bound) == pytest.approx([known[0]] * 2, rel=1e-5, abs=1e-7)


def test_an_empty_lake_does_not_evaporate():
    pond = one_dam(10, storage={"max": 100, "initial": 100}, evaporation=5)
    solution = jaxres.solve(pond)
    assert (solution.objective, solution.bound) == pytest.approx((95, 95))
    study = jaxres.compare(pond, "de", runs=1, evaluations=500, progress=False)
    assert study.bound == pytest.approx(95)


@pytest.mark.parametrize(
    "loss",
    [
        {"evaporation": 4},
        {"evaporation": "800 mm", "area": {"storage": [0, 80, 200], "values": [0, 5, 6]}},
    ],
    ids=["a volume", "a table"],
)
def test_evaporation_may_take_a_lake_below_its_minimum(loss):
    storage = {"min": 60, "max": 200, "initial": 100}
    solution = jaxres.solve(
        one_dam(10, "supply", storage=storage, demand=[12, 12] + [0] * 8, **loss)
    )
    assert solution.optimal and solution.objective < 1e-12 and solution.storage["a"].min() < 50


def test_a_minimum_that_rises_is_not_excused_as_evaporation():
    # Only the last period's own loss may leave the lake under 9, so the first must keep 9.
    storage = {"min": [0, 9], "max": 20, "initial": 15}
    keys = {"storage": storage, "evaporation": 1, "benefit": [5, 0]}
    assert jaxres.solve(one_dam(2, **keys)).objective == pytest.approx(5 * (15 - 1 - 9))


@pytest.mark.parametrize("most", [30, 1e9, 1e14])
def test_a_limit_that_never_binds_changes_nothing(most):
    # There are 64 for the first seven demands of 12, and then 53 for five.
    inflow = [10, 20, 5, 5, 9, 3, 2, 30, 12, 4, 1, 6]
    problem = one_dam(12, "supply", inflow=inflow, demand=12, storage={"max": most, "initial": 10})
    solution = jaxres.solve(problem)
    by_hand = 7 * (20 / 7 / 12) ** 2 + 5 * (7 / 5 / 12) ** 2
    assert solution.optimal and solution.objective == pytest.approx(by_hand, rel=1e-8)


def test_a_lake_far_larger_than_its_flows():
    storage = {"max": 2e9, "initial": 1e9, "final_min": 1e9 - 18}
    solution = jaxres.solve(one_dam(12, "supply", inflow=9, demand=12, storage=storage))
    assert solution.optimal and solution.objective == pytest.approx(12 * (1.5 / 12) ** 2, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "exact", "ipopt"])
def test_a_dam_spills_only_when_it_is_full(method):
    # A free spill would send 6 down in the first period. A real dam must fill first, and then
    # overflows by 2 in the second, beside the 1 that its outlet passes.
    upper = lake("upper", 10, 6, to="lower", inflow=[0, 7], release={"max": 1})
    problem = network(2, "benefit", [upper, lake("lower", 0, 0, benefit=[1.5, 1])])
    solution = jaxres.solve(problem, method=method)
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == pytest.approx((3.5, 3.5))


def test_the_turbine_limit_holds_while_the_plant_runs():
    plant = {"capacity_mw": 100, "head_m": 50, "plant_factor": 0.5, "turbine_flow": "100 m3/s"}
    keys = {"inflow": "100 m3/s", "storage": {"max": 0, "initial": 0}, "plant": plant}
    solution = jaxres.solve(one_dam(2, "hydropower", {"days": 30}, **keys))
    np.testing.assert_allclose(solution.power["a"], 9.81 * 0.9 * 100 * 50 / 1000)


CURVED = {
    "every feature of a tree": lambda: everything(3),
    "every feature of a network": lambda: jaxres.load(random_networks.with_everything(2)),
    "a concave cost": lambda: hydropower_cascade(1, 3, 48, exponent=0.5),
}


@pytest.mark.parametrize("case", CURVED)
def test_every_feasible_schedule_is_a_point_of_the_relaxation(case):
    problem, rng, checked = CURVED[case](), np.random.default_rng(0), 0
    for k in range(12):
        point = rng.random(problem.dimension) ** rng.uniform(0.3, 3)
        if not (audit := problem.audit_point(point.round() if k % 2 else point)).feasible:
            continue
        relaxed = Relaxed(problem, audit.flows, whole=True)
        volumes = np.arange(relaxed.volume_count)
        given = relaxed.guess[volumes]
        relaxed.narrow(volumes, given - 1e-8, given + 1e-8)
        assert np.abs(relaxed.lower[volumes] - given).max() < 2e-8
        assert relaxed.plan().bound <= problem.sign * audit.objective + 1e-6
        checked += 1
    assert checked >= 4


def test_one_lake_with_a_head_is_bounded_closely():
    solution = jaxres.solve(hydropower_cascade(2, 1, 48))
    assert solution.status == "local optimum" and 0 < solution.gap < 0.02
