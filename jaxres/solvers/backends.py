"""Solve a program: by HiGHS if it is linear, and by Clarabel if it has squares."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxres.arrays import Floats
from jaxres.solvers.program import Program

# From a cold start, beyond this many rows the interior-point method is much the faster.
_SIMPLEX_ROWS = 20_000


class Optimum(NamedTuple):
    values: Floats
    duals: Floats  # the change in cost for one more unit on a row's right-hand side
    bound: float  # no feasible point costs less
    solver: str
    basis: Any = None  # from which a similar linear program solves much sooner


def optimum(program: Program, basis: Any = None) -> Optimum | None:
    """None if the solver finds none."""
    # The solvers' tolerances are absolute, so costs are brought near 1.
    scale = float(max(np.abs(program.linear).max(), program.quadratic.max())) or 1.0
    if program.quadratic.any() or program.balls:
        found = _clarabel(program, scale)
    else:
        found = _highs(program, scale, basis)
    if found is None:
        return None
    return found._replace(duals=found.duals * scale, bound=found.bound * scale + program.constant)


def _highs(program: Program, scale: float, basis: Any) -> Optimum | None:
    import highspy

    model, matrix = highspy.HighsLp(), program.matrix
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = program.linear / scale
    model.col_lower_, model.col_upper_ = program.lower, program.upper
    model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    highs.passModel(model)
    if basis is not None:
        highs.setBasis(basis)
        # Devex: steepest-edge weights take longer to set up than the few pivots that follow.
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    elif matrix.shape[0] > _SIMPLEX_ROWS:
        highs.setOptionValue("solver", "ipm")
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    values, duals = np.array(solution.col_value), np.array(solution.row_dual)
    return Optimum(
        values, duals, highs.getObjectiveValue(), "linear program (HiGHS)", highs.getBasis()
    )


def _clarabel(program: Program, scale: float) -> Optimum | None:
    import clarabel

    count = len(program.lower)
    every = sparse.vstack([program.matrix, sparse.eye_array(count)], format="csr")
    low, high = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    # Clarabel holds sides − rows · x within the cones.
    rows = [every[equal], every[below], -every[above]]
    sides = [high[equal], high[below], -low[above]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    for entries, radius in program.balls:
        used = np.unique(entries.entry)
        rows += [sparse.csr_array((1, count)), -program.matrix_of(entries).tocsr()[used]]
        sides += [[radius], entries.constant.ravel()[used]]
        cones.append(clarabel.SecondOrderConeT(1 + len(used)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    solution = clarabel.DefaultSolver(
        sparse.diags_array(2 * program.quadratic / scale, format="csc"),
        program.linear / scale,
        sparse.vstack(rows, format="csc"),
        np.concatenate(sides),
        cones,
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    duals = np.zeros(len(low))
    duals[equal] = -np.array(solution.z)[: equal.sum()]
    bound = min(solution.obj_val, solution.obj_val_dual)
    return Optimum(np.array(solution.x), duals, bound, "quadratic program (Clarabel)")
