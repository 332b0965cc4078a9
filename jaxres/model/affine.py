"""Arrays of linear expressions in a program's variables, so that its rows read like the physics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jaxres.arrays import Floats, Indices, Mask, Number

ABSENT = -1  # in an array of variables' numbers, or of entries
_SIDES: tuple[Literal["left"], Literal["right"]] = ("left", "right")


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

    @classmethod
    def fixed(cls, values: Floats) -> "Affine":
        return cls.of(np.full(values.shape, ABSENT)) + values

    @classmethod
    def joined(cls, parts: Sequence["Affine"]) -> "Affine":
        """One after another, along the first axis."""
        offsets = np.cumsum([0, *(part.constant.size for part in parts)])
        return cls(
            np.concatenate([part.constant for part in parts]),
            np.concatenate([part.entry + offsets[k] for k, part in enumerate(parts)]),
            np.concatenate([part.variable for part in parts]),
            np.concatenate([part.coefficient for part in parts]),
        )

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

    def taken(self, sources: Indices) -> "Affine":
        """An array in the shape of `sources`, each entry the one that it names, or 0 if ABSENT."""
        order, wanted = np.argsort(self.entry, kind="stable"), sources.ravel()
        first, last = (np.searchsorted(self.entry[order], wanted, side) for side in _SIDES)
        entry = np.repeat(np.arange(len(wanted)), last - first)
        parts = order[np.arange(len(entry)) + (last - np.cumsum(last - first))[entry]]
        constant = np.where(sources == ABSENT, 0, self.constant.ravel()[sources])
        return Affine(constant, entry, self.variable[parts], self.coefficient[parts])

    def of_places(self, places: Indices) -> "Affine":
        return self.taken(np.arange(self.constant.size).reshape(self.shape)[places])

    def before(self, first: Number) -> "Affine":
        """Each period has the entry of the one before it, and the first has `first`, by place."""
        periods = np.arange(self.shape[1])
        earlier = np.arange(self.constant.size).reshape(self.shape) - 1
        shifted = self.taken(np.where(periods > 0, earlier, ABSENT))
        initial: Floats = np.reshape(first, (-1, 1)) * (periods == 0)
        return shifted + initial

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
    """weight · (base^exponent + plus) by entry. Each entry of the base is one variable, or 0."""

    base: Affine
    exponent: float
    weight: Number = 1.0
    plus: Affine | None = None

    def __mul__(self, factor: Number | Mask) -> "Powers":
        return replace(self, weight=np.asarray(self.weight * factor))
