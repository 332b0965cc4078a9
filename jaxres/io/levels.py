"""Levels given in place of storages, turned into storages by a lake's level curve."""

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.errors import InputError
from jaxres.model.network.curves import Curve

_ROUNDING = 1e-6  # m, for a table's end written in another unit
_CHORDS = 64  # that stand for a polynomial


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
