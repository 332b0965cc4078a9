import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxres
from jaxres import surrogates
from jaxres.algorithms import Gradient


def test_samples_hold_the_true_costs_and_gradients():
    samples = surrogates.sample("de-jong", 20, gradients=True)
    x = 10.24 * samples.points - 5.12
    np.testing.assert_allclose(samples.cost, (x**2).sum(1))
    np.testing.assert_allclose(samples.gradient, 2 * x * 10.24)


def test_gradients_make_a_small_sample_go_further():
    test = surrogates.sample("de-jong", 200, seed=1)
    networks = [
        surrogates.fit(surrogates.sample("de-jong", 16, gradients=flag)) for flag in (False, True)
    ]
    plain, with_gradients = (
        np.std(network(test.points) - test.cost) / test.cost.std() for network in networks
    )
    assert with_gradients < min(plain, 0.15)


def test_any_differentiable_function_is_a_problem():
    problem = surrogates.as_problem(lambda point: jnp.sum((point - 0.25) ** 2), 2)
    np.testing.assert_allclose(jaxres.solve(problem, method="gradient").x, 0.25, atol=1e-4)
    assert jax.grad(lambda point: problem.evaluate(point)[0])(jnp.ones(2)).tolist() == [1.5, 1.5]


def test_the_loop_reports_true_objectives_within_its_budget():
    found = surrogates.search("four-reservoir", evaluations=210, batch=20, gradients=True)
    assert len(found.samples.cost) + found.gradients == 210
    assert (
        found.solution.feasible and found.solution.objective > -found.samples.cost[:20].min() + 10
    )
    assert jaxres.simulate("four-reservoir", found.solution.release).objective == pytest.approx(
        found.solution.objective
    )


def rippled(x):
    """A bowl at 0.3, whose slopes are nearly all ripple."""
    return jnp.sum((x - 0.3) ** 2 + 0.002 * (1 - jnp.cos(400 * (x - 0.3))))


def test_with_gradients_it_follows_them_where_they_help_and_not_where_they_mislead():
    plain = jaxres.compare(
        "four-reservoir", Gradient(population=1), runs=1, evaluations=210, progress=False
    )
    found = surrogates.search("four-reservoir", evaluations=210, batch=20, gradients=True)
    assert found.solution.objective > plain.best().objective and found.gradients > 50
    problem = jaxres.Problem.from_function(rippled, np.zeros(3), 1)
    found = surrogates.search(problem, evaluations=300, batch=16, gradients=True)
    # The next ripple's floor is at 2.5e-4.
    assert found.solution.objective < 1e-3 and found.gradients < 75


def test_a_users_own_model_is_given_every_gradient():
    def plane(samples):
        assert np.isfinite(samples.gradient).all()
        return jax.tree_util.Partial(jnp.dot, samples.gradient[0])

    found = surrogates.search("de-jong", evaluations=100, batch=5, gradients=True, model=plane)
    assert len(found.samples.cost) == found.gradients == 50 and found.solution.objective < 0.1


def test_a_users_own_network_by_any_optimiser():
    samples, test = surrogates.sample("de-jong", 32), surrogates.sample("de-jong", 50, seed=1)

    def parabola(weights, point):
        return weights["level"] + jnp.sum(weights["slope"] * point + weights["bend"] * point**2)

    first = {"level": 0.0, "slope": np.zeros(3), "bend": np.zeros(3), "name": "kept"}
    exact = surrogates.fit(
        samples, network=first, function=parabola, optimiser=optax.lbfgs(), steps=40
    )
    assert (
        exact(test.points) == pytest.approx(test.cost, abs=1e-4) and exact.network["name"] == "kept"
    )
    assert jaxres.solve(surrogates.as_problem(exact, 3), method="gradient").x == pytest.approx(
        0.5, abs=1e-3
    )

    mlp = eqx.nn.MLP(3, "scalar", 32, 1, jax.nn.silu, key=jax.random.key(0))
    fitted = surrogates.fit(surrogates.sample("de-jong", 32, gradients=True), network=mlp)
    assert isinstance(fitted.network, eqx.nn.MLP)
    assert np.std(fitted(test.points) - test.cost) < 0.15 * test.cost.std()
    with pytest.raises(jaxres.InputError, match="must take 3 inputs"):
        surrogates.fit(samples, network=eqx.nn.Linear(2, 1, key=jax.random.key(0)))


def test_a_sample_has_slopes_by_its_points_and_by_the_problems_data():
    def cost(centre, points):
        bowl = jaxres.Problem.from_function(lambda x, c: ((x - c) ** 2).sum(), 0, 4, data=centre)
        return surrogates.sample(bowl, points=points).cost.sum()

    # At x = 1 and 3, about a centre of 0.5.
    by_centre, by_points = jax.grad(cost, (0, 1))(0.5, np.array([[0.25], [0.75]]))
    assert by_centre == -2 * (0.5 + 2.5) and by_points.ravel().tolist() == [8 * 0.5, 8 * 2.5]
