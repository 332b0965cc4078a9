"""A sparse program: variables within bounds, linear rows, and a cost with squares."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxres.arrays import Floats, Indices
from jaxres.model.affine import ABSENT, Affine


class Ball(NamedTuple):
    """The entries' squares may sum to at most the radius squared."""

    entries: Affine
    radius: float


class Program:
    """Minimise Σ linear·x + quadratic·x². Variables and rows come in arrays, as their numbers."""

    def __init__(self) -> None:
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.guess = np.zeros(0)  # each variable's value in the schedule that the work starts from
        self.linear, self.quadratic, self.constant = np.zeros(0), np.zeros(0), 0.0
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.balls: list[Ball] = []
        self._entries: list[tuple[Floats, Indices, Indices]] = []

    def variables(self, lower: Any, upper: Any, guess: Any, where: Any = True) -> Indices:
        """Their numbers, in the shape of `guess`, and ABSENT outside `where`."""
        lower, upper, guess, where = np.broadcast_arrays(lower, upper, guess, where)
        numbers, zeros = _numbered(where, len(self.lower)), np.zeros(np.count_nonzero(where))
        self.lower, self.upper = np.r_[self.lower, lower[where]], np.r_[self.upper, upper[where]]
        self.linear, self.quadratic = np.r_[self.linear, zeros], np.r_[self.quadratic, zeros]
        self.guess = np.r_[self.guess, guess[where]]
        return numbers

    def constrain(self, value: Affine, lower: Any, upper: Any, where: Any = True) -> Indices:
        """Rows lower ≤ value ≤ upper. Their numbers, and ABSENT outside `where`."""
        where = np.broadcast_to(where, value.shape)
        numbers = _numbered(where, len(self.row_lower))
        self.row_lower = np.r_[self.row_lower, (lower - value.constant)[where]]
        self.row_upper = np.r_[self.row_upper, (upper - value.constant)[where]]
        rows = numbers.ravel()[value.entry]
        kept = rows != ABSENT
        self._entries.append((value.coefficient[kept], rows[kept], value.variable[kept]))
        return numbers

    def narrow(self, variables: Indices, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Tighten bounds, but never past the other one."""
        there = variables != ABSENT
        lower, upper = (np.broadcast_to(edge, there.shape)[there] for edge in (lower, upper))
        numbers = variables[there]
        self.lower[numbers] = np.clip(lower, self.lower[numbers], self.upper[numbers])
        self.upper[numbers] = np.clip(upper, self.lower[numbers], self.upper[numbers])

    def charge(self, cost: Affine) -> None:
        """Add the sum of the entries to the cost."""
        self.linear += np.bincount(cost.variable, cost.coefficient, len(self.linear))
        self.constant += float(cost.constant.sum())

    @property
    def matrix(self) -> Any:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), (len(self.row_lower), len(self.lower)))
        matrix.eliminate_zeros()
        return matrix

    def matrix_of(self, value: Affine) -> Any:
        """A row for each entry."""
        shape = (value.constant.size, len(self.lower))
        return sparse.csc_array((value.coefficient, (value.entry, value.variable)), shape)


def _numbered(where: Any, first: int) -> Indices:
    numbers = np.full(where.shape, ABSENT)
    numbers[where] = first + np.arange(np.count_nonzero(where))
    return numbers
