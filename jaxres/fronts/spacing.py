"""Where a front's next point should be sought, so that all end up evenly spread."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from jaxres.arrays import Floats, Mask
from jaxres.results.points import Scale

_NEW = 0.1  # of an aim's room: a point that lies nearer to a known one adds nothing
_FINEST = 1e-4  # the least room, in scaled costs, that is worth a solve


class TermData(NamedTuple):
    """Make the `free` goal least, with the other `counted` ones no worse than `costs`."""

    costs: Floats
    counted: Mask
    free: int
    near: list[int]  # the points that it lies between
    room: float  # to the nearest of them


class Spacing:
    """The points that nothing dominates, by their numbers."""

    def __init__(self, scale: Scale, rounding: Floats) -> None:
        self.scale, self.rounding = scale, rounding
        self.costs: dict[int, Floats] = {}
        # The goals that each was sought for. Points sought for only some lie on the front's rim.
        self.counted: dict[int, Mask] = {}

    @property
    def places(self) -> Floats:
        return self.scale(np.reshape(list(self.costs.values()), (-1, len(self.rounding))))

    def room_at(self, place: Floats) -> float:
        return float(np.linalg.norm(self.places - place, axis=1).min(initial=np.inf))

    def add(self, number: int, costs: Floats, counted: Mask, aim: TermData | None = None) -> bool:
        """Unless a known point is as good, or is all but the same."""
        for other, known in self.costs.items():
            if (known <= costs + self.rounding).all():
                if aim is None:  # it is the end for these goals too
                    self.counted[other] = self.counted[other] | counted
                return False
        standing = {k: x for k, x in self.costs.items() if (costs > x + self.rounding).any()}
        beats_none = len(standing) == len(self.costs)
        if aim is not None and beats_none and self.room_at(self.scale(costs)) < _NEW * aim.room:
            return False
        self.costs, self.counted[number] = standing | {number: costs}, counted
        return True

    def next(self, left: int) -> TermData | None:
        """Where there is most room, with `left` points still to find. None if there is none."""
        raise NotImplementedError


class Curve(Spacing):
    """For two goals."""

    def __init__(self, scale: Scale, rounding: Floats) -> None:
        super().__init__(scale, rounding)
        self._tries: Counter[tuple[int, int]] = Counter()

    def next(self, left: int) -> TermData | None:
        # A gap that has twice given nothing is a true hole in the front.
        pairs = pairwise(sorted(self.costs, key=lambda k: self.costs[k][0]))
        steps = {
            (a, b): (self.costs[b] - self.costs[a]) / self.scale.span
            for a, b in pairs
            if self._tries[a, b] < 2
        }
        lengths = np.array([np.linalg.norm(step) for step in steps.values()])
        if lengths.max(initial=0) < _FINEST:
            return None
        pair = list(steps)[lengths.argmax()]
        # The goal that changes less is the one that crosses the front more squarely.
        free, pieces = int(np.abs(steps[pair]).argmin()), _pieces_of_longest(lengths, left)
        share = (pieces // 2) / pieces
        if self._tries[pair]:  # the rest of the gap is tried, from near its laxer side
            share = 0.9 if free == 1 else 0.1
        self._tries[pair] += 1
        first, second = (self.costs[k] for k in pair)
        room = min(share, 1 - share) * lengths.max()
        return TermData(first + share * (second - first), np.ones(2, bool), free, list(pair), room)


def _pieces_of_longest(lengths: Floats, cuts: int) -> int:
    """If so many cuts were shared among the gaps, each going where the pieces are longest."""
    pieces = np.ones(len(lengths), int)
    for _ in range(cuts):
        pieces[(lengths / pieces).argmax()] += 1
    return int(pieces[lengths.argmax()])


class Surface(Spacing):
    """For more goals. Seen along the diagonal, no part of a front hides another.

    The spots to try are halfway between two points. The one that is seen farthest from all that is
    known is taken, and is moved down the diagonal to the best mixture of the known points.
    """

    def __init__(self, scale: Scale, rounding: Floats) -> None:
        super().__init__(scale, rounding)
        none = np.zeros((0, len(rounding)))
        self._seen, self._spots, self._room = none, none, np.zeros(0)
        self._spots_counted = none.astype(bool)

    def add(self, number: int, costs: Floats, counted: Mask, aim: TermData | None = None) -> bool:
        if is_added := super().add(number, costs, counted, aim):
            self._mark(self.scale(costs))
            spots = _flat((self.places + self.scale(costs)) / 2)
            room = np.linalg.norm(spots[:, None] - self._seen[None], axis=2).min(1)
            self._spots, self._room = np.r_[self._spots, spots], np.r_[self._room, room]
            self._spots_counted = np.r_[self._spots_counted, self._all_counted | counted]
        return is_added

    @property
    def _all_counted(self) -> Mask:
        return np.array([self.counted[k] for k in self.costs])

    def _mark(self, place: Floats) -> None:
        self._seen = np.r_[self._seen, _flat(place)[None]]
        self._room = np.minimum(self._room, np.linalg.norm(self._spots - _flat(place), axis=1))

    def next(self, left: int) -> TermData | None:
        for _ in range(10 * len(self.costs) + 10):
            best = self._room.argmax()
            spot, room, counted = self._spots[best], self._room[best], self._spots_counted[best]
            if room < _FINEST:
                break
            is_rim = 1 < counted.sum() < len(counted)
            aim = self._below(spot, counted) if is_rim else None
            if aim is None or aim.room < room / 2:
                aim = self._below(spot, np.ones_like(counted))
            is_worthwhile = aim is not None and aim.room >= room / 2
            self._mark(self.scale(aim.costs) if aim and is_worthwhile else spot)
            self._room[best] = 0
            if is_worthwhile:
                return aim
        return None

    def _below(self, spot: Floats, counted: Mask) -> TermData | None:
        """Among the points that were sought for these goals alone."""
        among = ~(self._all_counted & ~counted).any(1)
        places, numbers = self.places[among], np.array(list(self.costs))[among]
        # The variables are each point's share, and the height above the spot.
        found = linprog(
            np.r_[np.zeros(len(places)), 1],
            np.c_[places.T, -np.ones(len(spot))][counted],
            spot[counted],
            [np.r_[np.ones(len(places)), 0]],
            [1],
            [(0, None)] * len(places) + [(None, None)],
        )
        if not found.success:
            return None
        shares = found.x[:-1]
        place, near = shares @ places, numbers[np.argsort(-shares)][: (shares > 1e-9).sum()]
        # The duals are the hull's normal, whose largest part crosses it most squarely.
        free = np.flatnonzero(counted)[found.ineqlin.marginals.argmin()]
        costs = self.scale.ideal + place * self.scale.span
        return TermData(costs, counted, int(free), near.tolist(), self.room_at(place))


def _flat(places: Floats) -> Floats:
    """As seen along the diagonal."""
    return np.asarray(places - places.mean(-1, keepdims=True))
