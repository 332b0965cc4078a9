"""The best schedule and the best bound so far, which any stage may stop at."""

import math
import threading

from jaxres.model.audit import Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.solution import OPTIMAL_GAP, describe_gap, relative_gap


class Best:
    """Bounds are on the cost, of which less is better."""

    def __init__(self, problem: ReservoirProblem) -> None:
        self.problem, self.method = problem, ""
        self.audit: Audit | None = None
        # Terms with an exponent charge for a miss, and so cannot cost less than nothing.
        self._only_charges = all(term.has_exponent for term in problem.objective.terms)
        self._bounds, self._lock = [0.0] * self._only_charges, threading.Lock()

    def offer(self, audit: Audit, method: str) -> Audit:
        with self._lock:
            if self.audit is None or self.problem.rank(audit) < self.problem.rank(self.audit):
                self.audit, self.method = audit, method
        return audit

    def raise_bound(self, bound: float) -> None:
        if math.isfinite(bound):
            self._bounds.append(float(bound))

    @property
    def cost(self) -> float:
        audit = self.audit
        return (
            math.inf if audit is None or not audit.feasible else self.problem.sign * audit.objective
        )

    @property
    def costs_nothing(self) -> bool:
        return self._only_charges and self.cost <= 1e-12

    @property
    def refuted(self) -> bool:
        """Whether a solver gave a bound that a feasible schedule beats."""
        return any(map(self._is_beaten, self._bounds))

    def _is_beaten(self, bound: float) -> bool:
        return bool(relative_gap(self.cost, bound, 1) < -10 * OPTIMAL_GAP)

    @property
    def bound(self) -> float | None:
        if self.problem.system.own is not None and not self.costs_nothing:
            return None  # at most 0, which says nothing
        standing = [bound for bound in self._bounds if not self._is_beaten(bound)]
        return min(max(standing), self.cost) if standing else None

    @property
    def gap(self) -> float:
        return math.inf if (bound := self.bound) is None else relative_gap(self.cost, bound, 1)

    @property
    def is_optimal(self) -> bool:
        """With room left for the choice among equals. A cost near zero must be nearer still."""
        return self.gap <= (0.9 * OPTIMAL_GAP if abs(self.cost) > 1e-5 else 1e-10)

    def __str__(self) -> str:
        if self.cost == math.inf:
            return "no feasible schedule yet"
        gap = "" if (bound := self.bound) is None else f", gap {describe_gap(self.gap, bound)}"
        return f"best {self.problem.sign * self.cost:.8g}{gap}"
