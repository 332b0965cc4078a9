"""What crosses a cut in the record, and how a stretch is held to it."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Costs, Mask, Scalar
from jaxres.model import limits, routing
from jaxres.model.decoding.windows import Span
from jaxres.model.network.river import SEA, Reach, River
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.select import at_least
from jaxres.model.state import Lake, State
from jaxres.model.stepping.by_node import Simulation
from jaxres.model.stepping.node import carried
from jaxres.model.stretches.cutting import Cut
from jaxres.model.sweeps import Rows, only
from jaxres.pytree import take

# A stretch reaches its end by other arithmetic than the whole record did.
_ROUNDINGS = 8


def state_at(system: System, flows: Flows, cut: Scalar) -> State:
    """One schedule's, after `cut` periods. Every place has a row in its `lakes`."""
    river, travelling = system.river, []
    for reach in river.slow_reaches:
        left = cut - reach.longest + jnp.arange(reach.longest)
        travelling.append(jnp.where(left >= 0, _carried(system, flows, reach)[left], 0))
    storage = jnp.where(cut > 0, flows.storage[:, cut - 1], system.initial)
    lakes = Lake(storage, jnp.where(cut > 0, flows.drawdown[:, cut - 1], 0))
    return State(
        Rows(keys=tuple(river.places), values=lakes),
        Rows(keys=tuple(river.slow_reaches), values=travelling),
        Rows(keys=(), values=[]),  # see `allowances.py`
    )


def _carried(system: System, flows: Flows, reach: Reach) -> Array:
    """[period, *candidate]."""
    place = take(system, reach.place)
    if flows.release.ndim > 2:
        place = place.map_series(lambda series: series[:, None])
    return carried(only(reach), place, take(flows, reach.place))


@cache
def pinned_periods(river: River, ramped: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """For each place, the last periods of a stretch in which its flow decides what crosses the cut.

    A junction's release is what is left of the flows that come and go there, so it pins those too.
    A fixed share does likewise.
    """
    pinned = [int(n in (ramped or ())) for n in river.places]
    tied = {*river.junctions, *(river.source[n] for n in river.shared)}
    for node in reversed(river.order):
        for reach in river.leaving[node]:
            if reach.carries_release and reach.to != SEA:
                further = pinned[reach.to] if reach.to in river.junctions else 0
                pinned[reach.place] = max(pinned[reach.place], reach.longest + further)
        outlets = river.outlets(node)
        pinned[node] = max(pinned[n] for n in outlets if n == node or n in river.shared)
        for link in outlets if node in tied else ():
            pinned[link] = max(pinned[link], pinned[node])
    return tuple(pinned)


def is_pinned(system: System, length: int, cut: Cut) -> Mask | Array:
    """[place, period] of a stretch. Within one search, the next stretch follows its ramps."""

    def mask(ramped: tuple[int, ...] | None) -> Mask:
        periods = np.array(pinned_periods(system.river, ramped))
        return np.asarray(np.arange(length) >= length - periods[:, None])

    if system.ramped is None:
        return mask(None)
    return jnp.where(cut.rank == cut.spanned - 1, mask(system.ramped), mask(None))


def from_state(
    system: System, start: State, release: Array, cut: Cut, is_last: Scalar
) -> dict[str, Any]:
    """Changes to a stretch's system, for the water on its way in, and out as under `release`."""
    river, length, changes = system.river, system.shape[1], {}
    if system.has_losses:
        changes["initial_drawdown"] = start.lakes.values.drawdown
    if reaches := river.slow_reaches:
        arrivals = jnp.zeros_like(release) + (0 if system.in_transit is None else system.in_transit)
        for reach, water in zip(reaches, start.travelling.values, strict=True):
            coming = routing.yet_to_arrive(water, reach)[:length]
            arrivals = arrivals.at[reach.to, : reach.longest].add(coming)
        changes["in_transit"] = arrivals
    if reaches or system.ramped:
        is_fixed = is_pinned(system, length, cut) & np.isin(river.places, river.choices)[:, None]
        for name in ("release_min", "release_max"):
            changes[name] = jnp.where(is_fixed & ~is_last, release, getattr(system, name))
    return changes


def just_above(system: System, storage: Array) -> Array:
    """For the most that a stretch may end with. Rounding must not rule out a spill on the way."""
    return storage + _ROUNDINGS * float(jnp.finfo(storage.dtype).eps) * system.most_water


def missed(
    system: System,
    simulation: Simulation,
    final: Span,
    end: State,
    is_last: Scalar,
    is_strict: Scalar,
) -> Costs:
    """By how much candidates miss a stretch's `final` storages, and the water to send beyond it.

    That water must be as at `end`, or more unless the round is strict. None is owed after the
    record's last period.
    """
    breaches = [at_least(final.least - simulation.final, simulation.final - final.most)]
    for reach, wanted in zip(system.river.slow_reaches, end.travelling.values, strict=True):
        sent = _carried(system, simulation.flows, reach)[-reach.longest :]
        surplus = sent - wanted[-len(sent) :, None]
        breaches.append(jnp.where(is_last, 0, jnp.where(is_strict, jnp.abs(surplus), -surplus)))
    stored = _ROUNDINGS * system.most_water
    return limits.beyond_rounding(jnp.concatenate(breaches), stored, 0).sum(0)
