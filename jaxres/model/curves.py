"""Area, level, tailwater and outlet curves."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.model.select import at_least, within
from jaxres.pytree import Pytree

# Up to this many points, a chain of selects is faster than a search and a gather.
_SHORT_TABLE = 12
_NEWTON_STEPS = 3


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
        return value if self.x is None else value + self._interpolate(at)

    def _interpolate(self, at: Array) -> Array:
        x, y = jnp.asarray(self.x), jnp.asarray(self.y)
        return _segments(at, x, y, jnp.diff(y) / jnp.diff(x))

    def solve(self, target: Array, factor: Array, most: Array) -> Array:
        """The s from 0 to `most` nearest to solving s + factor · curve(s) = target.

        Tables and straight lines are solved outright, and higher powers by Newton's method.
        """
        powers = 0 if self.polynomial is None else len(self.polynomial)
        constant, rate = (self.polynomial[k] if k < powers else 0.0 for k in range(2))
        # Slopes are kept from 0, where a lake would lose more by holding more.
        if self.x is None:
            found = (target - factor * constant) / at_least(1 + factor * rate, 0.1)
        else:
            x, y = jnp.asarray(self.x), self.y + constant + rate * self.x
            slope = at_least(1 + factor * jnp.diff(y) / jnp.diff(x), 0.1)
            found = _segments(target, x + factor * y, x, 1 / slope)
        found = within(found, 0, most)
        for _ in range(_NEWTON_STEPS if powers > 2 else 0):
            # At a root, one step has the implicit derivative; earlier steps need none.
            found = jax.lax.stop_gradient(found)
            value, slope = jax.jvp(self, [found], [jnp.ones_like(found)])
            slope = jax.lax.stop_gradient(at_least(1 + factor * slope, 0.1))
            found = within(found - (found + factor * value - target) / slope, 0, most)
        return found

    @property
    def degree(self) -> int | None:
        """The degree that the shapes allow; None for a table with corners."""
        if self.x is not None and self.x.shape[-1] > 2:
            return None
        powers = 0 if self.polynomial is None else int(self.polynomial.shape[-1]) - 1
        return max(powers, 0 if self.x is None else 1)


def _segments(at: Array, x: Array, y: Array, slope: Array) -> Array:
    if len(x) > _SHORT_TABLE:
        segment = jnp.searchsorted(x[1:-1], at, side="right")
        return y[segment] + slope[segment] * (at - x[segment])
    value = y[0] + slope[0] * (at - x[0])
    for k in range(1, len(x) - 1):
        value = jnp.where(at >= x[k], y[k] + slope[k] * (at - x[k]), value)
    return value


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
