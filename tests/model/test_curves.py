"""Long tables, outlet curves, and problems prepared for a search, against NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import MONTHLY, everything, one_dam
from scipy.optimize import brentq

import jaxres
from jaxres import policies
from jaxres._jax.platforms import ACCELERATOR, CPU
from jaxres.model import Curve
from jaxres.model.decoding import windows
from jaxres.model.stepping.trimming import summarised_on_host, trimmed
from jaxres.pytree import cast, take


def bathymetry(rows, capacity=100.0, seed=0):
    """A synthetic survey at uneven levels, whose storages crowd toward the bed as real ones do."""
    depth = np.r_[0, np.cumsum(np.random.default_rng(seed).uniform(0.2, 1, rows - 1))]
    depth /= depth[-1]
    return {"storage": capacity * depth**3, "values": 30 * depth**2}


def lake(rows, periods=24, **keys):
    return one_dam(
        periods,
        time=MONTHLY,
        inflow=np.random.default_rng(0).uniform(4, 12, periods),
        storage={"min": 5, "max": 100, "initial": 50},
        evaporation={"values": np.linspace(-100, 300, periods), "unit": "mm"},
        area=bathymetry(rows),
        **keys,
    )


def loops(function, *arguments):
    """The depth of each loop in a function's program."""

    def depths(program, depth):
        for equation in program.eqns:
            is_loop = equation.primitive.name in ("scan", "while")
            yield from [depth] * is_loop
            for inner in jax.tree.leaves(list(equation.params.values())):
                if hasattr(inner, "eqns"):
                    yield from depths(inner, depth + is_loop)

    return list(depths(jax.make_jaxpr(function)(*arguments), 0))


@pytest.mark.parametrize("rows", [2, 12, 13, 20, 3000])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_a_table_and_its_inverse_with_and_without_a_guide(rows, dtype, tolerance):
    dam = take(summarised_on_host(lake(rows).system), 0)
    x, y = dam.area.x, dam.area.y
    at = np.r_[x, np.random.default_rng(1).uniform(0, 1, 2000) ** 4 * 100]
    area = np.interp(at, x, y)
    for curve in (dam.area, trimmed(dam).area):
        read = jax.jit(Curve.__call__)(cast(curve, dtype), at.astype(dtype))
        np.testing.assert_allclose(read, area, atol=tolerance)
        for factor in (0.15, 0.003):
            target = np.r_[-5, at + factor * area, 200].astype(dtype)
            found = jax.jit(Curve.solve)(cast(curve, dtype), target, dtype(factor), dtype(100))
            np.testing.assert_allclose(found, np.r_[0, at, 100], atol=tolerance)
        held = at > 1  # nearer the bed, a lake this flat would lose more by holding more
        target = (at - 0.15 * area)[held].astype(dtype)
        found = jax.jit(Curve.solve)(cast(curve, dtype), target, dtype(-0.15), dtype(100))
        np.testing.assert_allclose(found, at[held], atol=tolerance)


STEEP = {"storage": [0, 30, 36, 70, 100], "values": [6, 7, 25, 26, 27]}
OUTLETS = {
    "gentle": {"max": {"storage": [0, 40, 100], "values": [5, 9, 12]}},
    "nearly one for one": {"max": {"storage": [0, 40, 100], "values": [1, 39, 40]}},
    "steep": {"max": STEEP},
    "long": {
        "max": {"storage": np.linspace(0, 100, 400), "values": np.linspace(2, 16, 400) ** 0.9}
    },
    "bent": {"max": {"polynomial": [4, 0.3, -0.0015]}},
    "least": {"min": {"storage": [0, 100], "values": [1, 6]}, "max": 30},
    "steep least": {"min": STEEP | {"values": [0, 1, 14, 15, 16]}, "max": 30},
}


