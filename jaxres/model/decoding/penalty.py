"""The papers' way with limits: search raw releases in a box, and charge for each breach."""

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Numbers
from jaxres.model import limits
from jaxres.model.decoding.windows import Span
from jaxres.model.network.place import Place
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.select import at_least, raised

FORMS = ("relative", "absolute")


def box(system: System) -> Span:
    """The range of raw releases. Without a maximum, all the water that there could be."""
    system = system.summarised()
    most = jnp.where(jnp.isfinite(system.release_max), system.release_max, system.most_water)
    return Span(jnp.asarray(system.release_min), most)


def in_period(
    place: Place, start: Array, flows: Flows, form: str, exponent: float, in_tree: bool
) -> Array:
    broken = limits.period_breaches(place, start, flows)
    sizes = (
        place.storage_min,
        place.storage_max,
        place.release_min,
        place.release_max,
        place.release_max,
    )
    # The box already keeps a dam's release limits, unless they depend on storage.
    is_kept = place.outlet_min is None and place.outlet_max is None and in_tree
    count = limits.RELEASE_MIN if is_kept else len(broken)
    terms = [charge(broken[k], sizes[k], place, form, exponent) for k in range(count)]
    return sum(terms[1:], terms[0])


def charge(breach: Array, limit: Numbers, place: Place, form: str, exponent: float) -> Array:
    """violation^n, or (violation / the limit)^n with the capacity for a limit of 0 or none."""
    if form == "absolute":
        return raised(at_least(breach, 0), exponent)
    fallback = jnp.where(place.capacity > 0, place.capacity, 1)
    size = jnp.where((limit > 0) & jnp.isfinite(limit), limit, fallback)
    return raised(at_least(breach, 0) / size, exponent)
