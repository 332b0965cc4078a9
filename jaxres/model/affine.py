"""Arrays of linear expressions in a program's variables, so that its rows read like the physics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxres.arrays import Floats, Indices, Mask, Number

ABSENT = -1  # in an array of variables' numbers, or of entries


@dataclass(frozen=True)
class Affine:
    """Entry e of the flattened array is its constant, plus coefficient · variable wherever e is."""

    constant: Floats  # which sets the shape
    entry: Indices
    variable: Indices
    coefficient: Floats

    __array_ufunc__ = None  # so that NumPy leaves `array * self` to the methods below

    @classmethod
    def of(cls, variables: Indices) -> "Affine":
        """One variable in each entry, or 0 where it is ABSENT."""
        entry = np.flatnonzero(variables != ABSENT)
        return cls(np.zeros(variables.shape), entry, variables.ravel()[entry], np.ones(len(entry)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __add__(self, other: "Affine | Number") -> "Affine":
        if not isinstance(other, Affine):
            return replace(self, constant=self.constant + np.asarray(other))
        return Affine(
            self.constant + other.constant,
            np.concatenate([self.entry, other.entry]),
            np.concatenate([self.variable, other.variable]),
            np.concatenate([self.coefficient, other.coefficient]),
        )

    def __radd__(self, other: Number) -> "Affine":
        return self + other

    def __mul__(self, factor: Number | Mask) -> "Affine":
        factor = np.broadcast_to(np.asarray(factor, float), self.shape)
        coefficient = self.coefficient * factor.ravel()[self.entry]
        used = coefficient != 0
        return Affine(
            self.constant * factor, self.entry[used], self.variable[used], coefficient[used]
        )

    def __neg__(self) -> "Affine":
        return self * -1

    def __sub__(self, other: "Affine | Number") -> "Affine":
        return self + -other

    def __rsub__(self, other: Number) -> "Affine":
        return -self + other

    def __truediv__(self, divisor: Number) -> "Affine":
        return self.__mul__(1 / np.asarray(divisor))

    def moved(self, targets: Indices, shape: Sequence[int]) -> "Affine":
        """An array of `shape`, with each entry added to the one that `targets` names for it."""
        targets = np.broadcast_to(targets, self.shape).ravel()
        goes = targets != ABSENT
        constant = np.bincount(targets[goes], self.constant.ravel()[goes], int(np.prod(shape)))
        kept = goes[self.entry]
        return Affine(
            constant.astype(float).reshape(shape),
            targets[self.entry[kept]],
            self.variable[kept],
            self.coefficient[kept],
        )

    def sum_over_places(self) -> "Affine":
        return self.moved(np.arange(self.shape[1]), self.shape[1:])

    def sum(self) -> "Affine":
        return self.moved(np.zeros((), int), (1,))

    def at(self, values: Floats) -> Floats:
        """What it comes to, from a value for every variable."""
        parts = np.bincount(
            self.entry, self.coefficient * values[self.variable], self.constant.size
        )
        return self.constant + parts.reshape(self.shape)


@dataclass(frozen=True)
class Powers:
    """weight · base^exponent, entry by entry. Each entry of the base is one variable, or 0."""

    base: Affine
    exponent: float
    weight: Number = 1.0

    def __mul__(self, factor: Number | Mask) -> "Powers":
        return replace(self, weight=np.asarray(self.weight * factor))
