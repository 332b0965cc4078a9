"""Polishing that is stopped, and goes on."""

import signal

import jax.numpy as jnp
import pytest
from examples import one_dam

import jaxres
from jaxres.solvers.polishing import Polisher
from jaxres.solvers.programs.linearised import Linearised
from jaxres.studies import running


def supply():
    return one_dam(6, "supply", inflow=[9, 0, 1, 7, 0, 2], demand=[3, 5, 6, 4, 6, 5])


def variance():
    return supply().replace(objective=lambda flows: jnp.var(flows.release - jnp.arange(6)))


@pytest.mark.parametrize("build", [supply, variance])
def test_polishing_stops_at_the_time_limit_and_every_job_takes_it_further(
    tmp_path, monkeypatch, build
):
    monkeypatch.setattr("jaxres.solvers.polishing._GROUP_VARIABLES", 12)  # two runs to a group
    a_hundred_passes = 12 * 49 * 100
    monkeypatch.setattr("jaxres.solvers.local.corridor._SHORT_WORK", a_hundred_passes)
    # The bound that follows would need time of its own.
    monkeypatch.setattr("jaxres.studies.compare.baseline", lambda *_: {})
    problem, options = build(), {"runs": 4, "evaluations": 200, "polish": True, "progress": False}
    unbroken = jaxres.compare(problem, "de", **options)

    schedules = Polisher.schedules

    def out_of_time(*arguments):
        patch.setattr("jaxres.runner.cluster.Stop.reason", "the time limit")
        return schedules(*arguments)

    monkeypatch.setattr(Polisher, "schedules", out_of_time)
    # With a corridor, each group takes two steps of it and one for each run. Gradients take one.
    for _ in range(2 * (4 if build is supply else 1)):
        with monkeypatch.context() as patch, pytest.raises(jaxres.Interrupted, match="time limit"):
            jaxres.compare(problem, "de", out=tmp_path, **options)
    with monkeypatch.context() as patch:
        resumed = jaxres.compare(problem, "de", out=tmp_path, **options)
    assert resumed.data["release"].equals(unbroken.data["release"])
    assert (resumed.data["objective"] < resumed.data["objective_before_polish"]).all()


def test_a_signal_stops_a_polish_within_a_step(tmp_path, monkeypatch):
    programs, optimise = [], Linearised.optimise

    def signalled(self, *arguments):
        if arguments:  # a finish, and not the bound
            programs.append(signal.raise_signal(signal.SIGTERM))
        return optimise(self, *arguments)

    monkeypatch.setattr(Linearised, "optimise", signalled)
    with pytest.raises(jaxres.Interrupted, match="SIGTERM"):
        jaxres.compare(supply(), "de", runs=2, evaluations=200, polish=True, out=tmp_path)
    assert len(programs) == 1 and not (tmp_path / "study.nc").exists()


def test_the_bound_after_a_search_heeds_the_time_limit(tmp_path, monkeypatch):
    options, collect = {"runs": 2, "evaluations": 200, "out": tmp_path}, running.collect

    def out_of_time(*arguments):
        patch.setattr("jaxres.runner.cluster.Stop.seconds_left", -1)
        return collect(*arguments)

    with monkeypatch.context() as patch, pytest.raises(jaxres.Interrupted, match="search is done"):
        patch.setattr(running, "collect", out_of_time)
        jaxres.compare(supply(), "de", **options)
    resumed = jaxres.compare(supply(), "de", **options)
    assert resumed.resumed_from == 200 and resumed.bound is not None
