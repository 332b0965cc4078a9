"""A reach's travel time, over a whole record at once."""

import jax.numpy as jnp

from jaxres.arrays import Numbers, OverTime
from jaxres.model.sweeps import Index


def widen(series: Numbers, like: OverTime) -> Numbers:
    """With an axis of length 1 for each axis of candidates."""
    return series.reshape(series.shape + (1,) * (like.ndim - 1))


def delayed(outflow: OverTime, delay: Index) -> OverTime:
    """What arrives in each period. What is on its way after the last one is lost."""
    if isinstance(delay, int) and delay == 0:
        return outflow
    arrived = widen(jnp.arange(len(outflow)) >= delay, outflow)
    return jnp.where(arrived, jnp.roll(outflow, delay, axis=0), 0)


def earlier(arrival: Numbers, delay: Index, too_late: float) -> Numbers:
    """The same read backward: by the period in which the water leaves."""
    if isinstance(delay, int) and delay == 0:
        return arrival
    periods, arrival = len(arrival), jnp.asarray(arrival)
    is_in_time = widen(jnp.arange(periods) + delay < periods, arrival)
    return jnp.where(is_in_time, jnp.roll(arrival, -delay, axis=0), too_late)
