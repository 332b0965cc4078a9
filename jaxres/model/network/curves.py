"""Area, level, tailwater and outlet curves."""

import typing
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats, Indices, Mask, Number, Numbers, Table, present
from jaxres.model.network.segments import Guide, Index, entry, pick
from jaxres.model.select import at_least, within
from jaxres.pytree import Pytree, take

_NEWTON_STEPS = 3
# Slopes are kept from 0, where a lake would lose more by holding more.
_LEAST_SLOPE = 0.1


class Curve(Pytree):
    """A polynomial in ascending powers plus a table of straight segments; either may be absent.

    In a `System` every leaf has a row per reservoir. A table's end segments run on beyond it.
    """

    polynomial: Table | None = None
    x: Table | None = None
    y: Table | None = None

    def __call__(self, at: Number) -> Array:
        """One reservoir's curve at any array of points."""
        value = typing.cast(Array, 0 * at)
        if self.polynomial is not None:
            value = value + self.polynomial[-1]
            for power in reversed(range(self.polynomial.shape[0] - 1)):
                value = value * at + self.polynomial[power]
        if self.x is None:
            return value
        return value + self._along(at, lambda x, y: x, lambda x, y, slope: (y, slope))

    def on_host(self, at: Floats) -> Floats:
        """The same in NumPy: it compiles nothing, and keeps float64 whatever JAX's precision."""
        value = np.polyval(np.flip([0.0] if self.polynomial is None else self.polynomial), at)
        if self.x is None:
            return np.asarray(value)
        x, y = np.asarray(self.x), np.asarray(self.y)
        k = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
        return np.asarray(value + y[k] + (at - x[k]) * (y[k + 1] - y[k]) / (x[k + 1] - x[k]))

    def solve(self, target: Array, factor: Number, most: Number) -> Array:
        """The s from 0 to `most` nearest to solving s + factor · curve(s) = target.

        Tables and straight lines are solved outright, and higher powers by Newton's method.
        """
        powers = 0 if self.polynomial is None else len(self.polynomial)
        constant, rate = (present(self.polynomial)[k] if k < powers else 0.0 for k in range(2))

        def rise(slope: Number) -> Array:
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

    def _along(
        self, at: Number, start: Callable[..., Array], line: Callable[..., tuple[Array, Array]]
    ) -> Array:
        """A function with a straight piece for each of the table's segments.

        The piece begins at `start(x, y)`, with the value and the slope `line(x, y, slope)`.
        """
        x, y, slopes = present(self.x), present(self.y), self._slopes()

        def start_of(k: Index) -> Array:
            return start(entry(x, k), entry(y, k))

        def piece(k: Index) -> Array:
            value, slope = line(entry(x, k), entry(y, k), entry(slopes, k))
            return jnp.asarray(value + slope * (at - start_of(k)))

        return pick(at, start_of, piece, *self._segments_near(at))

    def _slopes(self) -> Numbers:
        return jnp.diff(present(self.y)) / jnp.diff(present(self.x))

    def _segments_near(self, at: Number) -> tuple[Index, int]:
        """The first of the segments that may hold `at`, and how many they are."""
        return 0, len(present(self.x)) - 1

    def unguided(self) -> "Curve":
        return self

    @property
    def degree(self) -> int | None:
        """The degree that the shapes allow; None for a table with corners."""
        if self.x is not None and self.x.shape[-1] > 2:
            return None
        powers = 0 if self.polynomial is None else int(self.polynomial.shape[-1]) - 1
        return max(powers, 0 if self.x is None else 1)

    def is_within(self, degree: int) -> bool:
        """Whether no row has corners or a higher degree. It needs concrete values."""
        if self.polynomial is not None and np.any(self.polynomial[..., degree + 1 :]):
            return False
        return self.y is None or not np.any(self.y) or (degree > 0 and self.y.shape[-1] == 2)

    def is_given(self, default: float) -> Mask:
        """The rows that are not the constant which stands for no curve."""
        if self.polynomial is None:
            return np.asarray(np.any(present(self.y), 1))
        differs = np.asarray(self.polynomial[:, 0] != default) | np.any(self.polynomial[:, 1:], 1)
        return np.asarray(differs if self.y is None else differs | np.any(self.y, 1))

    def of_places(self, places: Indices) -> "Curve":
        return take(self, places)


class ReadyCurve(Curve):
    """A table with its slopes and, if it is long, a guide for the range in which it is read."""

    slopes: Table
    guide: Guide | None = None

    def _slopes(self) -> Numbers:
        return self.slopes

    def _segments_near(self, at: Number) -> tuple[Index, int]:
        if self.guide is None:
            return super()._segments_near(at)
        return self.guide.first_segment(at), self.guide.count

    def unguided(self) -> Curve:
        return self.replace(guide=None)


def newton(
    miss: Callable[[Array], Array], found: Array, low: Number, high: Number, least_slope: float
) -> Array:
    """The root of a rising function between `low` and `high`, from a guess that is close."""
    for _ in range(_NEWTON_STEPS):
        # At a root, one step has the implicit derivative; earlier steps need none.
        found = jax.lax.stop_gradient(found)
        value, slope = jax.jvp(miss, [found], [jnp.ones_like(found)])
        # Written so that NaN, which a user's root has for its slope at 0, counts as the least.
        slope = jax.lax.stop_gradient(jnp.where(slope >= least_slope, slope, least_slope))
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
        if row.x is not None and row.y is not None:
            beyond = np.arange(1, points - len(row.x) + 1)
            x[n] = np.r_[row.x, row.x[-1] + beyond * (row.x[-1] - row.x[-2])]
            y[n] = np.r_[row.y, row.y[-1] + beyond * (row.y[-1] - row.y[-2])]
    return Curve(
        polynomial=polynomial if powers else None, x=x if points else None, y=y if points else None
    )