@pytest.mark.parametrize("release", OUTLETS.values(), ids=OUTLETS)
def test_a_windows_edge_is_the_safe_root_of_the_balance(release):
    """Two periods, many final storages: the first period must end where the second can begin."""
    dam = take(summarised_on_host(lake(40, 2, release=release, spill=False).system), 0)
    is_most = "min" not in release
    curve = dam.outlet_max if is_most else dam.outlet_min

    def surface(storage, period):
        return 0.5 * dam.loss_depth[period] * np.interp(storage, dam.area.x, dam.area.y)

    def limit(storage):
        if curve.x is None:
            return np.polyval(curve.polynomial[::-1], storage) / dam.flow_rate[1]
        return np.interp(storage, curve.x, curve.y) / dam.flow_rate[1]

    @jax.jit
    def edge(dam, final):
        dam = dam.replace(final_min=final, final_max=final)
        return windows.storage_windows(dam, windows.tabulate_limits(dam), dam.inflow, CPU)[0]

    grid, inside = np.linspace(5, 100, 20001), 0
    for final in np.linspace(6, 99, 60):

        def surplus(start, final=final):
            lost = surface(start, 1) + surface(final, 1)
            return start + dam.inflow[1] - limit(start) - lost - final

        unsafe = np.flatnonzero(surplus(grid) > 0 if is_most else surplus(grid) < 0)
        k = (unsafe[0] - 1 if is_most else unsafe[-1]) if len(unsafe) else -1
        if 0 <= k < len(grid) - 1:
            start, inside = brentq(surplus, grid[k], grid[k + 1], xtol=1e-13), inside + 1
            assert edge(dam, final)[int(is_most)] == pytest.approx(start + surface(start, 0), 1e-10)
    assert inside > 30


def cascade(dams):
    """Lakes with tables of unequal lengths and outlet curves, and a weir with neither."""
    rng = np.random.default_rng(dams)
    reservoirs = [
        {
            "name": str(n),
            "to": str(n + 1),
            "inflow": rng.uniform(1, 6, 7),
            "storage": {"min": 5, "max": 100, "initial": 50},
            "release": {"max": STEEP} if n == 1 else {"max": 40},
            "evaporation": {"values": rng.uniform(-50, 250, 7), "unit": "mm"},
            "area": bathymetry([300, 5, 40][n % 3], seed=n),
            "level": bathymetry([7, 900][n % 2], seed=n),
            "plant": {
                "capacity_mw": 2,
                "tailwater": {"flow": np.linspace(0, 9, 15), "values": np.linspace(0, 2, 15) ** 2},
            },
        }
        for n in range(dams - 1)
    ]
    weir = {"name": str(dams - 1), "storage": {"max": 0, "initial": 0}, "demand": 9}
    objective = [{"kind": "supply"}, {"kind": "hydropower"}]
    time = {"periods": 7, **MONTHLY}
    return jaxres.load({"time": time, "objective": objective, "reservoir": [*reservoirs, weir]})


@pytest.mark.parametrize("platform", [CPU, ACCELERATOR], ids=["scanned", "written out"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: everything(3, periods=5),
        lambda: jaxres.load(everything(3, periods=5), constraints="penalty"),
        lambda: cascade(4),
        lambda: policies.rule_problem(cascade(3), "hedging"),
    ],
    ids=["everything", "penalty", "long tables", "a rule"],
)
def test_preparing_a_problem_changes_no_result(build, platform):
    problem = build()
    points = np.random.default_rng(0).random((30, problem.dimension)) ** 2
    evaluate = jax.jit(lambda problem, points: problem.evaluate(points))
    # Two periods to a pass leave one over, and compile quickly.
    prepared = problem.prepared(platform.shared_among(4))
    np.testing.assert_allclose(
        evaluate(prepared, points), evaluate(problem, points), rtol=1e-11, atol=1e-11
    )


def test_no_period_holds_a_loop_and_a_head_dams_windows_are_done_beforehand():
    problem = cascade(2)
    points = jnp.zeros((3, problem.dimension))
    assert loops(problem.evaluate, points) == [0] * 4
    assert loops(problem.prepared(CPU).evaluate, points) == [0] * 3
    assert loops(cascade(3).prepared(ACCELERATOR).evaluate, jnp.zeros((3, 21))) == [0] * 5


def test_a_prepared_look_up_costs_the_same_for_any_length_of_table():
    def operations(rows):
        even = {"storage": np.linspace(0, 100, rows), "values": np.linspace(0, 5, rows) ** 0.5}
        problem = one_dam(time=MONTHLY, level=even, plant={"capacity_mw": 1, "tailwater_m": 0})
        level = trimmed(take(summarised_on_host(problem.system), 0)).level
        return len(jax.make_jaxpr(level)(jnp.zeros(3)).eqns)

    assert operations(5000) == operations(50)


def test_a_subclass_is_searched_as_it_is_written():
    class Dry(type(one_dam())):
        def evaluate_batch(self, points):
            dry = self.replace(system=self.system.replace(inflow=0 * self.system.inflow))
            return super(Dry, dry).evaluate_batch(points)

    problem = Dry(**vars(one_dam(inflow=2)))
    assert problem.prepared(CPU).evaluate(jnp.ones(3))[0] == -5
