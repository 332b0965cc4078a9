"""A curve over a stretch of its argument, and the straight lines that enclose it there."""

from typing import NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.network.curves import Curve

_SAMPLES = 1025  # of a polynomial


class Lines(NamedTuple):
    slope: Floats
    intercept: Floats

    def __neg__(self) -> "Lines":
        return Lines(-self.slope, -self.intercept)


class Shape(NamedTuple):
    """Points joined by straight lines, from which the true curve strays by at most `margin`."""

    x: Floats
    y: Floats
    margin: float = 0.0

    @classmethod
    def of_samples(cls, x: Floats, y: Floats) -> "Shape":
        """From many evenly spaced points. Even a corner between two is within the margin."""
        return cls(x, y, float(np.abs(np.diff(y, 2)).max()) / 2)

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.y.min()) - self.margin, float(self.y.max()) + self.margin

    @property
    def chord(self) -> tuple[float, float]:
        """Its slope and its intercept."""
        width = self.x[-1] - self.x[0]
        slope = (self.y[-1] - self.y[0]) / width if width > 0 else 0.0
        return slope, self.y[0] - slope * self.x[0]

    @property
    def is_straight(self) -> bool:
        slope, intercept = self.chord
        return bool(
            np.abs(self.y - slope * self.x - intercept).max() <= 1e-12 * np.abs(self.y).max()
        )

    def at_corners(self) -> "Shape":
        """Without the points that lie in a straight line."""
        slopes = np.diff(self.y) / np.diff(self.x)
        is_kept = np.r_[True, np.abs(np.diff(slopes)) > 1e-12 * np.abs(slopes).max(), True]
        return self._replace(x=self.x[is_kept], y=self.y[is_kept])

    def between(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """At most its least, and at least its most, on each stretch. Exact for a rising curve."""
        from_above, from_below = (
            np.minimum.accumulate(self.y[::-1])[::-1],
            np.maximum.accumulate(self.y),
        )
        least, most = np.interp(low, self.x, from_above), np.interp(high, self.x, from_below)
        return least - self.margin, most + self.margin

    def above(self, most: int) -> Lines:
        """Up to `most` sides of the concave envelope, steepest first, spread along the stretch."""
        x, y = self._hull()
        if len(x) < 2:
            return Lines(np.zeros(1), y + self.margin)
        sides = np.arange(len(x) - 1)
        if len(sides) > most:
            spots = np.interp(np.arange(0.5, most) / most, _spread(x, y), np.arange(len(x)))
            sides = np.unique(np.clip(spots.astype(int), 0, len(x) - 2))
        slope = np.diff(y)[sides] / np.diff(x)[sides]
        return Lines(slope, y[sides] - slope * x[sides] + self.margin)

    def below(self, most: int) -> Lines:
        return -self._replace(y=-self.y).above(most)

    def _hull(self) -> tuple[Floats, Floats]:
        corners: list[tuple[float, float]] = []
        for x, y in zip(self.x.tolist(), self.y.tolist(), strict=True):
            while len(corners) > 1:
                (x0, y0), (x1, y1) = corners[-2:]
                if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                    break
                corners.pop()
            if not corners or x > corners[-1][0]:
                corners.append((x, y))
        across, up = np.transpose(corners)
        return across, up


def _spread(x: Floats, y: Floats) -> Floats:
    """From 0 to 1 along a hull, in step with the gap that too few lines would leave there."""
    width = np.diff(x)
    bend = np.abs(np.gradient(np.diff(y) / width))
    steps = np.r_[0, np.cumsum(np.sqrt(bend * width) + 1e-300)]
    return np.asarray(steps / steps[-1])


def sampled(curve: Curve, low: float, high: float, floor: float = -np.inf) -> Shape:
    """One place's curve from `low` to `high`, held at or above `floor`."""
    if curve.polynomial is not None and np.any(curve.polynomial[2:]):
        x = np.linspace(low, high, _SAMPLES)
        return Shape.of_samples(x, np.maximum(curve.on_host(x), floor))
    corners = np.zeros(0) if curve.y is None or not np.any(curve.y) else np.asarray(curve.x)
    x = np.unique(np.clip(np.r_[low, corners, high], low, high))
    over = curve.on_host(x) - floor
    for k in np.flatnonzero(np.sign(over[:-1]) * np.sign(over[1:]) < 0):
        x = np.r_[x, x[k] + (x[k + 1] - x[k]) * over[k] / (over[k] - over[k + 1])]
    x = np.unique(x)
    return Shape(x, np.maximum(curve.on_host(x), floor))
