"""Visit dams from upstream down, passing each one's outflow to the next."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.model.system import System
from jaxres.pytree import take

# Written out one by one, dams run about a third faster; scanned, they compile in constant time.
# Writing out pays only for a batch of candidates, and dams without curves.
_UNROLLED_DAMS, _ALWAYS_UNROLLED = 10, 2

Visit = Callable[[System, Array, Any], tuple[Array, Any]]


def route(system: System, visit: Visit, controls: Any, shape: tuple[int, ...]) -> Any:
    """Stack, by reservoir, the results of `visit(dam, inflow, control) -> (outflow, result)`.

    An outflow has `shape`, which starts with the period. A dam that nothing feeds gets its
    inflow without the other axes, so what depends on that alone is computed once for a batch.
    """
    curved = any(curve is not None for curve in (system.area, system.level, system.outlet_max))
    if len(system.downstream) > (_ALWAYS_UNROLLED if curved or len(shape) == 1 else _UNROLLED_DAMS):
        return _scanned(system, visit, controls, shape)
    arrivals: dict[int, Array] = {}
    results = {}
    for n in system.order:
        dam = take(system, n)
        inflow = dam.supplied
        if n in arrivals:
            inflow = _widen(inflow, shape) + arrivals[n]
        outflow, results[n] = visit(dam, inflow, take(controls, n))
        if (below := system.downstream[n]) >= 0:
            outflow = _delayed(outflow, system.delay[n]) if system.delay[n] else outflow
            arrivals[below] = arrivals[below] + outflow if below in arrivals else outflow
    return jax.tree.map(lambda *rows: jnp.stack(rows), *(results[n] for n in sorted(results)))


def _scanned(system: System, visit: Visit, controls: Any, shape: tuple[int, ...]) -> Any:
    fed = [n for n in system.order if n in system.downstream]
    heads = [n for n in system.order if n not in fed]
    # Arrivals are kept for fed dams only; the last row is the sea.
    row = {n: k for k, n in enumerate(fed)}
    rows = jnp.array([row.get(n, len(fed)) for n in range(len(system.downstream))])
    below = jnp.array([row.get(n, len(fed)) for n in system.downstream])

    def step(arrivals: Array, n: Array, is_fed: bool) -> tuple[Array, Any]:
        dam = take(system, n)
        inflow = _widen(dam.supplied, shape) + arrivals[rows[n]] if is_fed else dam.supplied
        outflow, result = visit(dam, inflow, take(controls, n))
        if any(system.delay):
            outflow = _delayed(outflow, jnp.array(system.delay)[n])
        return arrivals.at[below[n]].set(arrivals[below[n]] + outflow), result

    arrivals = jnp.zeros((len(fed) + 1, *shape), system.inflow.dtype)
    arrivals, results = lax.scan(lambda a, n: step(a, n, False), arrivals, jnp.array(heads))
    if fed:
        rest = lax.scan(lambda a, n: step(a, n, True), arrivals, jnp.array(fed))[1]
        results = jax.tree.map(lambda *parts: jnp.concatenate(parts), results, rest)
    return take(results, np.argsort(heads + fed))


def _widen(series: Array, shape: tuple[int, ...]) -> Array:
    return series.reshape(series.shape + (1,) * (len(shape) - 1))


def _delayed(outflow: Array, delay: int | Array) -> Array:
    arrived = _widen(jnp.arange(len(outflow)) >= delay, outflow.shape)
    return jnp.where(arrived, jnp.roll(outflow, delay, axis=0), 0)
