import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxres
from jaxres import surrogates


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
    assert len(found.samples.cost) + found.gradients == 200
    assert (
        found.solution.feasible and found.solution.objective > -found.samples.cost[:20].min() + 10
    )
    assert jaxres.simulate("four-reservoir", found.solution.release).objective == pytest.approx(
        found.solution.objective
    )
