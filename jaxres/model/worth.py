"""What a unit of water is worth to an objective, from the objective's own slopes."""

from contextlib import nullcontext
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats
from jaxres.model import power
from jaxres.model.network.river import SEA, River
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.pytree import is_traced, numpy_for

_TRICKLE = 1e-9  # of the largest volume
_MISS = 10  # a missed unit costs this many times the most that a unit can gain


class Posed(Protocol):
    """A reservoir problem."""

    @property
    def system(self) -> System: ...

    @property
    def objective(self) -> Objective: ...


class Worth(NamedTuple):
    gains: Floats  # [term, place, period]: what the first unit from a full lake saves in cost
    yields: Floats  # [place, period]: the MW that it makes
    miss_price: float  # for each unit by which a limit is missed


def worth_of(problem: Posed) -> Worth:
    # Without delays no release counts as left over at the end, which is no reason to make it.
    system = problem.system.unnarrowed().without_delays()
    # A user's own plant may make nothing of a trickle, so the plant's efficiency stands for it.
    system = system.replace(own=None, own_series=None)
    objective = problem.objective
    trickle = _TRICKLE * system.volume_scale
    flood = np.maximum(system.inflow, 0).sum(0).max()
    states = ((system.storage_max, trickle), (system.storage_min, max(flood, trickle)))
    # Traced weights or data must keep to JAX's present precision.
    xp = numpy_for(objective)
    with nullcontext() if is_traced(objective) else platforms.on_host():
        slopes = [jax.tree.map(xp.asarray, _slopes(system, objective, *state)) for state in states]
    # The least of many periods shares its slope among those that tie.
    is_whole = [[[not term.is_separable and term.function is None]] for term in objective.terms]
    by_release, by_storage = (xp.nan_to_num(xp.stack([one[k] for one in slopes])) for k in range(2))
    by_release = xp.where(np.array(is_whole), by_release.sum(-1, keepdims=True), by_release)
    most = xp.abs(by_release).max((0, 3)).sum() + xp.abs(by_storage).sum((1, 3)).max()
    price = xp.where(most > 0, _MISS * most, 1.0)
    return Worth(
        -by_release[0], slopes[0][2] / trickle, price if is_traced(price) else float(price)
    )


@jit_quickly
def _slopes(
    system: System, objective: Objective, storage: Array, flow: Array
) -> tuple[Array, Array, Array]:
    """Of each term's cost by release and by storage, and the power there."""
    places = system.summarised()

    def flows_at(release: Array, storage: Array) -> Flows:
        zero, lakes = jnp.zeros_like(release), places.at_source(storage)
        flows = Flows(release, storage, zero, zero, zero, zero)
        flows = jax.vmap(power.with_power)(places, lakes, flows, lakes)
        if system.pump is None:
            return flows
        tops = storage[np.array(system.downstream)]
        rise = jax.vmap(power.lift)(places, lakes, lakes, tops, tops)
        pumped = jax.vmap(power.with_pumping)(places, flows, rise)
        is_pump = system.pump.per_efficiency[:, None] > 0
        either: Flows = jax.tree.map(lambda a, b: jnp.where(is_pump, a, b), pumped, flows)
        return either

    def costs(release: Array, storage: Array) -> Array:
        signs = np.array([term.sign for term in objective.terms])
        return objective.values(system, flows_at(release, storage)) * objective.weights * signs

    release = jnp.full(system.shape, flow)
    made = flows_at(release, storage).power
    by_release, by_storage = jax.jacrev(costs, (0, 1))(release, storage)
    return by_release, by_storage, jnp.zeros_like(release) if made is None else made


def all_water(system: System) -> Array:
    """A term that passes its limit by some share is charged for missing that share of this."""
    return jnp.sum(system.initial) + jnp.sum(jnp.maximum(system.inflow, 0))


def by_best_route(river: River, gains: Floats, shares: Floats) -> Floats:
    """For each node, the most that a unit gains on its way down. `shares` of it flow on."""
    xp = numpy_for(gains)
    best: list[Any] = [0.0] * (len(river.nodes) + 1)  # the last is the sea's
    for node in reversed(river.order):
        for reach in river.leaving[node]:
            if reach.place not in river.returns:
                own, share = (
                    (gains[reach.place], shares[reach.place]) if reach.carries_release else (0, 1)
                )
                best[node] = xp.maximum(best[node], own + share * best[reach.to])
    found: Floats = xp.array(best[:SEA])
    return found


def water_price(problem: Posed, worth: Worth) -> Floats:
    """The most that a unit in each reservoir can save, there and below."""
    river, gains = problem.system.river, worth.gains.sum(0).max(1).clip(min=0)
    return by_best_route(river, gains, np.ones(len(gains)))[: len(river.reservoirs)]
