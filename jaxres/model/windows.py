"""Release windows: the releases after which all of a dam's later limits can still be met."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres.model import physics
from jaxres.model.select import within
from jaxres.model.system import System

_OUTLET_ITERATIONS = 16


def storage_windows(dam: System, inflow: Array) -> tuple[Array, Array]:
    """The lowest and highest end storage of each period, by a backward scan."""

    def step(later: tuple[Array, Array], inputs: Any) -> tuple[Any, Any]:
        series, arriving = inputs
        now = dam.replace(**series)
        low, high = (within(edge, now.storage_min, now.storage_max) for edge in later)
        return _earlier(now, low, high, arriving), (low, high)

    zero = jnp.zeros_like(inflow[0])
    final = (zero + dam.final_min, zero + dam.final_max)
    body = jax.checkpoint(step, prevent_cse=False)
    low, high = lax.scan(body, final, (dam.series, inflow), reverse=True)[1]
    return low, high


def _earlier(dam: System, low: Array, high: Array, inflow: Array) -> tuple[Array, Array]:
    def lowest(storage: Array) -> Array:
        return physics.start_for(dam, low, inflow - physics.release_limits(dam, storage)[0])

    def highest(storage: Array) -> Array:
        return physics.start_for(dam, high, inflow - physics.release_limits(dam, storage)[1])

    # A limit that depends on storage makes each edge a fixed point. Approached from its strict
    # side every iterate is safe, so stopping early narrows the window and never breaks a limit.
    first, last = lowest(dam.capacity), highest(jnp.zeros_like(dam.capacity))
    if dam.outlet_min is not None:
        first = lax.fori_loop(0, _OUTLET_ITERATIONS, lambda _, edge: lowest(edge), first)
    if dam.outlet_max is not None:
        last = lax.fori_loop(0, _OUTLET_ITERATIONS, lambda _, edge: highest(edge), last)
    if dam.spills is not None:
        last = jnp.where(_overflows(dam, high), jnp.inf, last)
    return first, last


def _overflows(dam: System, high: Array) -> Array:
    """Where nothing later needs the dam below its brim, the spillway takes any surplus."""
    return jnp.logical_and(dam.spills > 0, high >= dam.storage_max)


def release_window(
    dam: System, storage: Array, inflow: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """The least and most release that end the period in [low, high], or nearest to it."""
    least, most = physics.release_limits(dam, storage)

    def release_to(end: Array) -> Array:
        room = storage + inflow - end
        return room - physics.loss(dam, storage, end) if dam.has_losses else room

    forced = release_to(high)
    if dam.spills is not None:
        forced = jnp.where(_overflows(dam, high), least, forced)
    return within(forced, least, most), within(release_to(low), least, most)
