"""Levels given in place of storages, turned into storages by a lake's level curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.errors import InputError
from jaxres.io.series import with_unit
from jaxres.model.network.curves import Curve
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import has_level
from jaxres.pytree import take
from jaxres.tables.units import parse_unit

ABOVE_THE_TOP = 1.2  # of a lake's capacity, which a flood may take it to
_ROUNDING = 1e-6  # m, for a table's end written in another unit
_CHORDS = 64  # that stand for a polynomial


def in_metres(given: Any, unit: str | None = None) -> Floats:
    """One level, as an array of one."""
    value, own = with_unit(given)
    return np.array([value * parse_unit(own or unit or "m", "length", rate=False).size])


def as_level(given: Any) -> tuple[Any, str | None] | None:
    """The level and the unit of { level = ... }, which stands for a storage."""
    if not isinstance(given, Mapping) or "level" not in given:
        return None
    if stray := set(given) - {"level", "unit"}:
        raise InputError(f"beside level there may be a unit, but no {min(stray)}")
    return given["level"], given.get("unit")


def storage_at(level: Curve | None, metres: Floats) -> Floats:
    if level is None or level.degree == 0:
        raise InputError("a level needs the reservoir's level as a curve of its storage")
    if level.x is None:
        wanted, which = np.unique(metres, return_inverse=True)
        return np.array([_root(np.asarray(level.polynomial), one) for one in wanted])[which]
    x, y = np.asarray(level.x), np.asarray(level.y)
    for outside in metres[(metres < y[0] - _ROUNDING) | (metres > y[-1] + _ROUNDING)][:1]:
        raise InputError(
            f"the level {outside:.6g} m is outside the level curve, which runs from "
            f"{y[0]:.6g} to {y[-1]:.6g} m. A level without a unit is in metres"
        )
    return np.asarray(np.interp(metres, y, x))


def storage_in(level: Curve | None, metres: Floats, top: float) -> Floats:
    """From a system's own curve, which may be padded, for a lake that holds up to `top`."""
    if level is None:
        return storage_at(level, metres)
    corners = np.zeros(0) if level.x is None else np.clip(level.x, 0, top)
    storages = np.unique(np.r_[corners, np.linspace(0, top, 1 + 64 * _CHORDS)])
    return storage_at(Curve(x=storages, y=level.on_host(storages)), metres)


def storage_of(system: System, lake: int, metres: Floats) -> Floats:
    """From levels that were measured."""
    curve = take(system.surface, lake) if has_level(system)[lake] else None
    return storage_in(curve, metres, ABOVE_THE_TOP * float(np.max(system.storage_max[lake])))


def _root(polynomial: Floats, metres: float) -> float:
    """The least storage at which the level rises through `metres`."""
    if abs(polynomial[0] - metres) <= _ROUNDING:
        return 0.0
    missed = np.polynomial.Polynomial(polynomial) - metres
    roots = missed.trim().roots()
    real = roots[np.isreal(roots)].real
    rising = real[(real >= 0) & (missed.deriv()(real) > 0)]
    if not len(rising):
        raise InputError(f"the level curve never rises through {metres:.6g} m")
    return float(rising.min())


def check_overlap(table: Curve, low: float, high: float) -> None:
    """A table by level that is flat wherever the lake can be was probably written in feet."""
    changes = np.flatnonzero(np.diff(present(table.y)))
    if len(changes):
        first, last = present(table.x)[changes[0]], present(table.x)[changes[-1] + 1]
        if first > high or last < low:
            raise InputError(
                f"the table runs from {first:.6g} to {last:.6g} m, and the lake from {low:.6g} to "
                f"{high:.6g} m. Without level_unit, levels are in metres"
            )


def by_storage(curve: Curve, level: Curve, top: float) -> Curve:
    """A curve of level, as a table by storage from an empty lake to `top`."""
    storages = np.linspace(0, top, _CHORDS + 1) if level.x is None else np.r_[0, level.x, top]
    lowest, highest = level.on_host(np.array([0, top]))
    corners = np.asarray(curve.x)
    corners = corners[(corners > lowest) & (corners < highest)]
    if level.y is not None:
        corners = corners[(corners > level.y[0]) & (corners < level.y[-1])]
    storages = np.unique(np.clip(np.r_[storages, storage_at(level, corners)], 0, top))
    storages = storages[np.r_[True, np.diff(storages) > 1e-12 * top]]
    return Curve(x=storages, y=curve.on_host(level.on_host(storages)))


def fall_by(level: Curve | None, metres: float, top: float) -> Curve:
    """The volume that a lake loses as its level falls by `metres`, by the storage that it has."""
    if level is None or level.degree == 0:
        raise InputError("a level needs the reservoir's level as a curve of its storage")
    points = np.linspace(0, top, 1 + 8 * _CHORDS) if level.x is None else np.r_[0, level.x, top]
    x = np.unique(np.clip(points, 0, top))
    y = level.on_host(x)
    if (np.diff(y) <= 0).any():
        raise InputError(
            f"the level must rise with storage, and does not after {x[np.argmin(np.diff(y))]:g}"
        )
    # Below the lake's bed the curve runs on, so that the fall has no corner there.
    below = np.r_[x[0] - metres * (x[1] - x[0]) / (y[1] - y[0]), x], np.r_[y[0] - metres, y]
    storages = np.unique(np.r_[x, np.interp(y + metres, y, x)] if level.x is not None else x)
    storages = storages[np.r_[True, np.diff(storages) > 1e-9 * top]]
    falls = storages - np.interp(np.interp(storages, x, y) - metres, below[1], below[0])
    is_even = np.ptp(falls) <= 1e-9 * top
    return Curve(polynomial=falls[-1:]) if is_even else Curve(x=storages, y=falls)
