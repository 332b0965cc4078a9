"""A sparse linear or separable quadratic program, and the solvers behind it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxres.pytree import Floats

# From a cold start, beyond this many rows the interior-point method is much the faster.
_SIMPLEX_ROWS = 20_000


class Optimum(NamedTuple):
    values: Floats
    duals: Floats  # the change in cost for one more unit on a row's right-hand side
    bound: float  # no feasible point costs less
    solver: str
    basis: Any = None  # from which a similar linear program solves much sooner


class Program:
    """Minimise Σ linear·x + quadratic·x². Variables and rows come in arrays of indices."""

    def __init__(self) -> None:
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.linear, self.quadratic, self.constant = np.zeros(0), np.zeros(0), 0.0
        self._row_lower, self._row_upper = np.zeros(0), np.zeros(0)
        self.basis: Any = None
        self._entries: list[tuple[Any, ...]] = []

    def variables(self, lower: Any, upper: Any) -> Any:
        lower, upper = np.broadcast_arrays(lower, upper)
        first, zeros = len(self.lower), np.zeros(lower.size)
        self.lower, self.upper = np.r_[self.lower, lower.ravel()], np.r_[self.upper, upper.ravel()]
        self.linear, self.quadratic = np.r_[self.linear, zeros], np.r_[self.quadratic, zeros]
        return first + np.arange(lower.size).reshape(lower.shape)

    def constrain(self, terms: list[tuple[Any, Any]], lower: Any, upper: Any) -> Any:
        """Rows lower ≤ Σ coefficient·variable ≤ upper, shaped like the first term's variables."""
        shape = terms[0][1].shape
        rows = len(self._row_lower) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._row_lower = np.r_[self._row_lower, np.broadcast_to(lower, shape).ravel()]
        self._row_upper = np.r_[self._row_upper, np.broadcast_to(upper, shape).ravel()]
        for coefficient, variable in terms:
            self.add(rows, coefficient, variable)
        return rows

    def add(self, rows: Any, coefficient: Any, variable: Any) -> None:
        self._entries.append(
            tuple(x.ravel() for x in np.broadcast_arrays(rows, variable, coefficient))
        )

    def solve(self) -> Optimum | None:
        """The optimum, or None if the solver finds none."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array(
            (values, (rows, columns)), (len(self._row_lower), len(self.lower))
        )
        matrix.eliminate_zeros()
        # The solvers' tolerances are absolute, so costs are brought near 1.
        scale = float(max(np.abs(self.linear).max(), self.quadratic.max())) or 1.0
        found = (self._clarabel if self.quadratic.any() else self._highs)(matrix, scale)
        if found is None:
            return None
        return found._replace(duals=found.duals * scale, bound=found.bound * scale + self.constant)

    def _highs(self, matrix: Any, scale: float) -> Optimum | None:
        import highspy

        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = (
            self.linear / scale,
            self.lower,
            self.upper,
        )
        model.row_lower_, model.row_upper_ = self._row_lower, self._row_upper
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        highs.passModel(model)
        if self.basis is not None:
            highs.setBasis(self.basis)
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

    def _clarabel(self, matrix: Any, scale: float) -> Optimum | None:
        import clarabel

        every = sparse.vstack([matrix, sparse.eye_array(len(self.lower))], format="csr")
        low, high = np.r_[self._row_lower, self.lower], np.r_[self._row_upper, self.upper]
        equal = low == high
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = (
            1e-7
        )
        solution = clarabel.DefaultSolver(
            sparse.diags_array(2 * self.quadratic / scale, format="csc"),
            self.linear / scale,
            sparse.vstack([every[equal], every[below], -every[above]], format="csc"),
            np.r_[high[equal], high[below], -low[above]],
            [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
            settings,
        ).solve()
        if str(solution.status) not in ("Solved", "AlmostSolved"):
            return None
        duals = np.zeros(len(low))
        duals[equal] = -np.array(solution.z)[: equal.sum()]
        bound = min(solution.obj_val, solution.obj_val_dual)
        return Optimum(np.array(solution.x), duals, bound, "quadratic program (Clarabel)")
