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
    sizes = {
        limits.STORAGE_MIN: place.storage_min,
        limits.STORAGE_MAX: place.storage_max,
        limits.RELEASE_MIN: place.release_min,
        limits.RELEASE_MAX: place.release_max,
        limits.PUMP_CAPACITY: place.release_max,
    }
    terms = [
        charge(breach, sizes.get(limit, place.capacity), place, form, exponent)
        for limit, breach in limits.search_breaches(place, start, flows, in_tree).items()
    ]
    return sum(terms[1:], terms[0])


def charge(breach: Array, limit: Numbers, place: Place, form: str, exponent: float) -> Array:
    """violation^n, or (violation / the limit)^n with the capacity for a limit of 0 or none."""
    if form == "absolute":
        return raised(at_least(breach, 0), exponent)
    fallback = jnp.where(place.capacity > 0, place.capacity, 1)
    size = jnp.where((limit > 0) & jnp.isfinite(limit), limit, fallback)
    return raised(at_least(breach, 0) / size, exponent)
