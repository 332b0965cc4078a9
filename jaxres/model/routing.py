"""A reach's travel time. A whole delay, a fraction and Muskingum's method are each a response."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.arrays import Floats, Numbers, OverTime
from jaxres.errors import InputError
from jaxres.model.network.river import Reach
from jaxres.model.sweeps import Index, Visit, may

_UNROLLED = 40  # shares of a response, in each pass over a record
_TAIL = 1e-10  # when only this share is still to come, it all comes at once
LONGEST_RESPONSE = 5000  # periods


def of_delay(periods: float) -> Floats:
    """The shares that arrive after 0, 1, 2... periods: a fraction is split between two."""
    whole = math.floor(round(periods, 9))
    late = round(periods - whole, 12)
    return np.append(np.zeros(whole), [1 - late, late] if late > 1e-9 else 1.0)


def of_muskingum(k: float, x: float) -> Floats:
    """The same for a reach that stores k × (x × inflow + (1 − x) × outflow). k is in periods."""
    for is_broken, fault, cure in (
        (
            2 * k * x > 1 + 1e-9,
            f"2 × k × x is {2 * k * x:.4g} periods, which is above 1",
            "Lower x",
        ),
        (
            2 * k * (1 - x) < 1 - 1e-9,
            f"2 × k × (1 − x) is {2 * k * (1 - x):.4g} periods, which is below 1",
            "Give k as a delay, or shorten the step",
        ),
    ):
        if is_broken:
            raise InputError(f"these give negative flows, as {fault}. {cure}")
    divisor = 2 * k * (1 - x) + 1
    at_once, lingering = max(1 - 2 * k * x, 0) / divisor, max(divisor - 2, 0) / divisor
    count = math.ceil(math.log(_TAIL) / math.log(lingering)) if lingering > _TAIL else 1
    if count > LONGEST_RESPONSE:
        raise InputError(f"a k of {k:.4g} periods is too long; give most of it as a delay")
    to_come = np.r_[1, (1 - at_once) * lingering ** np.arange(count), 0]
    return np.asarray(-np.diff(to_come))


def widen(series: Numbers, like: OverTime) -> Numbers:
    """With an axis of length 1 for each axis of candidates that it lacks."""
    return series.reshape(series.shape + (1,) * (like.ndim - series.ndim))


def routed(entering: OverTime, reach: Visit[Reach]) -> OverTime:
    """What arrives in each period. What is on its way after the last one is left out."""
    if may(reach.holds(lambda one: one.is_spread)):
        periods = len(entering)
        entering = _spread(entering, reach.weights(lambda one: one.response[:periods], entering))
    return _delayed(entering, reach.number(lambda one: one.delay))


def _spread(flow: OverTime, response: Array) -> OverTime:
    count = len(response)
    padded = jnp.concatenate([jnp.zeros_like(flow, shape=(count, *flow.shape[1:])), flow])

    def with_share(lag: Array, arrived: OverTime) -> OverTime:
        return arrived + response[lag] * lax.dynamic_slice_in_dim(padded, count - lag, len(flow))

    found: OverTime = lax.fori_loop(0, count, with_share, jnp.zeros_like(flow), unroll=_UNROLLED)
    return found


def _delayed(flow: OverTime, delay: Index) -> OverTime:
    if isinstance(delay, int) and delay == 0:
        return flow
    arrived = widen(jnp.arange(len(flow)) >= delay, flow)
    return jnp.where(arrived, jnp.roll(flow, delay, axis=0), 0)


def earlier(arrival: Numbers, delay: Index, too_late: float) -> Numbers:
    """A whole delay read backward: by the period in which the water leaves."""
    if isinstance(delay, int) and delay == 0:
        return arrival
    periods, arrival = len(arrival), jnp.asarray(arrival)
    is_in_time = widen(jnp.arange(periods) + delay < periods, arrival)
    return jnp.where(is_in_time, jnp.roll(arrival, -delay, axis=0), too_late)


def arriving_now(queue: Array, reach: Visit[Reach]) -> Array:
    """From what entered a reach in each of the periods before this one, the latest last."""
    if not may(reach.holds(lambda one: one.is_spread)):
        return queue[len(queue) - reach.number(lambda one: one.delay)]
    shares = reach.weights(lambda one: one.shares[1:], queue)
    return (widen(shares, queue) * queue[::-1][: len(shares)]).sum(0)


def arriving_at_once(entering: Array, reach: Visit[Reach]) -> Array:
    """For a reach without a delay."""
    if not may(reach.holds(lambda one: one.is_spread)):
        return entering
    return entering * reach.weights(lambda one: one.response[:1], entering)[0]


def yet_to_arrive(queue: Any, reach: Reach) -> Any:
    """`arriving_now`, for this period and each later one."""
    queue = queue[-reach.longest :]
    if not reach.is_spread:
        return queue
    lags = np.add.outer(np.arange(reach.longest), np.arange(reach.longest, 0, -1))
    shares = np.pad(reach.shares, (0, reach.longest))[lags].astype(queue.dtype)
    return (shares * queue).sum(1)


def on_its_way(shares: Any, periods: int) -> Floats:
    """The share of a flow that has not arrived by the end of its own period, and each after it."""
    later = np.cumsum(shares[:0:-1])[::-1]
    return np.asarray(np.pad(later, (0, periods))[:periods], float)
