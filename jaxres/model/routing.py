"""Visit the dams of a tree from upstream down, passing each one's outflow to the next."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax.platforms import Platform
from jaxres.arrays import Numbers, OverTime
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.pytree import Pytree, stacked, static, take, together

# From a dam's data, what arrives from upstream (None if nothing can) and the dam's control,
# to its outflow and a result.
Visit = Callable[[Any, Array | None, Any], tuple[Array, Any]]


class Group(Pytree):
    """Dams that share their compiled code: one that is written out, or several in a scan."""

    numbers: tuple[int, ...] = static()  # from upstream down
    fed: bool = static()  # by other dams
    scanned: bool = static()
    dams: Any  # any data. If scanned, every leaf has a row for each dam

    def map(self, function: Callable[[Any], Any]) -> "Group":
        """With `function` applied to each dam's data."""
        return self.replace(dams=(jax.vmap(function) if self.scanned else function)(self.dams))


def grouped(system: System, platform: Platform, batched: bool = True) -> tuple[Group, ...]:
    """The system's dams in groups, from upstream down."""
    curved = any(curve is not None for curve in (system.area, system.level, system.outlet_max))
    # Writing dams out pays only for a batch of candidates, and least where they have curves.
    most = platform.written_dams if batched and not curved else platform.written_curved_dams
    fed = {n for n in system.order if system.river.arriving[n]}
    if len(system.order) <= most:
        return tuple(
            Group(numbers=(n,), fed=n in fed, scanned=False, dams=take(system, n))
            for n in system.order
        )
    groups = []
    for is_fed in (False, True):
        if numbers := tuple(n for n in system.order if (n in fed) == is_fed):
            dams = take(system, np.array(numbers))
            groups.append(Group(numbers=numbers, fed=is_fed, scanned=True, dams=dams))
    return tuple(groups)


def route(system: System, groups: Sequence[Group], visit: Visit, controls: Any) -> list[Any]:
    """Each group's results. Controls are [reservoir, period, ...]; an outflow is like one row."""
    if groups[0].scanned:
        return _scanned(system, groups, visit, controls)
    arrivals: dict[int, Array] = {}
    results = []
    for group in groups:
        (n,) = group.numbers
        outflow, result = visit(group.dams, arrivals.get(n), take(controls, n))
        results.append(result)
        if (reach := system.river.reaches[n]).to != SEA:
            outflow = delayed(outflow, reach.delay)
            arrivals[reach.to] = arrivals[reach.to] + outflow if reach.to in arrivals else outflow
    return results


def by_reservoir(groups: Sequence[Group], results: Sequence[Any]) -> Any:
    """The groups' results, with a row for each reservoir in the system's own order."""
    order = np.argsort([n for group in groups for n in group.numbers])
    if groups[0].scanned:
        return take(together(results), order)
    return stacked([results[k] for k in order])


def _scanned(system: System, groups: Sequence[Group], visit: Visit, controls: Any) -> list[Any]:
    # Arrivals are kept for fed dams only; the last row is the sea.
    fed = [n for group in groups if group.fed for n in group.numbers]
    row = {n: k for k, n in enumerate(fed)}
    rows = jnp.array([row.get(n, len(fed)) for n in range(len(system.downstream))])
    reaches = system.river.reaches
    below = jnp.array([row.get(reach.to, len(fed)) for reach in reaches])
    like = jax.tree.leaves(controls)[0]
    arrivals, results = jnp.zeros((len(fed) + 1, *like.shape[1:]), like.dtype), []
    for group in groups:

        def step(arrivals: Array, inputs: Any, is_fed: bool = group.fed) -> tuple[Array, Any]:
            n, dam = inputs
            outflow, result = visit(dam, arrivals[rows[n]] if is_fed else None, take(controls, n))
            if any(system.delay):
                outflow = delayed(outflow, jnp.array([reach.delay for reach in reaches])[n])
            total = arrivals[below[n]] + outflow
            return lax.dynamic_update_index_in_dim(arrivals, total, below[n], 0), result

        arrivals, found = lax.scan(step, arrivals, (jnp.array(group.numbers), group.dams))
        results.append(found)
    return results


def inflow_to(dam: System, arrivals: OverTime | None) -> Numbers:
    """All that reaches a dam. With nothing upstream it is one series, whatever the candidates."""
    return dam.supplied if arrivals is None else widen(dam.supplied, arrivals) + arrivals


def widen(series: Numbers, like: OverTime) -> Numbers:
    """With an axis of length 1 for each axis of candidates."""
    return series.reshape(series.shape + (1,) * (like.ndim - 1))


def delayed(outflow: OverTime, delay: int | Array) -> OverTime:
    """What arrives in each period. What is on its way after the last one is lost."""
    if isinstance(delay, int) and delay == 0:
        return outflow
    arrived = widen(jnp.arange(len(outflow)) >= delay, outflow)
    return jnp.where(arrived, jnp.roll(outflow, delay, axis=0), 0)
