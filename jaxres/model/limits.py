"""By how much a schedule breaks each limit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Number, Schedules, present
from jaxres.model import pacing, physics, power
from jaxres.model.network.place import Place
from jaxres.model.network.river import River
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.select import at_least, is_limit
from jaxres.pytree import cast, take

# Named by their keys in a problem file.
LIMITS = (
    "storage.min",
    "storage.max",
    "release.min",
    "release.max",
    "pump.capacity_mw",
    "storage.final",
    "release.ramp.up",
    "release.ramp.down",
    "release.total",
    "storage.ramp.down",
    "pump.reversible",
)
STORAGE_MIN, STORAGE_MAX, RELEASE_MIN, RELEASE_MAX, PUMP_CAPACITY, FINAL, *_RARE = range(
    len(LIMITS)
)
RAMP_UP, RAMP_DOWN, LICENCE, FALL, REVERSIBLE = _RARE
_SAMPLES = 257  # of a curve


def tolerance(system: System) -> float:
    """The largest breach that counts as rounding: 1e-6, unless float64 cannot resolve that."""
    return max(1e-6, 1e-12 * system.volume_scale)


def key_of(system: System, limit: int, place: int, period: int) -> str:
    """One of the LIMITS at a place, as the user wrote it. Needs concrete values."""
    if limit == FINAL and np.isinf(system.final_max[place]):
        return "storage.final_min"
    if place not in system.river.links:
        return LIMITS[limit]
    at = (place, period)
    is_demand = system.demand is not None and system.demand[at] == system.release_max[at] > 0
    if limit == RELEASE_MAX and is_demand:
        return "demand (the most that it carries)"
    return LIMITS[limit].replace("release", "flow")


def places_with(system: System, limit: int) -> list[int]:
    """Those that have one of the ramps, or a licence. Needs concrete values."""
    if limit == LICENCE:
        return list(system.licensed)
    if limit == FALL and system.steepest_fall is not None:
        return np.flatnonzero(system.steepest_fall.is_given(physics.UNLIMITED)).tolist()
    if limit in (RAMP_UP, RAMP_DOWN) and system.ramp is not None:
        side = system.ramp.up if limit == RAMP_UP else system.ramp.down
        return np.flatnonzero(is_limit(np.min(side, 1))).tolist()
    return []


def steep_minimum(system: System, place: int, label: str) -> str:
    """What to say of a least flow that rises by more than the lake holds. Needs concrete values."""
    top = float(np.max(system.storage_max[system.river.source[place]]))
    if system.outlet_min is None or not top > 0:
        return ""
    storage = np.linspace(0, top, _SAMPLES)
    least = take(system.outlet_min, place).on_host(storage)
    rate = 1.0 if system.flow_rate is None else np.min(system.flow_rate[place])
    times = float(np.max((least[1:] - least[0]) / rate / storage[1:]))
    if times <= 1 + 1e-9:
        return ""
    return (
        f"the {key_of(system, RELEASE_MIN, place, 0)} of {label} would empty the lake within one "
        f"period, so the step must be shorter, at least {times:.3g} times"
    )


def period_breaches(place: Place, start: Array, flows: Flows) -> dict[int, Array]:
    """Of the LIMITS in one period, by number, and negative where there is room to spare.

    Searches, penalties and rules count all that it gives, but for those that they name as kept.
    """
    least, most = physics.release_limits(place, start)
    broken = {
        STORAGE_MIN: -flows.storage + place.storage_min - flows.drawdown,
        STORAGE_MAX: flows.storage - place.storage_max,
        RELEASE_MIN: -flows.release + least,
        RELEASE_MAX: flows.release - most,
    }
    if place.pump is not None:
        broken[PUMP_CAPACITY] = flows.release - power.pump_limit(place, present(flows.head))
    if place.ramp is not None:
        least, most = pacing.ramp_limits(place)
        broken |= {RAMP_UP: flows.release - most, RAMP_DOWN: -flows.release + least}
    if place.licences is not None:
        broken[LICENCE] = flows.release - pacing.licence_limit(place)
    if place.steepest_fall is not None:
        broken[FALL] = physics.lowest_end(place, start) - flows.storage
    return broken


def both_ways(river: River, release: Schedules) -> Schedules:
    """At each reversible pump, the smaller of its flow and its plant's."""
    pumps, plants = np.transpose(river.branches.reversibles or ())
    return jnp.zeros_like(release).at[pumps].set(jnp.minimum(release[pumps], release[plants]))


def search_breaches(place: Place, start: Array, flows: Flows, in_tree: bool) -> dict[int, Array]:
    """Without a tree's limits on release, which a search keeps unless they depend on storage."""
    broken = period_breaches(place, start, flows)
    if in_tree and place.outlet_min is None and place.outlet_max is None:
        del broken[RELEASE_MIN], broken[RELEASE_MAX]
    return broken


def final_breach(place: Place, storage: Array) -> Array:
    return jnp.maximum(place.final_min - storage, storage - place.final_max)


def beyond_rounding(breach: Array, stored: Number, volume: Number) -> Array:
    """A storage placed on the edge of its window lands a few last digits to either side."""
    rounding = 8 * jnp.finfo(breach.dtype).eps * (stored + jnp.abs(volume))
    return at_least(breach - rounding, 0)


def starts(system: System, flows: Flows) -> Schedules:
    """Storage at the start of each period; for a link, that of its source."""
    own = jnp.concatenate([system.initial[:, None], flows.storage[:, :-1]], axis=1)
    return system.at_source(own)


def breaches(system: System, flows: Flows) -> Array:
    """One schedule's breaches, [limit, place, period]; zero where a limit is kept.

    The limits run only as far as the last that the system has.
    """
    system = cast(system, flows.release.dtype).summarised()
    if system.memory is not None:
        system = system.replace(memory=jax.vmap(pacing.along)(system, flows.release))
    broken = jax.vmap(period_breaches)(system, starts(system, flows), flows)
    none = jnp.zeros_like(flows.storage)
    at_end = final_breach(system, flows.storage[:, -1])
    broken[FINAL] = jnp.concatenate([none[:, 1:], at_end[:, None]], axis=1)
    if system.river.reversibles:
        broken[REVERSIBLE] = both_ways(system.river, flows.release)
    return jnp.maximum(jnp.stack([broken.get(limit, none) for limit in range(max(broken) + 1)]), 0)
