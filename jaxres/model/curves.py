"""Area, level, tailwater and outlet curves."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.model.segments import Guide, entry, pick
from jaxres.model.select import at_least, within
from jaxres.pytree import Pytree

_NEWTON_STEPS = 3
# Slopes are kept from 0, where a lake would lose more by holding more.
_LEAST_SLOPE = 0.1


class Curve(Pytree):
    """A polynomial in ascending powers plus a table of straight segments; either may be absent.

    In a `System` every leaf has a row per reservoir. A table's end segments run on beyond it.
    """

    polynomial: Any = None
    x: Any = None
    y: Any = None

    def __call__(self, at: Any) -> Array:
        """One reservoir's curve at any array of points."""
        value: Array = 0 * at
        if self.polynomial is not None:
            value = value + self.polynomial[-1]
            for power in reversed(range(self.polynomial.shape[0] - 1)):
                value = value * at + self.polynomial[power]
        if self.x is None:
            return value
        return value + self._along(at, lambda x, y: x, lambda x, y, slope: (y, slope))

    def solve(self, target: Array, factor: Array, most: Array) -> Array:
        """The s from 0 to `most` nearest to solving s + factor · curve(s) = target.

        Tables and straight lines are solved outright, and higher powers by Newton's method.
        """
        powers = 0 if self.polynomial is None else len(self.polynomial)
        constant, rate = (self.polynomial[k] if k < powers else 0.0 for k in range(2))

        def rise(slope: Any) -> Array:
            return at_least(1 + factor * (slope + rate), _LEAST_SLOPE)

        if self.x is None:
            found = (target - factor * constant) / rise(0)
        else:
            found = self._along(
                target,
                lambda x, y: x + factor * (y + constant + rate * x),
                lambda x, y, slope: (x, 1 / rise(slope)),
            )
        found = within(found, 0, most)
        if powers > 2:
            found = newton(lambda s: s + factor * self(s) - target, found, 0, most, _LEAST_SLOPE)
        return found

    def _along(self, at: Array, start: Callable[..., Any], line: Callable[..., Any]) -> Array:
        """A function with a straight piece for each of the table's segments.

        The piece begins at `start(x, y)`, with the value and the slope `line(x, y, slope)`.
        """
        slopes = self._slopes()

        def start_of(k: Any) -> Any:
            return start(entry(self.x, k), entry(self.y, k))

        def piece(k: Any) -> Array:
            value, slope = line(entry(self.x, k), entry(self.y, k), entry(slopes, k))
            return jnp.asarray(value + slope * (at - start_of(k)))

        return pick(at, start_of, piece, *self._segments_near(at))

    def _slopes(self) -> Any:
        return jnp.diff(self.y) / jnp.diff(self.x)

    def _segments_near(self, at: Array) -> tuple[Any, int]:
        """The first of the segments that may hold `at`, and how many they are."""
        return 0, len(self.x) - 1

    def unguided(self) -> "Curve":
        return self

    @property
    def degree(self) -> int | None:
        """The degree that the shapes allow; None for a table with corners."""
        if self.x is not None and self.x.shape[-1] > 2:
            return None
        powers = 0 if self.polynomial is None else int(self.polynomial.shape[-1]) - 1
        return max(powers, 0 if self.x is None else 1)


class ReadyCurve(Curve):
    """A table with its slopes and, if it is long, a guide for the range in which it is read."""

    slopes: Any
    guide: Guide | None = None

    def _slopes(self) -> Any:
        return self.slopes

    def _segments_near(self, at: Array) -> tuple[Any, int]:
        if self.guide is None:
            return super()._segments_near(at)
        return self.guide.first_segment(at), self.guide.count

    def unguided(self) -> Curve:
        return self.replace(guide=None)


def newton(
    miss: Callable[[Array], Array], found: Array, low: Any, high: Any, least_slope: float
) -> Array:
    """The root of a rising function between `low` and `high`, from a guess that is close."""
    for _ in range(_NEWTON_STEPS):
        # At a root, one step has the implicit derivative; earlier steps need none.
        found = jax.lax.stop_gradient(found)
        value, slope = jax.jvp(miss, [found], [jnp.ones_like(found)])
        slope = jax.lax.stop_gradient(at_least(slope, least_slope))
        found = within(found - value / slope, low, high)
    return found


def constant(value: float) -> Curve:
    return Curve(polynomial=np.array([value], float))


def stack(curves: Sequence[Curve | None], default: float = 0.0) -> Curve | None:
    """One row per reservoir, padded to a common size; None if no reservoir has a curve."""
    if all(curve is None for curve in curves):
        return None
    rows = [constant(default) if curve is None else curve for curve in curves]
    powers = max(0 if row.polynomial is None else len(row.polynomial) for row in rows)
    points = max(0 if row.x is None else len(row.x) for row in rows)
    polynomial = np.zeros((len(rows), powers))
    x, y = np.tile(np.arange(points, dtype=float), (len(rows), 1)), np.zeros((len(rows), points))
    for n, row in enumerate(rows):
        if row.polynomial is not None:
            polynomial[n, : len(row.polynomial)] = row.polynomial
        if row.x is not None:
            beyond = np.arange(1, points - len(row.x) + 1)
            x[n] = np.r_[row.x, row.x[-1] + beyond * (row.x[-1] - row.x[-2])]
            y[n] = np.r_[row.y, row.y[-1] + beyond * (row.y[-1] - row.y[-2])]
    return Curve(
        polynomial=polynomial if powers else None, x=x if points else None, y=y if points else None
    )
