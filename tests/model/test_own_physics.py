"""A user's own functions for a lake's loss, a reach's loss and a plant's output."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from examples import MONTHLY, lake, link, network, one_dam
from scipy.optimize import minimize

import jaxres
from jaxres import policies
from jaxres._jax import versions
from jaxres.model import decode, simulate, with_lake_loss, with_plant_output, with_reach_loss

DAY = 0.0864  # MCM, at 1 m³/s


def seepage(curve, storage):
    return curve["most"] * (storage / 100) ** curve["power"]


def leakage(share, flow):
    return share * flow / (1 + flow / 20)


def hill(best, flow, head):
    """The efficiency peaks at a flow of `best`."""
    return 9.81e-3 * flow * head * 0.9 * jnp.exp(-(((flow - best) / 200) ** 2))


def share_of(share, volume):
    return share * volume


def valley(**gauge):
    """A lake above a weir with a town, with all three parts of the physics a user's own."""
    plant = {"capacity_mw": 150, "head_m": 100, "turbine_flow": "180 m3/s"}
    upper = lake(to="weir", inflow=[20, 15, 2, 1], plant=plant, spill=True)
    objective = ["shortage", {"kind": "energy", "weight": 1e-5}]
    weir, town = {"name": "weir", **gauge}, link("town", "weir", demand=18)
    problem = network(4, objective, [upper], [weir], [town], step="day")
    problem = with_lake_loss(problem, "lake", seepage, {"most": 6.0, "power": 1.5})
    return with_plant_output(with_reach_loss(problem, "lake", leakage, 0.3), "lake", hill, 120.0)


def valley_by_hand(release):
    """Storages, what reaches the weir, and MW."""
    storage, ends = 50.0, []
    for inflow, out in zip([20, 15, 2, 1], release, strict=True):
        storage += inflow - out - 6 * (max(storage, 0) / 100) ** 1.5
        ends.append(storage)
    flow = np.minimum(release / DAY, 180)
    power = 9.81e-3 * flow * 100 * 0.9 * np.exp(-(((flow - 120) / 200) ** 2))
    return np.array(ends), release - 0.3 * release / (1 + release / 20), power


def test_all_three_by_hand_with_the_water_accounted_for():
    release = np.array([10.0, 20, 5, 0])
    storage, arrives, power = valley_by_hand(release)
    found = jaxres.simulate(valley(), {"lake": release, "town": np.zeros(4)})
    np.testing.assert_allclose(found.storage["lake"], storage, rtol=1e-12)
    np.testing.assert_allclose(found.release["weir"], arrives, rtol=1e-12)
    np.testing.assert_allclose(found.power["lake"], power, rtol=1e-12)
    balance = found.balance()
    assert balance.loc["lake", "lost in the reach"] == pytest.approx((release - arrives).sum())
    assert balance.loc["lake", "evaporation"] == pytest.approx(50 + 38 - 35 - storage[-1])
    assert found.headline()["Evaporation"] == "includes the lake loss 'seepage'"
    # Only what the turbines cannot take passes them by, however poorly they run.
    assert found.figures().loc[("Not turbined", "lake"), "value"] == pytest.approx(20 - 180 * DAY)


def test_solve_and_a_search_find_the_optimum_that_scipy_does_and_claim_no_bound(tmp_path):
    def cost(release):
        _, arrives, power = valley_by_hand(release)
        return np.sum((np.maximum(18 - arrives, 0) / 18) ** 2) - 1e-5 * 24 * power.sum()

    keeps = {"type": "ineq", "fun": lambda release: valley_by_hand(release)[0]}
    best = minimize(cost, np.full(4, 17.0), bounds=[(0, 60)] * 4, constraints=keeps, tol=1e-13)
    problem = valley()
    found = jaxres.solve(problem)
    assert (found.status, found.bound) == ("local optimum", None)
    assert found.objective == pytest.approx(best.fun, rel=1e-6)
    with pytest.raises(jaxres.InputError, match="cannot use your own physics"):
        jaxres.solve(problem, method="exact")

    budget = {"runs": 2, "evaluations": 20_000, "out": tmp_path, "progress": False}
    study = jaxres.compare(problem, "de", **budget)
    assert study.bound is None and study.best().objective == pytest.approx(best.fun, rel=1e-5)
    assert jaxres.compare(problem, "de", **budget).best().storage.equals(study.best().storage)
    opened = jaxres.Study.open(tmp_path)
    assert opened.summary().equals(study.summary())
    with pytest.raises(jaxres.InputError, match="problem=problem"):
        opened.best()
    assert jaxres.Study.open(tmp_path, problem).best().storage.equals(study.best().storage)
    with pytest.raises(jaxres.InputError, match="another problem"):
        jaxres.Study.open(tmp_path, with_reach_loss(problem, "lake", leakage, 0.2))


