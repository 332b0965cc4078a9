"""The physics, against plain loops and cases worked by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import MONTHLY, everything, one_dam
from scipy.optimize import brentq
from systems import linear_network

import jaxres
from jaxres.model import decode, simulate
from jaxres.model.indices import indices


def plain_loop(system, release):
    """The mass balance written afresh, period by period, with a root finder for the loss."""
    dams, periods = system.shape
    storage, spill = np.zeros((2, dams, periods))
    arriving = np.array(system.supplied)
    level = np.array(system.initial)
    for t in range(periods):
        for n in system.order:
            water = level[n] + arriving[n, t]
            brim = (
                system.storage_max[n, t]
                if system.spills is not None and system.spills[n]
                else np.inf
            )

            def loss(end, n=n, t=t, water=water):
                if not system.has_losses:
                    return 0
                at = np.clip([level[n], end], 0, system.storage_max[n].max())
                area = np.polyval(system.area.polynomial[n][::-1], at)
                area += np.interp(at, system.area.x[n], system.area.y[n])
                return min(
                    system.loss_volume[n, t] + system.loss_depth[n, t] * area.mean(), max(water, 0)
                )

            left = water - release[n, t]
            end = brentq(
                lambda s, left=left, brim=brim: left - loss(min(s, brim)) - s, -1e6, 1e6, xtol=1e-13
            )
            level[n] = storage[n, t] = min(end, brim)
            spill[n, t] = end - level[n]
            if system.downstream[n] >= 0 and t + system.delay[n] < periods:
                kept = 1 if system.consumed is None else 1 - system.consumed[n, t]
                arriving[system.downstream[n], t + system.delay[n]] += (
                    kept * release[n, t] + spill[n, t]
                )
    return storage, spill


@pytest.mark.parametrize("seed", range(8))
def test_every_feature_agrees_with_a_plain_loop_and_conserves_water(seed):
    problem = everything(seed)
    system = problem.system
    flows = problem.audit(
        np.random.default_rng(seed).random(problem.dimension) ** 2, "fraction"
    ).flows
    storage, spill = plain_loop(system, flows.release)
    np.testing.assert_allclose(flows.storage, storage, atol=1e-9)
    np.testing.assert_allclose(flows.spill, spill, atol=1e-9)
    top, weir = problem.names.index("top"), problem.names.index("weir")
    sent = (1 - system.consumed) * flows.release + flows.spill
    entered = system.initial.sum() + system.inflow.sum() + 3 + 4
    left = sent[weir].sum() + (system.consumed * flows.release).sum() + flows.evaporation.sum()
    assert entered == pytest.approx(
        left + flows.storage[:, -1].sum() + sent[top, -2:].sum(), rel=1e-9
    )


@pytest.mark.parametrize("dams", [5, 17])  # written out, and scanned
def test_random_trees_agree_with_a_plain_loop(dams):
    system = linear_network(dams, dams, 9, spill=True).system
    rng = np.random.default_rng(0)
    system = system.replace(delay=tuple(rng.integers(0, 3, dams).tolist()))
    release = rng.uniform(0, 3, system.shape)
    flows = jax.tree.map(lambda batch: batch[..., 0], simulate(system, release[..., None]))
    np.testing.assert_allclose([flows.storage, flows.spill], plain_loop(system, release), atol=1e-9)


def test_the_search_scores_what_the_audit_finds():
    problem = everything(0)
    points = np.random.default_rng(0).random((20, problem.dimension))
    cost, violation = jax.jit(type(problem).evaluate)(problem, points)
    audits = [problem.audit_point(point) for point in points]
    np.testing.assert_allclose(cost, [audit.objective for audit in audits], rtol=1e-10)
    assert (violation == 0).tolist() == [audit.feasible for audit in audits]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("spill", [False, True])
def test_any_point_decodes_to_a_feasible_schedule_on_one_dam(seed, spill):
    rng = np.random.default_rng(seed)
    problem = one_dam(
        24,
        time=MONTHLY,
        inflow=rng.uniform(2, 8, 24),
        storage={
            "min": rng.uniform(1, 3, 24),
            "max": rng.uniform(18, 22, 24),
            "initial": 9,
            "final": 12,
        },
        release={"min": 1, "max": {"storage": [0, 22], "values": [5, 9]}},
        evaporation={"values": rng.uniform(-50, 200, 24), "unit": "mm"},
        area={"storage": [0, 5, 22], "values": [0, 2, 4]},
        spill=spill,
    )
    points = [np.zeros(24), np.ones(24), *rng.random((10, 24)), *rng.integers(0, 2, (10, 24))]
    assert max(problem.audit_point(point).violation for point in points) < 1e-9


def test_windows_by_hand():
    # To end at 6 with at most 3 out a period, storage after period 1 must be from 4 to 7.
    problem = one_dam(
        2, inflow=2, storage={"max": 10, "initial": 5, "final": 6}, release={"max": 3}
    )
    assert decode(problem.system, [[0.0, 0.3]]).release.tolist() == [[0, 3]]
    assert decode(problem.system, [[0.5, 0.9]]).release.tolist() == [[1.5, 1.5]]
    np.testing.assert_allclose(problem.encode([[1.5, 1.5]])[0], 0.5)


def test_implicit_evaporation_by_hand():
    # S' = 5 + 2 − 1 − 0.1·(A(5) + A(S'))/2 with A = 1 + 0.2·S gives S' = 5.85/1.01.
    problem = one_dam(1, inflow=2, evaporation="100 mm", area={"polynomial": [1, 0.2]})
    assert jaxres.simulate(problem, [1]).storage.iloc[0, 0] == pytest.approx(5.85 / 1.01, rel=1e-12)


def test_an_unfed_dam_may_evaporate_below_its_minimum_but_not_below_empty():
    problem = one_dam(4, storage={"min": 4, "max": 10, "initial": 5}, evaporation=2)
    held = jaxres.simulate(problem, [0, 0, 0, 0])
    assert held.feasible
    assert held.storage["a"].tolist() == [3, 1, 0, 0]
    assert held.evaporation["a"].tolist() == [2, 2, 1, 0]
    assert not jaxres.simulate(problem, [0, 0.5, 0, 0]).feasible
    best = jaxres.solve(problem)
    assert best.status == "optimal" and best.objective == best.bound == 0


def test_evaporation_does_not_excuse_a_minimum_that_rises():
    problem = one_dam(2, storage={"min": [0, 8], "max": 10, "initial": 5}, evaporation=0.1)
    assert "period 2: storage.min is missed by 3.1" in jaxres.simulate(problem, [0, 0]).violation


def test_power_by_hand():
    # 8.64 MCM in a day is 100 m³/s. The mean level is 140 m; the tailwater at that flow is 42 m.
    plant = {
        "capacity_mw": 500,
        "plant_factor": 0.5,
        "tailwater": {"flow": [0, 200], "values": [40, 44]},
    }
    keys = {
        "storage": {"max": 30, "initial": 24.32},
        "level": {"polynomial": [100, 2]},
        "time": {"step": "day"},
    }
    power = 9.81 * 0.9 * 100 * 98 / (1000 * 0.5)
    for limits, expected in (
        ({}, power),
        ({"turbine_flow": "50 m3/s"}, power / 4),  # of the 200 m³/s that flow while it runs
        ({"capacity_mw": 60}, 60),
    ):
        result = jaxres.simulate(one_dam(1, "energy", plant=plant | limits, **keys), [8.64])
        assert result.power.iloc[0, 0] == pytest.approx(expected)
        assert result.objective == pytest.approx(expected * 0.5 * 24)
    shortfall = one_dam(1, {"kind": "hydropower", "exponent": 2}, plant=plant, **keys)
    assert jaxres.simulate(shortfall, [8.64]).objective == pytest.approx((1 - power / 500) ** 2)


def test_weighted_and_custom_objectives_by_hand():
    kept = jaxres.Objective.custom(lambda flows: flows.storage[0, -1], maximise=True)
    objective = jaxres.Objective.of("supply") + 0.1 * jaxres.Objective.of("benefit") + 2 * kept
    problem = one_dam(2, objective, demand=[2, 4])
    assert not problem.maximise
    expected = (1 / 4) ** 2 + (2 / 4) ** 2 - 0.1 * 3 - 2 * 2
    assert jaxres.simulate(problem, [1, 2]).objective == pytest.approx(expected)


def test_the_papers_penalty_by_hand():
    storage = {"min": 2, "max": 10, "initial": 5, "final": 4}
    problem = jaxres.load(one_dam(2, storage=storage, release={"max": 4}), constraints="penalty")
    # Releases of 4 and 0 leave 1 twice: half the minimum short, and 3 of the final 4.
    assert problem.evaluate(jnp.array([1.0, 0]))[0] == pytest.approx(-4 + 40 * (0.5 + 0.5 + 0.75))


@pytest.mark.parametrize(("exponent", "charged"), [(1, 1 + 1 + 3), (2, 1 + 1 + 9)])
def test_the_absolute_penalty_by_hand(exponent, charged):
    storage = {"min": 2, "max": 10, "initial": 5, "final": 4}
    reservoir = {"name": "a", "storage": storage, "release": {"max": 4}, "benefit": 1}
    dam = {"time": {"periods": 2}, "objective": "benefit", "reservoir": [reservoir]}
    penalty = {"form": "absolute", "exponent": exponent}
    problem = jaxres.load(dam | {"penalty": penalty}, constraints="penalty")
    assert problem.evaluate(jnp.array([1.0, 0]))[0] == pytest.approx(-4 + 40 * charged)
    with pytest.raises(jaxres.InputError, match=r"penalty\.form.*did you mean 'absolute'"):
        jaxres.load(dam | {"penalty": {"form": "absolut"}})


def test_indices_by_hand():
    found = indices(np.array([10.0, 5, 8, 12, 9, 0]), np.full(6, 10.0))
    assert list(found.values()) == pytest.approx([0.7, 0.5, 1 / 3, 1, 0])
    assert indices(np.array([6.0, 10]), np.full(2, 10.0))["sustainability"] == pytest.approx(0.3)


def test_unused_features_are_not_compiled():
    def size(problem):
        return len(str(jax.make_jaxpr(problem.evaluate)(jnp.zeros(3))))

    bare = size(one_dam(spill=False))
    assert size(one_dam(spill=False, evaporation=0, consumed=0, area=3)) == bare
    assert size(one_dam(spill=False, evaporation=1)) > bare


def value(problem, system, release):
    return problem.objective(system, simulate(system, release))


def test_gradients_match_finite_differences():
    problem = everything(1)
    # One dam starts on a corner of its level table, where no one slope exists.
    problem = problem.replace(system=problem.system.replace(initial=1.01 * problem.system.initial))
    rng = np.random.default_rng(0)
    release = (
        0.97 * problem.audit(rng.uniform(0.05, 0.5, problem.dimension), "fraction").flows.release
    )
    leaves, tree = jax.tree.flatten((problem.system, release))
    paths = [
        jax.tree_util.keystr(path)
        for path, _ in jax.tree.leaves_with_path((problem.system, release))
    ]
    score = jax.jit(lambda leaves: value(problem, *jax.tree.unflatten(tree, leaves)))
    gradient = jax.jit(jax.grad(score))(leaves)
    forward = jax.jit(lambda tangents: jax.jvp(score, (leaves,), (tangents,))[1])
    wanted = ("inflow", "initial", "area.", "level.", "plant.", "loss_", "demand", "[1]")
    checked = 0
    for k, path in enumerate(paths):
        if any(name in path for name in wanted):
            step = [np.zeros_like(leaf) for leaf in leaves]
            step[k] = rng.normal(size=leaves[k].shape) * leaves[k]
            up, down = (
                score([a + h * b for a, b in zip(leaves, step, strict=True)]) for h in (1e-6, -1e-6)
            )
            slope = float(np.sum(gradient[k] * step[k]))
            assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-4, abs=1e-7), path
            assert slope == pytest.approx(float(forward(step)), rel=1e-9, abs=1e-12), path
            checked += abs(slope) > 1e-6
    assert checked >= 15


def test_no_nan_when_empty_full_or_spilling():
    problem = everything(2)

    def score(system, fraction):
        return problem.objective(system, decode(system, fraction))

    slopes = jax.jit(jax.vmap(jax.grad(score, (0, 1)), (None, 0)))
    edges = jnp.stack([jnp.zeros(problem.system.shape), jnp.ones(problem.system.shape)])
    for factor in (0, 1, 50):
        system = problem.system.replace(
            inflow=factor * problem.system.inflow, initial=min(factor, 1) * problem.system.initial
        )
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes(system, edges)))


def test_a_gradient_stores_little_beyond_the_flows():
    problem = everything(0, periods=3000)
    slope = jax.jit(jax.grad(lambda release, system: simulate(system, release).power.sum()))
    memory = slope.lower(np.zeros(problem.system.shape), problem.system).compile().memory_analysis()
    # Newton's steps alone would store hundreds of numbers a period.
    assert memory.temp_size_in_bytes < 30 * 8 * problem.dimension
