"""What a problem tells the runner, so that its record can be searched in stretches.

A round cuts the answer in hand into stretches, and deals them to searches. In an ordinary round
each stretch has its own search. In a coarse round one search spans several, and a point fixes the
state at the cuts between them, so that they are still scored side by side.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from jax import Array

from jaxres.arrays import Costs, Key, Point, Positions, Scalar

STRETCH = "stretch"  # the name of the axis over which `split` and `trial` are mapped


@dataclass(frozen=True)
class Layout:
    periods: int  # of the record
    length: int  # of a stretch
    dimension: int  # of a search's cube, whose centre stands for the answer in hand

    @property
    def count(self) -> int:
        """Of stretches. They leave about half a stretch over, or more, so that cuts can shift."""
        return max((self.periods - self.length // 2) // self.length, 1)

    @property
    def slack(self) -> int:
        """The periods that a round leaves as they are, before and after its stretches."""
        return self.periods - self.count * self.length


class Cut(NamedTuple):
    """One stretch's part in a round."""

    first: Scalar  # period
    rank: Scalar  # among the stretches of its search
    spanned: Scalar  # how many those are
    is_strict: Scalar  # it must end in just the state in hand, and not in one that looks as good
    progress: Scalar  # the share of the budget that has been used
    key: Key  # for the problem's own draws; the same throughout a search


class Checked(NamedTuple):
    """An answer, scored over the whole record."""

    answer: Any  # in the form in which the problem splits it
    point: Point  # of the problem's own cube
    cost: Array
    violation: Scalar


class Cutting(Protocol):
    """Each method is pure, and is for one run."""

    def hold(self, point: Point) -> Checked:
        """The answer that a point of the problem's own cube stands for."""

    def split(self, answer: Any, cut: Cut) -> Any:
        """One stretch, as a tree of arrays."""

    def trial(self, stretch: Any, points: Positions) -> Any:
        """What points of its search's cube ask of a stretch. With that it needs no other."""

    def evaluate(self, stretch: Any, trial: Any) -> tuple[Array, Costs]:
        """The stretch's share of each point's cost and violation."""

    def piece(self, stretch: Any, trial: Any, is_changed: Scalar) -> Any:
        """The stretch's part of the answer: under the trial of one point, or else as it was."""

    def join(self, answer: Any, first: Scalar, pieces: Any) -> Checked:
        """The answer with the pieces, which have a first axis of stretches, from period `first`."""
