"""The optimum's slopes, by hand and against finite differences of `solve`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import lake, link, network, one_dam

import jaxres
from jaxres.solvers.gradients import with_data


def by_hand():
    """Of 9 units, 1 must go at a benefit of 1 and 2 must stay. Then 4 go at 3, and 2 at 2."""
    storage = {"max": 10, "initial": 6, "final_min": 2}
    return one_dam(inflow=1, benefit=[3, 1, 2], release={"min": 1, "max": 4}, storage=storage)


def own_data(problem, *names):
    return {name: getattr(problem.system, name) for name in names}


def test_by_hand():
    problem = by_hand()
    data = own_data(
        problem, "inflow", "initial", "final_min", "release_min", "release_max", "benefit"
    )
    best, slopes = jax.value_and_grad(lambda data: jaxres.optimum(problem, **data))(data)
    assert best == pytest.approx(17)
    expected = {"inflow": [2, 2, 2], "initial": [2], "final_min": [-2], "benefit": [4, 1, 2]}
    expected |= {"release_min": [0, -1, 0], "release_max": [1, 0, 0]}
    for name, values in expected.items():
        assert slopes[name].ravel() == pytest.approx(values, abs=1e-9), name


def test_a_final_storage_that_forces_a_costly_release():
    problem = one_dam(
        benefit=[-3, -1, -2], storage={"max": 10, "initial": 6, "final": 2}, spill=False
    )
    data = own_data(problem, "final_min", "final_max")
    slopes = jax.grad(lambda data: jaxres.optimum(problem, **data))(data)
    assert (slopes["final_min"].item(), slopes["final_max"].item()) == pytest.approx((0, 1))


def test_under_jit_and_vmap_in_either_precision():
    problem = by_hand()
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda s: jaxres.optimum(problem, initial=s))))
    for dtype, tolerance in ((jnp.float64, 1e-12), (jnp.float32, 1e-6)):
        best, slopes = both(jnp.array([3.1, 6.1, 9.1], dtype))
        assert best.dtype == slopes.dtype == dtype
        assert best == pytest.approx([9.3, 17.2, 22.1], rel=tolerance)
        assert slopes == pytest.approx([3, 2, 1])


def test_with_no_feasible_schedule_it_is_nan_and_says_why():
    with pytest.warns(UserWarning, match="no schedule is feasible"):
        found = jax.value_and_grad(lambda q: jaxres.optimum(by_hand(), inflow=q))(-1.0)
    assert np.isnan(found).all()


def valley(objective, curved):
    """Two lakes that fill, spill and empty, with a delay, a town, evaporation and a plant."""
    rng = np.random.default_rng(4)

    def series(*values):
        return np.array(values) * rng.uniform(0.9, 1.1, 6)

    plant = {"capacity_mw": 5, "tailwater_m": 0} if curved else {"capacity_mw": 5, "head_m": 45}
    upper = lake(
        "upper", 40, 21, to="lower", delay=1, inflow=series(9, 70, 30, 5, 3, 6), plant=plant
    )
    upper |= {"storage": {"min": series(*[5] * 6), "max": series(*[40] * 6), "initial": 21}}
    upper |= {"release": {"min": 2, "max": series(*[24] * 6)}, "area": {"polynomial": [1, 0.1]}}
    upper |= {"evaporation": {"values": [150] * 6, "unit": "mm"}}
    upper |= {"level": {"polynomial": [30, 0.6, -0.004]}} if curved else {}
    lower = lake("lower", 20, 9, storage={"min": 1, "final_min": 7}, inflow=series(*[2] * 6))
    lower |= {"benefit": series(9, 3, 20, 40, 60, 30), "release": {"min": 1, "max": 30}}
    town = link("town", "lower", demand=series(*[13] * 6))
    return network(6, objective, [upper, lower], link=[town], step="month")


REVENUE = {"kind": "revenue", "price": [0.31, 0.12, 0.23, 0.54, 0.95, 0.46]}
SHORTAGE = {"kind": "shortage", "weight": 900}


@pytest.mark.parametrize(
    ("objective", "curved", "tolerance"),
    [
        ([REVENUE, {"kind": "benefit"}], False, 1e-6),
        ([SHORTAGE, REVENUE, {"kind": "benefit", "weight": 0.1, "limit": 3000}], False, 1e-4),
        ([REVENUE, {"kind": "benefit"}], True, 2e-3),
    ],
    ids=["linear", "quadratic, with a limit on a term", "with a head"],
)
def test_against_finite_differences_of_solve(objective, curved, tolerance):
    problem, rng = valley(objective, curved), np.random.default_rng(0)
    limits = ("storage_min", "storage_max", "release_min", "release_max", "final_min")
    data = own_data(problem, "inflow", "initial", "benefit", *limits) | {
        "price": np.array(REVENUE["price"])
    }
    slopes = jax.grad(lambda data: jaxres.optimum(problem, **data))(data)
    moved = 0
    for name, values in data.items():
        step = 1e-3 * rng.uniform(0.5, 1, values.shape) * np.where(np.isfinite(values), values, 0)
        above, below = (
            jaxres.solve(with_data(problem, {name: values + sign * step}), progress=False).objective
            for sign in (1, -1)
        )
        expected = (above - below) / 2
        assert (slopes[name] * step).sum() == pytest.approx(expected, rel=tolerance, abs=1e-6), name
        moved += abs(expected) > 1e-3
    assert moved >= 8


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "by name"),
        ({"inflows": 1}, "inflow"),
        ({"inflow": [1, 2]}, r"\(1, 3\)"),
        ({"price": 1}, "no revenue"),
    ],
)
def test_mistakes(data, message):
    with pytest.raises(jaxres.InputError, match=message):
        jaxres.optimum(by_hand(), **data)
