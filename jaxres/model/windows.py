"""Release windows: the releases after which all of a dam's later limits can still be met.

A period's window is the least and the most water that it may keep, as `physics.needed_for` counts
it. The two edges lie along one axis, so that each step of the work serves both.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.model import outlets, physics
from jaxres.model.select import within
from jaxres.model.system import System
from jaxres.platforms import Platform

_LEAST, _MOST = 0, 1


class Limits(NamedTuple):
    """A dam's limits by storage, the minimum's and then the maximum's; None where it has none."""

    pieces: tuple[outlets.Outlet | None, ...]
    starts: tuple[Array | None, ...]  # [period, piece]


def tabulate_limits(dam: System) -> Limits:
    """The part of a dam's windows that does not depend on its inflow."""
    tables = [
        (None, None) if curve is None else outlets.tabulate(dam, curve, is_maximum=edge == _MOST)
        for edge, curve in enumerate((dam.outlet_min, dam.outlet_max))
    ]
    return Limits(*zip(*tables, strict=True))


def storage_windows(dam: System, limits: Limits, inflow: Array, platform: Platform) -> Array:
    """The windows [period, edge, ...] under inflows [period, ...], by a backward scan."""
    is_most = (jnp.arange(2) == _MOST).reshape(2, *[1] * (inflow.ndim - 1))

    def step(later: Array, inputs: Any) -> tuple[Array, Array]:
        series, arriving, starts = inputs
        now, today = dam.replace(**series), limits._replace(starts=starts)
        end = within(later, now.storage_min, now.storage_max)
        kept = physics.needed_for(now, end)
        least, most = (_release(now, today, edge, kept[edge] - arriving) for edge in range(2))
        start = physics.start_for(now, kept - (arriving - jnp.where(is_most, most, least)))
        if now.spills is None:
            return start, kept
        # Where nothing later needs the dam below its brim, the spillway takes any surplus.
        overflows = is_most & (now.spills > 0) & (end >= now.storage_max)
        return jnp.where(overflows, jnp.inf, start), jnp.where(overflows, jnp.inf, kept)

    final = jnp.where(is_most, dam.final_max, dam.final_min) + jnp.zeros_like(inflow[:1])
    found: Array = platform.scan(step, final, (dam.series, inflow, limits.starts), reverse=True)[1]
    return found


def _release(dam: System, limits: Limits, edge: int, target: Array) -> Any:
    """The least or most release, from the start storage at which it leaves just `target`."""
    curve = (dam.outlet_min, dam.outlet_max)[edge]
    pieces, starts = limits.pieces[edge], limits.starts[edge]
    if curve is None or pieces is None or starts is None:
        return (dam.release_min, dam.release_max)[edge]
    return physics.release_limits(dam, outlets.safe_start(dam, curve, pieces, starts, target))[edge]


def release_window(
    dam: System, storage: Array, inflow: Array, window: Array
) -> tuple[Array, Array]:
    """The least and most release that end the period in its window, or nearest to it."""
    least, most = physics.release_limits(dam, storage)
    water = physics.left_of(dam, storage) + inflow
    return within(water - window[_MOST], least, most), within(water - window[_LEAST], least, most)