def test_windows_and_rules_allow_for_both_losses_on_the_way_to_a_minimum_flow():
    problem = valley(release={"min": 9})
    fractions = np.random.default_rng(0).random((3, 4, 100)) / 3
    fractions[..., 0] = 0
    weir = jax.jit(decode)(problem.system, fractions).release[1]
    assert weir.min() > 9 - 1e-9
    np.testing.assert_allclose(weir[:, 0], 9, rtol=1e-9)  # so the windows leave nothing out
    flows = policies.follow(problem, policies.standard_rule(problem))
    np.testing.assert_allclose(flows.release[1], 9, rtol=1e-7)
    assert flows.release[2, -1] < 1e-7  # the lake releases just enough


def test_every_point_keeps_a_final_storage_despite_seepage_and_evaporation():
    evaporation = {"values": [150] * 8, "unit": "mm"}
    keys = {"evaporation": evaporation, "area": {"storage": [0, 30, 100], "values": [0, 5, 9]}}
    keys["storage"] = {"max": 100, "initial": 90, "final_min": 60}
    problem = one_dam(8, time=MONTHLY, inflow=3, **keys)
    problem = with_lake_loss(problem, "a", seepage, {"most": 5.0, "power": 0.5})
    points = np.r_[np.random.default_rng(0).random((50, 8)), np.ones((1, 8))]
    assert not jax.jit(problem.evaluate)(points)[1].any()
    assert problem.audit_point(points[-1]).flows.storage[0, -1] == pytest.approx(60, rel=1e-12)


def test_a_linear_reach_loss_is_a_consumed_share_whether_unrolled_or_scanned():
    def chain(**keys):
        dams = [lake(f"d{k}", to=f"d{k + 1}", inflow=k, demand=9) for k in range(16)]
        for dam in dams[3:5]:
            dam |= keys
        return network(3, "shortage", [*dams, lake("d16", demand=30)])

    own, same = chain(), chain(consumed=0.25)
    for name in ("d3", "d4"):
        own = with_reach_loss(own, name, share_of, 0.25)
    # At the other lakes this one is NaN, which must reach neither a value nor a slope.
    own = with_lake_loss(own, "d0", lambda storage: 0 * jnp.sqrt(101 - storage))
    assert [one.places for one in own.system.own] == [(3, 4), (0,)]

    def last(release, problem):
        return simulate(problem.system, release).storage[-1].sum()

    release = np.random.default_rng(0).uniform(0, 9, (17, 3))
    found, wanted = (jax.jit(jax.value_and_grad(last))(release, one) for one in (own, same))
    jax.tree.map(np.testing.assert_allclose, found, wanted)


def test_a_seepage_curve_is_recovered_from_a_record_in_one_compilation():
    rng = np.random.default_rng(0)  # synthetic
    inflow = 12 + 10 * np.sin(np.arange(120) / 4) + rng.uniform(0, 2, 120)
    problem = one_dam(120, inflow=inflow, storage={"max": 100, "initial": 50}, spill=True)
    release, traces = np.full((1, 120), 11.5), []

    def storage(curve):
        traces.append(curve)
        return simulate(with_lake_loss(problem, "a", seepage, curve).system, release).storage

    true = {"most": 3.0, "power": 1.5}
    observed = storage(true) + rng.normal(0, 0.2, 120)

    def error(curve):
        return jnp.mean((storage(curve) - observed) ** 2)

    optimiser, with_slopes = optax.adam(0.02), jax.jit(jax.value_and_grad(error))
    curve = {"most": jnp.float64(2), "power": jnp.float64(1)}
    for name, slope in with_slopes(curve)[1].items():
        up, down = (with_slopes(curve | {name: curve[name] + h})[0] for h in (1e-6, -1e-6))
        assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-6)
    state, update = optimiser.init(curve), jax.jit(optimiser.update)
    for _ in range(600):
        moves, state = update(with_slopes(curve)[1], state)
        curve = optax.apply_updates(curve, moves)
    levels = np.linspace(20, 90, 8)
    np.testing.assert_allclose(seepage(curve, levels), seepage(true, levels), rtol=0.02)
    assert len(traces) == 2  # the record, and the fit


