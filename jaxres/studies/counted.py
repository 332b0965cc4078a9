"""A problem as a NumPy function with a budget, for optimisers that are not written in JAX."""

from types import TracebackType
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxres._jax import platforms, versions
from jaxres.arrays import Floats
from jaxres.errors import BudgetSpent, InputError, check_count
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem, fitness

_OUTSIDE = 1e-6  # a step for a finite difference may leave the cube by this much
_LARGEST_BATCH = 1024


@jax.jit
def _scored(problem: Problem, points: Array) -> tuple[Array, Array, Array]:
    cost, violation = problem.evaluate(points)
    return cost, violation, fitness(cost, violation)


class Counted:
    """One run's cost function, for an optimiser that is not in JAX. It keeps the best point.

    It takes a point of the unit cube, or rows of them. Asked for more than its budget, it raises
    `BudgetSpent`, which a `with` block absorbs. `Study.with_runs` then takes it.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        evaluations: The budget.

    Examples:
        >>> import jaxres
        >>> from scipy.optimize import differential_evolution
        >>> with jaxres.Counted("de-jong", 200) as cost:
        ...     differential_evolution(cost, cost.bounds, seed=0)
        >>> cost.evaluations
        200
    """

    def __init__(self, problem: Source, evaluations: int) -> None:
        check_count("evaluations", evaluations)
        self.problem, self.budget, self.evaluations = load(problem), int(evaluations), 0
        self.best: Floats | None = None  # a point of the cube
        self._gains: list[
            tuple[int, float]
        ] = []  # each new best cost, after its evaluation's number
        with platforms.on_host():
            prepared = versions.afresh(self.problem).unlabelled().prepared(platforms.CPU)
            self._ready = jax.device_put(prepared)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """(0, 1) for each variable, as SciPy takes them."""
        return [(0.0, 1.0)] * self.problem.dimension

    @property
    def cost(self) -> float:
        """The least so far."""
        return self._gains[-1][1] if self._gains else np.inf

    def __call__(self, points: Any) -> Any:
        """Of a point, or of each row. An infeasible one costs 1e18 or more, by its violation."""
        return self._evaluated(points)[2]

    def evaluate(self, points: Any) -> tuple[Any, Any]:
        """The cost and the violation apart, for an optimiser that handles constraints."""
        cost, violation, _ = self._evaluated(points)
        return cost, violation

    def _evaluated(self, given: Any) -> list[Any]:
        points, size = np.asarray(given, float), self.problem.dimension
        if points.ndim not in (1, 2) or points.shape[-1] != size or not points.size:
            raise InputError(
                f"give {size} numbers, or a row of them for each point, not {points.shape}"
            )
        if not (np.abs(points - 0.5) <= 0.5 + _OUTSIDE).all():
            raise InputError("every number of a point must be from 0 to 1; pass on `bounds`")
        rows = points.reshape(-1, size).clip(0, 1)
        allowed = rows[: self.budget - self.evaluations]
        firsts = range(0, len(allowed), _LARGEST_BATCH)
        parts = [self._counted(allowed[k : k + _LARGEST_BATCH]) for k in firsts]
        if len(allowed) < len(rows):
            raise BudgetSpent(f"all {self.budget:,} evaluations are spent")
        return [column.reshape(points.shape[:-1])[()] for column in np.concatenate(parts, 1)]

    def _counted(self, rows: Floats) -> Floats:
        # To a power of two, so that few sizes are compiled.
        padded = np.resize(rows, (1 << (len(rows) - 1).bit_length(), rows.shape[1]))
        with platforms.on_host():
            scores = np.array(_scored(self._ready, padded))[:, : len(rows)]
        for k in np.flatnonzero(scores[2] < self.cost).tolist():
            if scores[2, k] < self.cost:
                self.best = rows[k].copy()
                self._gains.append((self.evaluations + k + 1, float(scores[2, k])))
        self.best = rows[0].copy() if self.best is None else self.best
        self.evaluations += len(rows)
        return scores

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> bool:
        return isinstance(error, BudgetSpent)

    def __deepcopy__(self, memo: Any) -> Self:
        """Some optimisers copy their problem, and a copy would keep a count of its own."""
        return self

    def __reduce__(self) -> Any:
        raise InputError(
            "a counted function cannot go to other processes, or the count would be lost"
        )
