"""Series that follow from a schedule's flows, each [place, period]."""

import jax
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats
from jaxres.model import limits, physics, power, routing
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import has_level, has_plant
from jaxres.model.physics import Flows
from jaxres.model.tailraces import ways_beside
from jaxres.pytree import take

# A solver leaves a squared miss of 1e-8, so a miss under this share of its scale is no miss.
ROUNDING = 1e-4
# An interior-point solver stops about this share short of a limit, such as an empty lake.
_SHORT_OF_LIMIT = 1e-6


def level_at(system: System, place: int, storage: Floats) -> Floats:
    """In m; NaN at a place that has no level."""
    if system.surface is None or not has_level(system)[place]:
        return np.full(np.shape(storage), np.nan)
    in_lake = np.clip(storage, 0, np.max(system.storage_max[place]))
    return np.asarray(take(system.surface, place).on_host(in_lake))


def levels(system: System, flows: Flows) -> Floats:
    """At each period's end."""
    return np.array([level_at(system, n, row) for n, row in enumerate(np.asarray(flows.storage))])


def demands(system: System) -> Floats:
    return np.zeros(system.shape) if system.demand is None else np.asarray(system.demand)


def demanding(system: System) -> list[int]:
    """The places that have a demand."""
    return list(np.flatnonzero(demands(system).any(1)).tolist())


def shortages(system: System, flows: Flows) -> Floats:
    demand = demands(system)
    missed = demand - np.clip(flows.release, 0, demand)
    return np.where(missed > ROUNDING * demand.max(1, keepdims=True), missed, 0)


def spills(flows: Flows) -> Floats:
    dust = _SHORT_OF_LIMIT * np.abs(flows.inflow).max(-1, keepdims=True)
    return np.where(flows.spill > dust, flows.spill, 0)


def storages(system: System, flows: Flows) -> Floats:
    dust = _SHORT_OF_LIMIT * np.minimum(np.max(system.storage_max, 1), system.volume_scale)
    return np.where(np.abs(flows.storage) > dust[:, None], flows.storage, 0)


def is_overdrawn(system: System, flows: Flows) -> bool:
    """Whether a lake falls below empty, or links take more from a junction than reaches it."""
    is_reversed = flows.release < -_SHORT_OF_LIMIT * system.volume_scale
    return bool((storages(system, flows) < 0).any() or is_reversed.any())


def discharges(system: System, flows: Flows) -> Floats:
    """What passes just below each place: its release, and the spill that goes the same way."""
    below = np.array([system.river.reaches[n].carries_spill for n in system.river.places])
    dams = system.replace(spills_below=below[:, None])
    return physics.discharge(dams, np.asarray(flows.release), np.asarray(flows.spill))


def reach_losses(system: System, flows: Flows) -> Floats:
    """What a user's own function takes from the water below each place."""
    with platforms.on_host():
        return np.asarray(_reach_losses(system, flows))


@jit_quickly
def _reach_losses(system: System, flows: Flows) -> Array:
    entering = jax.vmap(physics.entering)(system.summarised(), flows.release, flows.spill)
    return jax.vmap(physics.reach_loss)(system, entering)


def seepage(system: System, flows: Flows) -> Floats:
    """The part of `flows.evaporation` that seeps away. A lake that runs dry has less to lose."""
    if system.seepage is None:
        return np.zeros(system.shape)
    with platforms.on_host():
        whole = np.asarray(_seepage(system, flows))
    return np.where(storages(system, flows) > 0, whole, np.clip(flows.evaporation, 0, whole))


@jit_quickly
def _seepage(system: System, flows: Flows) -> Array:
    return jax.vmap(physics.seepage)(system.summarised(), limits.starts(system, flows))


def evaporation(system: System, flows: Flows) -> Floats:
    """The rest of it."""
    return np.asarray(flows.evaporation - seepage(system, flows))


def on_its_way(system: System, flows: Flows) -> Floats:
    """By place, what it has sent that has not arrived when the last period ends."""
    found, periods = np.zeros(system.shape[0]), system.shape[1]
    released = physics.passed_on(system, np.asarray(flows.release))
    if system.own_of("reach loss"):
        released = released - reach_losses(system, flows)
    for reach in system.river.slow_reaches:
        n = reach.place
        sent = (
            released[n] * reach.carries_release + np.asarray(flows.spill)[n] * reach.carries_spill
        )
        found[n] += sent[::-1] @ routing.on_its_way(reach.shares, periods)
    return found


def _yields(system: System, flows: Flows) -> Floats:
    """MW for each volume unit that passes the turbines."""
    usual = np.asarray(power.per_volume(system.over_periods(), np.asarray(flows.head)))
    if not system.output_bends:
        return usual
    with platforms.on_host():
        turbined = np.asarray(power.turbined(system.over_periods(), flows.release))
        made = np.asarray(_output(system, turbined, flows.head))
    return np.asarray(np.divide(made, turbined, out=usual.copy(), where=turbined > 0))


_output = jit_quickly(jax.vmap(power.output))


def unturbined(system: System, flows: Flows) -> dict[int, tuple[Floats, Floats]]:
    """By each node that has a plant: the water that passes its turbines by, and its MWh.

    That is all that goes over its spillway or through its main outlet, its plants and their
    bypasses, less what makes power. The MWh are at the head of its best plant in that period.
    """
    river, dams, found = system.river, system.over_periods(), {}
    release, plants = np.asarray(flows.release), np.flatnonzero(has_plant(system)).tolist()
    yields = _yields(system, flows)
    turbined = np.divide(np.asarray(flows.power), yields, out=0 * yields, where=yields > 0)
    for node in dict.fromkeys(river.source[n] for n in plants):
        own = [n for n in plants if river.source[n] == node]
        bypasses = {way.place for n in own for way in ways_beside(system, n)}
        outlets = {node, *own} | (bypasses - set(demanding(system)))
        passing = release[list(outlets)].sum(0) + np.asarray(flows.spill)[node]
        lost = passing - turbined[own].sum(0)
        lost = np.where(lost > ROUNDING * passing.max(), lost, 0)
        found[node] = lost, lost * power.energy(dams, yields)[own].max(0)
    return found


def lakes(system: System) -> list[int]:
    """The reservoirs that can store water."""
    return [n for n in system.river.reservoirs if np.any(system.storage_max[n])]
