"""Choose a solver for a program, and report its failure."""

from typing import Any

from jaxres.solvers.backends.effort import Failure, present_effort
from jaxres.solvers.backends.highs import by_highs
from jaxres.solvers.backends.interior import by_clarabel, by_piqp
from jaxres.solvers.backends.program import Optimum, Program

_CLARABEL_ROWS = 2_000  # below these, Clarabel is quick enough
# PIQP cannot be interrupted, so it is not begun if it would keep a user waiting at Ctrl-C.
_PIQP_SECONDS, _PIQP_ROWS_A_SECOND = 33, 30_000
_NARROW = 8  # lakes: with more, the factors fill in, and each row costs more
_MOST_CUTS = 40
_LEAST_WORK = 0.01  # of any program, with the building of it


def optimum(program: Program, basis: Any = None, interior: bool = False) -> Optimum | None:
    """With every choice free to be a fraction. None if it is infeasible, or the solver fails.

    With `interior`, a linear program is solved sooner from cold, but not to a vertex.
    """
    effort, scale = present_effort(), program.cost_scale
    for _ in range(_MOST_CUTS):
        effort.check()
        try:
            found = _solved(program, basis, interior)
        except Failure as failure:
            effort.check()
            effort.failures.append(str(failure))
            return None
        effort.work.left -= _LEAST_WORK
        if found is None:
            return None
        if not program.cut(found.values, if_broken=True):
            break
    assert found is not None
    return found._replace(duals=found.duals * scale, bound=found.bound * scale + program.constant)


def _solved(program: Program, basis: Any, interior: bool) -> Optimum | None:
    rows, is_linear = len(program.row_lower), program.kind == "linear"
    if is_linear and not interior:
        return by_highs(program, basis)
    effort, work = present_effort(), rows * max(1, program.breadth / _NARROW) / _PIQP_ROWS_A_SECOND
    has_time = work < min(_PIQP_SECONDS, effort.seconds, effort.work.left)
    is_worthwhile = rows >= _CLARABEL_ROWS or program.is_one_of_many
    if is_worthwhile and has_time and not program.balls:
        effort.work.left -= work / 2  # the estimate is for a slow case
        if found := by_piqp(program):
            return found
    effort.check()
    try:
        return by_clarabel(program)
    except Failure:
        if is_linear:
            return by_highs(program, None)
        if not program.balls and (found := by_piqp(program)):
            return found
        raise
