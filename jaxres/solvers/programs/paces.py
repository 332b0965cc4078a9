"""The limits that tie periods together, as linear rows: ramps, licences and a lake's fall."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Mask, present
from jaxres.model import limits, pacing
from jaxres.model.affine import Affine
from jaxres.model.network.system import System
from jaxres.model.select import is_limit
from jaxres.pytree import take
from jaxres.solvers.programs.hulls import sampled
from jaxres.solvers.programs.water import Water


class Room(NamedTuple):
    """What a schedule has to spare of one limit, [place, period]. It may not be negative."""

    limit: int
    volume: Affine
    where: Mask


def rooms(water: Water, system: System, fall: Affine | None = None) -> Iterator[Room]:
    """`fall` stands for the curve of the steepest. Without it, each lake has its curve's most."""
    if system.ramp is not None:
        yield from _of_ramps(water, system)
    for licence, used in zip(system.licences or (), _used(system), strict=True):
        renews = np.asarray(licence.renews) > 0
        ends = np.c_[
            renews[:, 1:], np.ones(len(renews), bool)
        ]  # a term's row is at its last period
        last = np.flatnonzero(ends)
        totals = water.release.moved(
            last[np.cumsum(ends) - ends.ravel()].reshape(ends.shape), ends.shape
        )
        left = licence.most - used[:, None] * (np.cumsum(renews, 1) == 0)
        yield Room(limits.LICENCE, -totals + left, ends & is_limit(np.asarray(licence.most)))
    if (curve := system.steepest_fall) is not None:
        tops = np.max(system.storage_max, 1)
        most = np.array(
            [[sampled(take(curve, n), 0, top).extremes[1]] for n, top in enumerate(tops)]
        )
        rise = water.storage - water.start
        yield Room(limits.FALL, rise + (most if fall is None else fall), is_limit(most))


def _used(system: System) -> list[np.ndarray]:
    return [] if system.memory is None else list(map(np.asarray, system.memory.used))


def _of_ramps(water: Water, system: System) -> Iterator[Room]:
    ramp, before = present(system.ramp), np.asarray(present(system.memory).release)
    is_known = pacing.is_known(before)
    change = water.release - water.release.before(before * is_known) * ramp.steady
    is_tied = is_known[:, None] | (np.arange(system.shape[1]) > 0)
    yield Room(limits.RAMP_UP, -change + ramp.up, is_tied & is_limit(ramp.up))
    yield Room(limits.RAMP_DOWN, change + ramp.down, is_tied & is_limit(ramp.down))
