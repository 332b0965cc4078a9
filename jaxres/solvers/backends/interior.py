"""Interior-point solvers. Clarabel takes every program, and PIQP is some five times as fast."""

from __future__ import annotations

import numpy as np

from jaxres.arrays import Floats
from jaxres.deferred import sparse
from jaxres.solvers.backends.effort import Failure, present_effort
from jaxres.solvers.backends.program import Optimum, Program

_NEARLY = 1e-7  # the residual that will do, where a solver can get no nearer
_STEP = 2e-6  # the work of one of Clarabel's, for each row
_FAR = 1e3  # a solver loses its digits to bounds that lie this far out


def _near_bounds(program: Program) -> tuple[Floats, Floats]:
    """Without the far ones. An answer stands if it keeps those too."""
    lower = np.where(program.lower < -_FAR, -np.inf, program.lower)
    return lower, np.where(program.upper > _FAR, np.inf, program.upper)


def _keeps_far_bounds(program: Program, values: Floats) -> bool:
    below = (program.lower < -_FAR) & (values < program.lower)
    above = (program.upper > _FAR) & (values > program.upper)
    return not (below | above).any()


def by_piqp(program: Program) -> Optimum | None:
    """None if it does not succeed, for whatever reason."""
    import piqp

    matrix, scale = program.matrix.tocsr(), program.cost_scale
    equal = program.row_lower == program.row_upper
    ranged = ~equal & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.settings.eps_rel, solver.settings.eps_duality_gap_rel = 1e-11, 1e-10
    solver.settings.max_iter = 120
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(2 * program.quadratic / scale)),
        program.linear / scale,
        sparse.csc_matrix(matrix[equal]),
        program.row_lower[equal],
        sparse.csc_matrix(matrix[ranged]),
        program.row_lower[ranged],
        program.row_upper[ranged],
        *_near_bounds(program),
    )
    status, result, duals = solver.solve(), solver.result, np.zeros(len(equal))
    # On a long record it can stall in the last digits.
    gap = result.info.duality_gap / max(1, abs(result.info.primal_obj))
    is_near = max(result.info.primal_res, result.info.dual_res, 10 * gap) <= _NEARLY
    is_solved = status == piqp.PIQP_SOLVED or (status == piqp.PIQP_MAX_ITER_REACHED and is_near)
    if not is_solved or not _keeps_far_bounds(program, result.x):
        return None
    duals[equal], duals[ranged] = -result.y, result.z_l - result.z_u
    values = np.clip(result.x, program.lower, program.upper)
    bound = min(result.info.primal_obj, result.info.dual_obj)
    return Optimum(values, duals, bound, f"{program.kind} program (PIQP)")


def by_clarabel(program: Program) -> Optimum | None:
    attempts = [(*_near_bounds(program), 1e-11), (program.lower, program.upper, 1e-9)]
    for k, (lower, upper, tolerance) in enumerate(attempts):
        status, found = _within(program, lower, upper, tolerance)
        present_effort().check()
        if status == "PrimalInfeasible":
            return None
        if status in ("Solved", "AlmostSolved") and (k or _keeps_far_bounds(program, found.values)):
            return found
    if status == "AlmostPrimalInfeasible":
        return None
    raise Failure(f"Clarabel ended as {status!r}")


def _within(
    program: Program, lower: Floats, upper: Floats, tolerance: float
) -> tuple[str, Optimum]:
    import clarabel

    free, scale = lower < upper, program.cost_scale
    values, count = np.where(free, 0, lower), np.count_nonzero(free)
    matrix = program.matrix
    every = sparse.vstack([matrix[:, free], sparse.eye_array(count)], format="csr")
    settled = matrix @ values
    low = np.r_[program.row_lower - settled, lower[free]]
    high = np.r_[program.row_upper - settled, upper[free]]
    # A row of fixed variables that holds would only make the equations singular.
    is_needed = (np.diff(every.indptr) > 0) | (low > 1e-9) | (high < -1e-9)
    equal = is_needed & (low == high)
    above, below = (is_needed & np.isfinite(edge) & ~equal for edge in (low, high))
    # Clarabel holds sides − rows · x within the cones.
    rows = [every[equal], every[below], -every[above]]
    sides = [high[equal], high[below], -low[above]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    for entries, radius in program.balls:
        used = np.unique(entries.entry)
        rows += [sparse.csr_array((1, count)), -program.matrix_of(entries)[:, free].tocsr()[used]]
        sides += [[radius], entries.at(values).ravel()[used]]
        cones.append(clarabel.SecondOrderConeT(1 + len(used)))
    settings, effort = clarabel.DefaultSettings(), present_effort()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _NEARLY
    settings.reduced_tol_feas = _NEARLY
    solver = clarabel.DefaultSolver(
        sparse.diags_array(2 * program.quadratic[free] / scale, format="csc"),
        program.linear[free] / scale,
        sparse.vstack(rows, format="csc"),
        np.concatenate(sides),
        cones,
        settings,
    )
    if not program.is_brief:
        solver.set_termination_callback(lambda _: effort.is_over_after(_STEP * len(low)))
    solution = solver.solve()
    duals = np.zeros(len(low))
    parts = np.split(np.array(solution.z), np.cumsum([equal.sum(), below.sum(), above.sum()]))
    for chosen, part, sign in zip((equal, below, above), parts, (-1, -1, 1), strict=False):
        duals[chosen] += sign * part
    duals = duals[: len(program.row_lower)]
    of_fixed = (program.linear @ values + program.quadratic @ values**2) / scale
    bound = min(solution.obj_val, solution.obj_val_dual) + of_fixed
    values[free] = solution.x
    return str(solution.status), Optimum(values, duals, bound, f"{program.kind} program (Clarabel)")