def test_a_networks_slopes_through_the_windows_match_differences():
    problem, point = valley(release={"min": 3}), np.random.default_rng(0).uniform(0.1, 0.4, 12)
    mlp = eqx.nn.MLP(2, "scalar", 4, 1, jnp.tanh, jax.nn.softplus, key=jax.random.key(0))
    weights, rest = eqx.partition(mlp, eqx.is_array)

    def learned(network, volume, warmth):
        return network(jnp.array([volume / 50, warmth]))

    @jax.jit
    @jax.value_and_grad
    def cost(shift):
        moved = eqx.combine(jax.tree.map(lambda x: x + shift, weights), rest)
        own = with_lake_loss(problem, "lake", learned, moved, series=np.linspace(0, 1, 4))
        own = with_reach_loss(own, "lake", leakage, 0.2 + shift)
        return with_plant_output(own, "lake", hill, 100 + 50 * shift).evaluate(point)[0]

    difference = float(cost(1e-6)[0] - cost(-1e-6)[0]) / 2e-6
    assert cost(0.0)[1] == pytest.approx(difference, rel=1e-5) and abs(difference) > 1e-3


def test_a_series_goes_with_its_periods_and_new_parameters_compile_nothing():
    traces = []

    def warm(share, storage, today):
        return share * storage * today["warmth"]

    @jax.jit
    def ends(system):
        traces.append(None)
        return simulate(system, jnp.zeros(system.shape)).storage[0]

    def system(share):
        problem = with_lake_loss(one_dam(), "a", warm, 0.9, series={"warmth": [1, 1, 1]})
        return with_lake_loss(problem, "a", warm, share, series={"warmth": [0, 1, 2]}).system

    assert ends(system(0.1)).tolist() == pytest.approx([5, 4.5, 3.6])
    assert ends(system(np.float32(0.25))).tolist() == pytest.approx([5, 3.75, 1.875])
    assert len(traces) == 1
    assert ends(system(0.1).select(slice(1, 3))).tolist() == pytest.approx([4.5, 3.6])


def test_a_changed_variable_is_not_hidden_by_an_old_program():
    problem, share = one_dam(1), [0.1]

    def leak(storage):
        return share[0] * storage

    problem = with_lake_loss(problem, "a", leak)
    assert jaxres.simulate(problem, [[0]]).storage["a"].tolist() == [4.5]
    share[0] = 0.2
    assert jaxres.simulate(problem, [[0]]).storage["a"].tolist() == [4]


def twice(storage):
    return jnp.array([storage, storage])


def logged(storage):
    return jnp.log(storage - 3)


def spring(storage):
    return storage / 10 - 0.5


def branching(storage):
    return 1.0 if storage > 3 else 0.0


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            twice,
            r"the lake loss 'twice' of reservoir 'a': it must return one number, not shape \(2,\)",
        ),
        (logged, "the lake loss 'logged' of reservoir 'a': it gives nan at a storage of 0"),
        (spring, "'spring' of reservoir 'a': it gives -0.5 at a storage of 0.*may_gain=True"),
        (seepage, r"'seepage' of reservoir 'a': it is called with \(storage\)"),
        (branching, "'branching' .* is one JAX number, and that failed: TracerBool"),
        (3, "a lake loss is a function"),
    ],
)
def test_a_wrong_function_is_named(function, message):
    with pytest.raises(jaxres.InputError, match=message):
        with_lake_loss(one_dam(), "a", function)


def test_other_mistakes():
    problem = one_dam(1, storage={"max": 10, "initial": 3})
    gaining = with_lake_loss(problem, "a", spring, may_gain=True)
    assert jaxres.simulate(gaining, [[0]]).storage["a"].tolist() == pytest.approx([3.2])
    between = with_lake_loss(problem, "a", lambda storage: jnp.where(storage == 3, -1.0, 0))
    with pytest.raises(jaxres.InputError, match="it gives -1 at a storage of 3"):
        jaxres.simulate(between, [[0]])
    for call, message in [
        (lambda: with_lake_loss(problem, "b", spring), "unknown reservoir 'b'"),
        (lambda: with_lake_loss(valley(), "weir", spring), "junction 'weir' stores no water"),
        (lambda: with_reach_loss(problem, "a", spring), "leaves the system"),
        (lambda: with_reach_loss(valley(), "lake", spring), "reach loss 'spring'.* flow of 0"),
        (lambda: with_plant_output(problem, "a", hill, 1.0), "has no plant"),
        (lambda: with_lake_loss(problem, "a", share_of, series=[1, 2]), "2 values, for 1 periods"),
    ]:
        with pytest.raises(jaxres.InputError, match=message):
            call()


def test_a_problem_that_a_float32_fit_has_closed_over_is_still_scored_in_float64():
    problem = one_dam(2)
    with versions.x64(False):
        fit = jax.jit(lambda share: jax.jit(lambda one: one.system.initial * share)(problem))
        assert fit(0.5).dtype == np.float32
    for _ in range(2):
        assert jaxres.simulate(problem, [[0.1], [0.2]]).objective == 0.1 + 0.2
