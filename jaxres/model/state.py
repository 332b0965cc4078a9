"""What one period hands to the next. Anything new of that kind belongs here."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Numbers
from jaxres.model import pacing
from jaxres.model.network.basin import Basin
from jaxres.model.network.paces import Memory
from jaxres.model.sweeps import Rows, Visit, tabulate


class Lake(NamedTuple):
    """A node's part of the state. At a junction, both are zero."""

    storage: Array
    drawdown: Array


class State(NamedTuple):
    """The water in a river between two periods. Any last axis holds traces or candidates."""

    lakes: Rows[Lake]  # by reservoir
    # By slow reach, what entered it in each of the last periods, the latest last. A row may go
    # further back than its delay.
    travelling: Rows[Array]
    memories: Rows[Memory | None]  # by place, if any has a ramp or a licence

    @property
    def storage(self) -> Array:
        """[reservoir, ...]."""
        return jnp.asarray(self.lakes.map(lambda lake: lake.storage).values)

    def with_storage(self, storage: Numbers) -> Self:
        given: Rows[Array] = Rows(keys=self.lakes.keys, values=storage)
        return self._replace(lakes=self.lakes.map(lambda lake, x: lake._replace(storage=x), given))


def first_lake(basin: Basin, node: Visit[int], zero: Array) -> Lake:
    """Before the first period, in the shape of `zero`."""
    place = basin.place(node)
    drawdown = zero if place.initial_drawdown is None else zero + place.initial_drawdown
    return Lake(zero + place.initial, drawdown)


def first_state(basin: Basin, zero: Array) -> State:
    """Water that left before the first period is not in it, but in the places' `in_transit`."""
    river, is_scanned = basin.river, basin.is_scanned

    def empty(reach: Visit[Any]) -> Array:
        longest = max(one.longest for one in reach.parts if one)
        return jnp.zeros((longest, *zero.shape), zero.dtype)

    lakes = tabulate(lambda node: first_lake(basin, node, zero), river.reservoirs, is_scanned)
    remembering = river.places if basin.has_memory else ()
    memories = tabulate(
        lambda n: pacing.first_memory(basin.place(n), zero), remembering, is_scanned
    )
    return State(lakes, tabulate(empty, river.slow_reaches, is_scanned), memories)
