"""HiGHS, for linear and mixed-integer programs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxres.solvers.backends.effort import Failure, Stopped, present_effort
from jaxres.solvers.backends.program import Optimum, Program

# From a cold start, beyond this many rows the interior-point method is much the faster.
_SIMPLEX_ROWS = 20_000
_EITHER = "primal infeasible or unbounded"
# The work of a step, for each row.
_NODE, _PIVOT, _INTERIOR_STEP = 5e-6, 5e-9, 4e-6
STOPS = ("time limit reached", "interrupted by user")


def loaded(program: Program, whole: bool = False) -> Any:
    """HiGHS with the program's linear part, and ready to stop when the effort is over."""
    import highspy

    model, matrix, effort = highspy.HighsLp(), program.matrix, present_effort()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = program.linear / program.cost_scale
    model.col_lower_, model.col_upper_ = program.lower, program.upper
    model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", effort.seconds)
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise Failure("HiGHS refused the program, as some number in it is too large or not finite")

    def charging(each: float, count: str | None = None) -> Callable[[Any], None]:
        """For each step that HiGHS has a `count` of, or else for each time that it asks."""
        done = 0

        def interrupt(event: Any) -> None:
            nonlocal done
            before, done = done, max(done, getattr(event.data_out, count)) if count else done + 1
            event.interrupt(effort.is_over_after(each * (done - before)))

        return interrupt

    rows = matrix.shape[0]
    if whole:
        count = len(program.whole)
        highs.changeColsIntegrality(count, program.whole, np.ones(count, np.uint8))
        highs.cbMipInterrupt.subscribe(charging(_NODE * (rows + 20)))
    elif not program.is_brief:
        highs.cbSimplexInterrupt.subscribe(charging(_PIVOT * rows, "simplex_iteration_count"))
        highs.cbIpmInterrupt.subscribe(charging(_INTERIOR_STEP * rows, "ipm_iteration_count"))
    return highs


def run(highs: Any) -> str:
    """Solve, and say how that ended. Only "infeasible" proves that there is no solution."""

    def ending() -> str:
        highs.run()
        return str(highs.modelStatusToString(highs.getModelStatus())).lower()

    if (status := ending()) != _EITHER:
        return status
    # Without a cost nothing is unbounded, which tells the two apart.
    count = highs.getNumCol()
    highs.changeColsCost(count, np.arange(count), np.zeros(count))
    return {"optimal": "unbounded", _EITHER: "infeasible"}.get(status := ending(), status)


def by_highs(program: Program, basis: Any, tolerance: float = 1e-9) -> Optimum | None:
    highs = loaded(program)
    highs.setOptionValue("primal_feasibility_tolerance", tolerance)
    highs.setOptionValue("dual_feasibility_tolerance", tolerance)
    shape = (len(program.row_lower), len(program.lower))
    if basis is not None and basis[0] == shape:
        highs.setBasis(basis[1])
        # Devex: steepest-edge weights take longer to set up than the few pivots that follow.
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    elif shape[0] > _SIMPLEX_ROWS:
        highs.setOptionValue("solver", "ipm")
    if (status := run(highs)) in STOPS:
        raise Stopped
    if status != "optimal" and tolerance < 1e-7:  # so tight a tolerance can fail by rounding
        return by_highs(program, None, 1e-7)
    if status == "infeasible":
        return None
    if status != "optimal":
        raise Failure(f"HiGHS ended as {status!r}")
    solution = highs.getSolution()
    values, duals = np.array(solution.col_value), np.array(solution.row_dual)
    name, pinned = "linear program (HiGHS)", np.abs(solution.col_dual) > 1e-6
    return Optimum(
        values, duals, highs.getObjectiveValue(), name, (shape, highs.getBasis()), pinned
    )
