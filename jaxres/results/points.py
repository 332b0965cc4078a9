"""Sets of points [point, goal], in which less is better: scaling, filtering and thinning."""

from typing import NamedTuple

import numpy as np

from jaxres.arrays import Floats, Indices
from jaxres.deferred import moocore

REFERENCE = 1.1  # for the hypervolume, where the front runs from 0 to 1 in each goal
_NEARLY_WORST = 0.9  # a point with a scaled cost above this is no compromise
_FEW_GOALS = 3  # beyond these, each point's share of the hypervolume is slow to find


class Scale(NamedTuple):
    ideal: Floats
    span: Floats

    @classmethod
    def of(cls, costs: Floats) -> "Scale":
        ideal, span = costs.min(0), np.ptp(costs, axis=0)
        return cls(ideal, np.where(span > 0, span, np.where(ideal == 0, 1, np.abs(ideal))))

    def __call__(self, costs: Floats) -> Floats:
        return (costs - self.ideal) / self.span


def nondominated(costs: Floats) -> Indices:
    """By rising first cost. Of equal points the first stays, and a row with NaN is none."""
    there = np.flatnonzero(np.isfinite(costs).all(1))
    there = there[np.unique(costs[there], axis=0, return_index=True)[1]]
    return there[moocore.is_nondominated(costs[there])] if len(there) else there


def thinned(costs: Floats, most: int) -> Indices:
    """`nondominated`, less those that would be missed least. Each goal's best point stays."""
    kept = nondominated(costs)
    if len(kept) <= most:
        return kept
    scaled = Scale.of(costs[kept])(costs[kept])
    thin = _by_hypervolume if costs.shape[1] <= _FEW_GOALS else _by_epsilon
    return kept[thin(scaled, most)]


def _by_hypervolume(scaled: Floats, most: int) -> Indices:
    kept, bonus = np.arange(len(scaled)), np.zeros(len(scaled))
    bonus[scaled.argmin(0)] = np.inf
    while len(kept) > most:
        worth = moocore.hv_contributions(scaled[kept], REFERENCE) + bonus[kept]
        kept = np.delete(kept, worth.argmin())
    return kept


def _by_epsilon(scaled: Floats, most: int) -> Indices:
    """A point is worth the most that its best stand-in is worse by, in any goal."""
    is_kept = np.ones(len(scaled), bool)

    def stand_in(point: int) -> tuple[int, float]:
        worse_by = np.where(is_kept, (scaled - scaled[point]).max(1), np.inf)
        worse_by[point] = np.inf
        return int(worse_by.argmin()), float(worse_by.min())

    other, worth = map(np.array, zip(*map(stand_in, range(len(scaled))), strict=True))
    other[scaled.argmin(0)], worth[scaled.argmin(0)] = -1, 2
    for _ in range(len(scaled) - most):
        going = int(np.where(is_kept, worth, np.inf).argmin())
        is_kept[going] = False
        for point in np.flatnonzero(is_kept & (other == going)).tolist():
            other[point], worth[point] = stand_in(point)
    return np.flatnonzero(is_kept)


def knee(costs: Floats) -> int:
    """The point that gains most over an even trade: its scaled costs have the least sum.

    Where no point gains, as on a straight or hollow front, it is the most balanced one.
    """
    scaled = Scale.of(costs)(costs)
    total = scaled.sum(1)
    is_end = total.min() >= total[scaled.argmin(0)].min() - 1e-6
    is_extreme = scaled[total.argmin()].max() > _NEARLY_WORST
    return int((scaled.max(1) if is_end or is_extreme else total).argmin())
