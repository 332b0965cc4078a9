"""What the water is worth that is still in the system after the last period."""

import jax.numpy as jnp
import numpy as np

from jaxres.arrays import ByPlace, Number
from jaxres.model import physics, routing
from jaxres.model.network.place import TermData
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.pytree import take

# The names in a term's data of a unit's worth, by the one of the `Flows` that it is a unit of.
WORTHS = {"storage": "final_value", "release": "release_value", "spill": "spill_value"}


def worths(system: System, final_value: ByPlace) -> TermData:
    """Of what is stored at the end, and of what leaves too late to arrive."""
    places, periods = system.shape
    found = {"storage": final_value[:, None] * (np.arange(periods) == periods - 1)}
    if not system.river.slow_reaches:
        return {WORTHS["storage"]: found["storage"]}
    on_arrival = _on_arrival(system, final_value)
    released, spilt = ([jnp.zeros(periods)] * places for _ in range(2))
    for reach in system.river.slow_reaches:
        worth = jnp.asarray(on_arrival[reach.to]) * routing.on_its_way(reach.shares, periods)[::-1]
        if reach.carries_release:
            released[reach.place] = worth
        if reach.carries_spill:
            spilt[reach.place] = worth
    found |= {"release": physics.passed_on(system, jnp.stack(released)), "spill": jnp.stack(spilt)}
    return {WORTHS[name]: worth for name, worth in found.items()}


def _on_arrival(system: System, final_value: ByPlace) -> dict[int, Number]:
    """At each node. One that stores nothing passes the water on by its main outlet."""
    worth: dict[int, Number] = {SEA: 0.0}
    for node in reversed(system.order):
        last = take(system, node).map_series(lambda series: series[-1])
        passed_on = physics.returned_share(last) * worth[system.downstream[node]]
        worth[node] = jnp.where(last.storage_max > 0, final_value[node], passed_on)
    return worth
