"""A sparse program: variables within bounds, linear rows, and a cost with squares."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Indices, Mask
from jaxres.deferred import sparse
from jaxres.model.affine import ABSENT, Affine

# A row is kept only to within the solver's tolerance, so small powers are magnified.
_CUT_SCALE = 1e3


class Ball(NamedTuple):
    """The entries' squares may sum to at most the radius squared."""

    entries: Affine
    radius: float


class Epigraph(NamedTuple):
    """Variables with top ≥ |base|^exponent, as far as the tangents so far can hold that."""

    top: Indices
    base: Indices
    exponent: float


class Optimum(NamedTuple):
    values: Floats
    duals: Floats  # the change in cost for one more unit on a row's right-hand side
    bound: float  # no feasible point costs less
    solver: str
    basis: Any = None  # from which a similar linear program solves much sooner
    pinned: Mask | None = None  # the variables that have this value in every optimum, if known


class Program:
    """Minimise Σ linear·x + quadratic·x². Variables and rows come in arrays, as their numbers."""

    def __init__(self) -> None:
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.guess = np.zeros(0)  # each variable's value in the schedule that the work starts from
        self.linear, self.quadratic, self.constant = np.zeros(0), np.zeros(0), 0.0
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.balls: list[Ball] = []
        self.epigraphs: list[Epigraph] = []
        self.whole = np.zeros(0, np.intp)  # the variables that stand for yes or no
        self.breadth = 1  # how many chains of storages run through it side by side
        self.is_one_of_many = False  # so that speed counts, however small it is
        self._entries: list[tuple[Floats, Indices, Indices]] = []

    def variables(self, lower: Any, upper: Any, guess: Any, where: Any = True) -> Indices:
        """Their numbers, in the shape of `guess`, and ABSENT outside `where`."""
        lower, upper, guess, where = np.broadcast_arrays(lower, upper, guess, where)
        numbers, zeros = _numbered(where, len(self.lower)), np.zeros(np.count_nonzero(where))
        self.lower, self.upper = np.r_[self.lower, lower[where]], np.r_[self.upper, upper[where]]
        self.linear, self.quadratic = np.r_[self.linear, zeros], np.r_[self.quadratic, zeros]
        self.guess = np.r_[self.guess, guess[where]]
        return numbers

    def choice(self, guess: Any, where: Any) -> Affine:
        """Variables from 0 to 1, which only a mixed-integer solver makes whole."""
        numbers = self.variables(0, 1, guess, where)
        self.whole = np.r_[self.whole, numbers[numbers != ABSENT]]
        return Affine.of(numbers)

    def raised(self, base: Indices, exponent: float) -> Affine:
        """What stands for |base|^exponent where less is better. The exponent is above 1."""
        top = self.variables(0, np.inf, _CUT_SCALE * np.abs(self.guess[base]) ** exponent)
        self.epigraphs.append(Epigraph(top, base, exponent))
        return Affine.of(top) / _CUT_SCALE

    def cut(self, values: Floats, if_broken: bool = False) -> bool:
        """Give each epigraph its tangents at these values. True if any was added."""
        added = False
        for top, base, exponent in self.epigraphs:
            at = values[base]
            height = _CUT_SCALE * np.abs(at) ** exponent
            wanted = height > (values[top] * (1 + 1e-8) if if_broken else 0) + 1e-8
            slope = exponent * height / np.where(wanted, at, 1)
            self.constrain(Affine.of(top) - (Affine.of(base) - at) * slope, height, np.inf, wanted)
            added |= bool(wanted.any())
        return added

    def copy(self) -> Program:
        twin = Program()
        vars(twin).update({name: copy(getattr(self, name)) for name in vars(twin)})
        return twin

    def extent(self, value: Affine) -> tuple[Floats, Floats]:
        """The least and the most that the variables' bounds allow."""
        ends = value.coefficient * [self.lower[value.variable], self.upper[value.variable]]
        least, most = (
            value.constant + np.bincount(value.entry, end, value.constant.size).reshape(value.shape)
            for end in (ends.min(0), ends.max(0))
        )
        return least, most

    def constrain(self, value: Affine, lower: Any, upper: Any, where: Any = True) -> Indices:
        """Rows lower ≤ value ≤ upper. Their numbers, and ABSENT outside `where`."""
        where = np.broadcast_to(where, value.shape)
        if not where.any():
            return np.full(value.shape, ABSENT)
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
    def kind(self) -> str:
        return "quadratic" if self.quadratic.any() or self.balls else "linear"

    @property
    def cost_scale(self) -> float:
        """The solvers' tolerances are absolute, so costs are divided by this."""
        return float(max(np.abs(self.linear).max(), self.quadratic.max())) or 1.0

    @property
    def is_brief(self) -> bool:
        """Solved so soon that asking Python whether to stop, at each iteration, is most of it."""
        return len(self.row_lower) + len(self.lower) <= 10_000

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


def side_by_side(programs: Sequence[Program]) -> tuple[Program, Indices]:
    """One program from linear or quadratic ones, and the first variable that each has in it."""
    whole = Program()
    for name in ("lower", "upper", "guess", "linear", "quadratic", "row_lower", "row_upper"):
        setattr(whole, name, np.concatenate([getattr(one, name) for one in programs]))
    columns = np.cumsum([0, *(len(one.lower) for one in programs[:-1])])
    rows = np.cumsum([0, *(len(one.row_lower) for one in programs[:-1])])
    for one, row, column in zip(programs, rows, columns, strict=True):
        whole._entries += [(values, i + row, j + column) for values, i, j in one._entries]
    return whole, columns


def _numbered(where: Any, first: int) -> Indices:
    numbers = np.full(where.shape, ABSENT)
    numbers[where] = first + np.arange(np.count_nonzero(where))
    return numbers
