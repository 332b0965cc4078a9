"""`solve` by a search, for what the programs cannot hold, or when one is asked for."""

from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxres._jax import devices
from jaxres.algorithms import DE, Gradient, Stretched
from jaxres.arrays import Floats
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.runner.checkpoints import Polished
from jaxres.runner.cluster import Stop
from jaxres.runner.plan import Plan
from jaxres.runner.progress import ProgressBar
from jaxres.runner.runner import Runner
from jaxres.search.stretched import count_in
from jaxres.solvers import verification
from jaxres.solvers.backends.effort import Stopped
from jaxres.solvers.local import corridor
from jaxres.solvers.methods import bound_of, is_built_in
from jaxres.solvers.polishing import Polisher
from jaxres.solvers.solution import LOCAL, STOPPED, Solution

_RUNS = 4
_EVALUATIONS, _GRADIENT_EVALUATIONS = 200_000, 40_000


def by_search(
    problem: Problem,
    by_gradient: bool,
    seed: int,
    optimiser: Any,
    hardware: devices.Hardware,
    stop: Stop,
    progress: bool,
) -> Solution:
    algorithm, budget, manner = DE(), _EVALUATIONS, ""
    if not by_gradient and count_in(problem) > 1:
        algorithm, manner = Stretched(optimiser=algorithm).fitted(problem, budget), " in stretches"
    name = f"population search (DE){manner} with a {_finish(problem)} finish"
    if by_gradient:
        algorithm = Gradient(**({} if optimiser is None else {"optimiser": optimiser}))
        budget, name = _GRADIENT_EVALUATIONS, "projected gradient"
    no_starts = np.zeros((0, problem.dimension))
    plan = Plan(problem, {name: algorithm}, _RUNS, budget, seed, 64, None, start=no_starts)
    runner = Runner(plan, np.arange(_RUNS), hardware, [], None)
    points, fitness = _searched(runner, stop, progress)

    def check() -> None:
        if stop.reason:
            raise Stopped

    found = verification.checked(problem, points, fitness, None)
    bound, is_whole = getattr(problem, "optimum", None), False
    with suppress(Stopped):
        check()
        if not by_gradient:
            found = verification.checked(
                problem, points, fitness, Polisher(Polished(), check, check)
            )
        if is_built_in(problem):
            bound = bound_of(problem, stop)
        is_whole = True
    solution = _best(problem, found, name, None if bound is None else float(bound))
    if is_whole:
        return replace(solution, _ending=LOCAL)
    return replace(solution, _ending=STOPPED, notes=(f"stopped by {stop.reason}", *solution.notes))


def _finish(problem: Problem) -> str:
    if not is_built_in(problem):
        return "gradient"
    return "corridor" if corridor.applies(problem) else "successive-program"


def _searched(runner: Runner, stop: Stop, progress: bool) -> tuple[Floats, Floats]:
    """Each run's best point and its fitness; the cube's centre, if no run had begun by the stop."""

    def watch() -> None:
        if stop.reason:
            runner.halt.set()
        bar.update(*runner.evaluations)

    with closing(ProgressBar(progress)) as bar:
        runner.compile(watch)
        runner.run(watch)
    tallies = [runs.tally for block in runner.blocks if (runs := block.on_host().runs)]
    if not tallies:
        return np.full((1, runner.plan.problem.dimension), 0.5), np.zeros(1)
    tally = jax.tree.map(lambda *parts: np.concatenate(parts), *tallies)
    return np.asarray(tally.point, float), np.asarray(tally.fitness, float)


def _best(problem: Problem, found: dict[str, Any], method: str, bound: float | None) -> Solution:
    run = verification.best_of(problem, found["objective"], found["feasible"], found["violation"])
    if isinstance(problem, ReservoirProblem):
        parts = [found[name][run] for name in ("release", "flow") if name in found]
        return Solution.of(problem, problem.audit(np.concatenate(parts)), method, bound)
    objective, feasible = float(found["objective"][run]), bool(found["feasible"][run])
    return Solution.of_point(problem, objective, feasible, method, bound, found["x"][run])
