"""The settings of an optimiser that may be tuned, as a unit cube."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, unknown
from jaxres.search.algorithm import Algorithm

# A setting with no upper limit is tried up to this many times as far from its least as it is.
_REACH = 4
# The share left out at each end of a range, where a setting often switches part of a method off.
_MARGIN = 0.01
_DIGITS = 3

Range = tuple[float, float]


@dataclass(frozen=True)
class Space:
    usual: Algorithm
    ranges: dict[str, Range]

    @classmethod
    def of(cls, usual: Algorithm, given: Mapping[str, Any]) -> "Space":
        """A setting that the user has chosen is held, unless it is `given` a range."""
        ranges, declared = {}, _declared(usual)
        for name in given.keys() - declared.keys():
            raise unknown(f"{usual.name} setting that can be tuned:", name, declared)
        for name, (low, high) in declared.items():
            if name in given:
                ranges[name] = _checked(usual, name, given[name])
            elif name not in usual._origin.chosen and low < high:
                ranges[name] = _bounded(low, high, getattr(usual, name))
        return cls(usual, ranges)

    @property
    def origin(self) -> Floats:
        """Where the usual settings lie."""
        low, high = np.transpose(list(self.ranges.values()))
        usual = np.array([getattr(self.usual, name) for name in self.ranges])
        return np.asarray(np.clip((usual - low) / (high - low), 0, 1))

    def at(self, point: Floats) -> Algorithm | None:
        """None if the optimiser refuses these settings together."""
        changes = {}
        for share, (name, (low, high)) in zip(point, self.ranges.items(), strict=True):
            value = low + (high - low) * (_MARGIN + (1 - 2 * _MARGIN) * share)
            short = float(f"{value:.{_DIGITS}g}")
            changes[name] = short if low < short < high else float(value)
        try:
            return self.usual.replace(**changes)
        except ValueError:
            return None


def _declared(algorithm: Algorithm) -> dict[str, Range]:
    fields = [field for field in dataclasses.fields(algorithm) if "range" in field.metadata]
    return {x.name: x.metadata["range"] for x in fields if np.isscalar(getattr(algorithm, x.name))}


def _bounded(low: float, high: float, usual: float) -> Range:
    if not np.isfinite(low):
        low = usual - _REACH * (abs(usual) or 1)
    if not np.isfinite(high):
        high = low + (_REACH * (usual - low) or 1)
    return float(low), float(high)


def _checked(usual: Algorithm, name: str, given: Any) -> Range:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise InputError(f"the range of {name} must be two numbers, not {given!r}") from None
    least, most = _declared(usual)[name]
    if not (least <= low < high <= most and np.isfinite([low, high]).all()):
        raise InputError(
            f"the range of {usual.name}.{name} must rise, within {least:g} to {most:g}, "
            f"and {low:g} to {high:g} does not"
        )
    return low, high
