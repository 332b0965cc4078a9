"""A result says how it ended: at a limit, at Ctrl-C, or after a solver's failure."""

import signal
import time

import highspy
import jax.numpy as jnp
import numpy as np
import pytest
from examples import one_dam
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres.model.affine import Affine
from jaxres.solvers import methods, reporting
from jaxres.solvers.backends import dispatch, highs
from jaxres.solvers.backends.effort import Failure
from jaxres.solvers.backends.program import Program
from jaxres.solvers.bounds.relaxed import Relaxed
from jaxres.solvers.local import finish
from jaxres.solvers.local.ipopt import Ipopt


def interrupt_after(monkeypatch, steps):
    plan, taken = finish.SuccessivePrograms.plan, []

    def interrupting(*arguments):
        taken.append(1)
        if len(taken) == steps:
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.2)
        return plan(*arguments)

    monkeypatch.setattr(finish.SuccessivePrograms, "plan", interrupting)


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    problem = hydropower_cascade(1, 3, 48)
    whole = jaxres.solve(problem)
    interrupt_after(monkeypatch, 1)
    stopped = jaxres.solve(problem)
    assert (whole.status, stopped.status) == ("local optimum", "stopped by a limit")
    assert stopped.feasible and stopped.notes == ("stopped by SIGINT",)
    assert whole.objective < stopped.objective < 1.2 * whole.objective
    assert stopped.bound == Relaxed(problem).plan(interior=True).bound < whole.bound


@pytest.mark.parametrize("method", ["auto", "corridor", "ipopt", "population"])
def test_a_time_limit_that_has_passed_still_gives_a_schedule(method):
    solution = jaxres.solve(hydropower_cascade(1, 3, 48), method=method, time_limit=1e-9)
    assert solution.feasible and solution.status == "stopped by a limit"
    assert solution.notes == ("stopped by the time limit",)


def test_the_mixed_integer_solvers_own_limit_is_reported(monkeypatch):
    monkeypatch.setattr(methods, "_PROVING", 1e-9)
    monkeypatch.setattr(methods, "_PROVING_THE_REST", 1e-9)
    solution = jaxres.solve(linear_network(0, 12, 24, spill=True))
    assert solution.status == "stopped by a limit" and solution.gap > 1e-6
    assert "the mixed-integer solver was stopped" in solution.notes[0]


def test_the_bar_shows_the_best_value_and_the_gap(monkeypatch, capsys):
    monkeypatch.setattr(reporting, "_QUIET_SECONDS", 0)
    solution = jaxres.solve(hydropower_cascade(1, 3, 48))
    assert (
        f"best {solution.objective:.8g}, gap {100 * solution.gap:.4f}%" in capsys.readouterr().err
    )


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_solvers_failure_is_reported(monkeypatch, method):
    def fail(*_):
        raise Failure("HiGHS ended as 'unknown'")

    monkeypatch.setattr(dispatch, "by_highs", fail)
    with pytest.warns(UserWarning, match="HiGHS ended as 'unknown'"):
        solution = jaxres.solve("four-reservoir", method=method)
    assert solution.status == "solver failure" and solution.bound is None
    assert "HiGHS" not in solution.method and "HiGHS ended" in repr(solution)


def test_ipopts_failure_is_reported(monkeypatch):
    build = Ipopt._with_curves
    monkeypatch.setattr(Ipopt, "_with_curves", lambda self, x: build(self, x) * np.nan)
    with pytest.warns(UserWarning, match="IPOPT ended as"):
        solution = jaxres.solve(hydropower_cascade(1, 3, 48), method="ipopt")
    assert solution.status == "solver failure"


def test_the_command_takes_a_limit_and_saves_the_status(cli, tmp_path):
    found = cli("solve", "karun", "--time-limit", "1e-9", "--out", tmp_path, "--json").json
    assert found["status"] == "stopped by a limit" and found["notes"]
    cli("report", tmp_path)
    assert "stopped by the time limit" in (tmp_path / "report.html").read_text()
    assert "must be positive" in cli("solve", "karun", "--time-limit", "0", status=2).err


def test_a_study_without_a_bound_shows_its_gap_to_solve():
    def roughness(flows):
        return 1 + jnp.sum(jnp.diff(flows.release[0]) ** 2) + (flows.release.sum() - 8) ** 2

    problem = one_dam(4, roughness, inflow=[3, 0, 0, 3])
    study = jaxres.compare(problem, "de", runs=2, evaluations=200, progress=False)
    summary = study.summary().iloc[0]
    assert study.bound is None and study.reference == pytest.approx(1)
    assert summary["gap to solve"] == pytest.approx(summary["mean"] - 1)
    assert np.isnan(summary["gap"])


class Undecided:
    """HiGHS, whose presolve cannot at first tell an infeasible program from an unbounded one."""

    def __init__(self, highs):
        self.highs, self.runs = highs, 0

    def __getattr__(self, name):
        return getattr(self.highs, name)

    def getModelStatus(self):
        self.runs += 1
        either = highspy.HighsModelStatus.kUnboundedOrInfeasible
        return either if self.runs == 1 else self.highs.getModelStatus()


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("most", "ending"), [(np.inf, "unbounded"), (0.5, "infeasible")])
def test_infeasible_or_unbounded_is_told_apart(most, ending, whole):
    program = Program()
    x = Affine.of(program.variables(0, [most, np.inf], np.zeros(2)))
    program.constrain(x, 1, np.inf)
    program.charge(-x)
    program.whole = np.arange(2 * whole)
    assert highs.run(Undecided(highs.loaded(program, whole))) == ending


def test_a_program_that_highs_refuses_is_a_failure():
    program = Program()
    x = Affine.of(program.variables(0, 1, np.zeros(2)))
    program.constrain(x * 1e16, 1, np.inf)
    with pytest.raises(Failure, match="refused"):
        highs.by_highs(program, None)
