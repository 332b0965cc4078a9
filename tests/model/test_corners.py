"""The simulator with rounded corners."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import MONTHLY, lake, link, network, one_dam

import jaxres
from jaxres import policies
from jaxres.model import corners, decode, simulate


def test_each_corner_is_smooth_and_near_the_sharp_one():
    x = jnp.array([-1e3, -0.7, 0.0, 0.4, 1.0, 1.3, 50.0])
    pairs = [
        (lambda x: corners.at_least(x, 1.0, 0.2), np.maximum(x, 1)),
        (lambda x: corners.within(x, 0.0, 1.0, 0.2), np.clip(x, 0, 1)),
        (lambda x: corners.within(x, 1.0, jnp.inf, 0.2), np.maximum(x, 1)),
        (lambda x: corners.capped(x + 2e3, 2001.0, 0.2), np.minimum(x + 2e3, 2001)),
    ]
    for rounded, sharp in pairs:
        slope = jax.vmap(jax.grad(rounded))(x)
        assert np.abs(rounded(x) - sharp).max() <= 0.1 + 1e-12 and (slope > 0).all()
        np.testing.assert_allclose(slope, (rounded(x + 1e-5) - rounded(x - 1e-5)) / 2e-5, atol=1e-6)


def dam_that_fills_and_empties():
    plant = {"capacity_mw": 0.4, "tailwater_m": 0, "turbine_flow": "1.5 m3/s", "min_level": 23}
    keys = {"level": {"polynomial": [20, 2]}, "plant": plant, "evaporation": 0.1}
    return one_dam(6, "energy", MONTHLY, inflow=[20, 9, 0, 0, 0, 1], release={"max": 6}, **keys)


@pytest.mark.parametrize(("run", "control"), [(simulate, 4.3), (decode, 0.8)])
def test_it_conserves_water_and_tends_to_the_true_simulator(run, control):
    system, control = dam_that_fills_and_empties().system, jnp.full((1, 6), control)
    true, rounded = (
        run(system, control),
        jax.jit(lambda width: run(system, control, smoothing=width)),
    )
    assert true.spill.max() > 1 and true.storage.min() < 0.5
    errors = []
    for width in (1.0, 1e-2, 1e-4, 0.0):
        flows = rounded(width)
        gone = flows.release + flows.spill + flows.evaporation
        assert flows.storage[0] == pytest.approx(5 + np.cumsum(system.inflow - gone))
        assert flows.spill.min() >= 0 and flows.storage.max() <= 10
        errors.append(max(np.abs(a - b).max() for a, b in zip(flows[:-1], true[:-1], strict=True)))
    assert errors[0] > 0.05 and errors[1] < 0.03 and errors[2] < 3e-4 and errors[3] < 1e-9


def test_gradients_live_at_a_spilling_and_at_an_empty_dam_and_match_finite_differences():
    system = dam_that_fills_and_empties().system

    def seen(release, width):
        flows = simulate(system, release[None], smoothing=width)
        return jnp.array([flows.storage[0, 1], flows.power[0, 0], flows.head[0, 5]])

    release, seen = jnp.full(6, 5.5), jax.jit(seen)
    sharp = jax.jacobian(lambda x: seen.__wrapped__(x, 0.0))(release)
    slopes = jax.jacobian(seen)(release, 0.5)
    for output, period in ((0, 0), (1, 0), (2, 4)):
        assert sharp[output, period] == 0 and abs(slopes[output, period]) > 1e-7
    differences = [
        (seen(release + h, 0.5) - seen(release - h, 0.5)) / 2e-5 for h in 1e-5 * np.eye(6)
    ]
    np.testing.assert_allclose(slopes, np.transpose(differences), rtol=1e-5, atol=1e-9)


def test_a_rule_on_a_network_keeps_to_its_water_and_has_a_slope_when_it_runs_out():
    problem = network(
        4,
        "shortage",
        [lake(most=10, initial=4, to="weir", inflow=[30, 0, 0, 1])],
        [{"name": "weir"}],
        [link("town", "weir", demand=9)],
    )
    rule = policies.network_rule(problem, 1.0, lambda share, _: jnp.array([1, share]))

    def flows(share, width):
        changed = rule.replace(model=rule.model.replace(weights=[share]))
        return policies.follow(problem, changed, smoothing=width)

    def last_supply(share, width):
        return flows(share, width).release[2, 3]

    true, rounded = flows(0.95, 0.0), flows(0.95, 1e-3)
    assert true.storage[0, 2] == 0 and true.release[2, 3] == pytest.approx(1)
    np.testing.assert_allclose(rounded.release, true.release, atol=3e-3)
    assert min(part.min() for part in flows(0.95, 2.0)[:3]) >= 0
    slope = jax.grad(last_supply)(0.95, 2.0)
    assert abs(slope) > 1e-3 and abs(jax.grad(last_supply)(0.95, 0.0)) < 1e-15
    difference = (last_supply(0.9501, 2.0) - last_supply(0.9499, 2.0)) / 2e-4
    np.testing.assert_allclose(slope, difference, rtol=1e-4)


@pytest.mark.parametrize("width", [-1, np.nan, "wide", [1, 2]])
def test_a_width_that_is_none(width):
    with pytest.raises(jaxres.InputError, match="smoothing"):
        simulate(one_dam().system, np.ones((1, 3)), smoothing=width)
