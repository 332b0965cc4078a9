"""Solve a program with its choices made whole, by HiGHS's mixed-integer solver.

HiGHS takes no squares there, so tangents stand for them: this is outer approximation. Each round's
choices are solved for exactly, and the tangents at that answer join the next round.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.affine import Affine
from jaxres.solvers.backends.dispatch import optimum
from jaxres.solvers.backends.effort import Failure, Stopped, present_effort
from jaxres.solvers.backends.highs import STOPS, loaded, run
from jaxres.solvers.backends.program import Program

# Of the first values, at which tangents are laid before the first round.
_FIRST_TANGENTS = (1, 0.5, 0.8, 1.25, 2)
_ROOT = 1.2e-4  # work, for each row
_USUAL_MISSES = (-1, -0.3, -0.1, -0.03, 0.03, 0.1, 0.3, 1)


class Infeasible(Exception):
    """No set of choices keeps every limit."""


def rounds(
    program: Program, report: Callable[[float], None], gap: float = 1e-7, nodes: int | None = None
) -> Iterator[Floats]:
    """Values of the variables, as better ones are found. It starts from the choices' guesses.

    `report` gets each bound. `nodes` limits the search of each round.
    """
    if _root_work(program) > present_effort().work.left:
        raise Stopped
    master, entries = _with_tangents(program)
    start, tried = np.round(program.guess[program.whole]), set()
    least = np.inf
    while True:
        values = _whole_optimum(master, start, report, gap, nodes)
        if values is None:
            return
        chosen = np.round(values[program.whole])
        if present_effort().is_over():
            yield values[: len(program.lower)]
            raise Stopped
        if chosen.tobytes() in tried:
            return
        tried.add(chosen.tobytes())
        fixed = program.copy()
        fixed.lower[program.whole] = fixed.upper[program.whole] = chosen
        exact = optimum(fixed)
        yield values[: len(program.lower)] if exact is None else exact.values
        if not master.epigraphs:
            return
        master.cut(values, if_broken=True)
        if exact is not None:
            master.cut(_extended(master, exact.values, entries))
            if exact.bound < least:
                least, start = exact.bound, chosen


def _root_work(program: Program) -> float:
    """HiGHS cannot be stopped before it has solved the first of its programs."""
    return _ROOT * len(program.row_lower)


def _with_tangents(program: Program) -> tuple[Program, list[tuple[Any, Affine]]]:
    """A linear program, and the variables that it adds for each ball's entries."""
    master, entries = program.copy(), []
    master.balls, squared = [], np.flatnonzero(program.quadratic)
    if len(squared):
        master.charge(master.raised(squared, 2) * program.quadratic[squared])
        master.quadratic[:] = 0
    for ball in program.balls:
        used = ball.entries.taken(np.unique(ball.entries.entry))
        base = master.variables(-np.inf, np.inf, used.at(program.guess))
        master.constrain(Affine.of(base) - used, 0, 0)
        master.constrain(master.raised(base, 2).sum(), -np.inf, ball.radius**2)
        entries.append((base, used))
    for factor in _FIRST_TANGENTS:
        master.cut(factor * master.guess)
    for miss in _USUAL_MISSES:
        master.cut(np.full(len(master.guess), miss))
    return master, entries


def _extended(master: Program, values: Floats, entries: list[tuple[Any, Affine]]) -> Floats:
    extended = np.r_[values, np.zeros(len(master.lower) - len(values))]
    for base, used in entries:
        extended[base] = used.at(values)
    return np.asarray(extended)


def _whole_optimum(
    master: Program, start: Floats, report: Callable[[float], None], gap: float, nodes: int | None
) -> Floats | None:
    effort, scale = present_effort(), master.cost_scale
    if effort.is_over_after(_root_work(master)):
        raise Stopped
    try:
        highs = loaded(master, whole=True)
    except Failure as failure:
        effort.failures.append(str(failure))
        return None
    highs.changeObjectiveOffset(master.constant / scale)  # so that the gap is the objective's own
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_abs_gap", 1e-10 / scale)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    if nodes is not None:
        highs.setOptionValue("mip_max_nodes", nodes)
    highs.setSolution(len(start), master.whole, start)
    status, facts = run(highs), highs.getInfo()
    if status == "infeasible":
        raise Infeasible
    if status not in ("optimal", "solution limit reached", *STOPS):
        effort.failures.append(f"HiGHS's mixed-integer solver ended as {status!r}")
        return None
    report(facts.mip_dual_bound * scale)
    if not highs.getSolution().value_valid:
        effort.check()
        return None
    return np.array(highs.getSolution().col_value)
