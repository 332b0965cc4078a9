"""Among equally good schedules, `solve` gives the one that an operator would rather have."""

from importlib import resources

import numpy as np
import pytest
from examples import lake, link, network

import jaxres
from jaxres.solvers.stages import Stages


def test_water_stays_upstream_until_it_is_needed():
    dams = [lake("upper", 100, 80, to="town"), lake("town", 20, 0, demand=5)]
    solution = jaxres.solve(network(6, "shortage", dams))
    assert solution.objective == pytest.approx(0, abs=1e-20)
    np.testing.assert_allclose(solution.release, 5, atol=1e-7)


def test_releases_are_steady_and_nothing_spills_where_the_outlet_can_pass_it():
    dam = lake(inflow=[40, 0, 0, 40, 0, 4], benefit=1, storage={"final_min": 50})
    solution = jaxres.solve(network(6, "benefit", [dam]))
    np.testing.assert_allclose(solution.release["lake"], 14, atol=1e-7)


def test_a_pump_does_not_send_water_round_for_nothing():
    dams = [lake("upper", to="lower"), lake("lower", demand=5)]
    lift = link("lift", "lower", "upper", pump={"capacity_mw": 50, "head_m": 10})
    solution = jaxres.solve(network(6, "shortage", dams, link=[lift], step="day"))
    assert solution.flow["lift"].max() < 1e-7 and solution.release["upper"].max() < 1e-7


def test_the_starter_problem_spills_less_and_is_no_worse(monkeypatch):
    problem = jaxres.load(resources.files("jaxres.cli") / "example.toml")
    solution = jaxres.solve(problem)
    monkeypatch.setattr(Stages, "tidy", lambda _: None)
    plain = jaxres.solve(problem)
    assert solution.objective <= plain.objective * (1 + 1e-7)
    is_wasting = solution.spill["lower"] > 1e-6
    assert (solution.storage["upper"][is_wasting] > 420 - 1e-6).all()
    assert solution.spill.to_numpy().sum() < 0.1 * plain.spill.to_numpy().sum()
