"""A period as a rule meets it, with a look at the limits and targets of those ahead."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number
from jaxres.model import pacing, physics
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.select import at_least, at_most
from jaxres.model.state import State
from jaxres.model.stepping.by_period import Period
from jaxres.model.sweeps import Visit, only, when
from jaxres.pytree import take
from jaxres.rules.outline import Outline

F = TypeVar("F", bound=Callable[..., Any])
Lag = Visit[int]  # how many periods ahead
NOW = only(0)


class Today(Period):
    def __init__(
        self, basin: Basin, outline: Outline, number: Array, state: State, local: Array
    ) -> None:
        self.outline = outline

        def traced_once(function: F) -> F:
            return function if basin.is_scanned else cache(function)  # type: ignore[return-value]

        self._places, self.when = traced_once(self._place), traced_once(self._when)
        self.season, self._losses = traced_once(self._season), traced_once(self._loss)
        super().__init__(basin, number, state, local)

    def _when(self, lag: Lag) -> Array:
        """Unsigned, so that an index needs no test for counting from the end."""
        number = self.number
        if any(lag.parts):
            number = self.outline.standing_for(number.astype(jnp.int32) + lag.number())
        return jnp.asarray(number, jnp.uint32)

    def _season(self, lag: Lag) -> Array:
        return jnp.asarray(self.outline.seasons[self.when(lag)], jnp.uint32)

    def place(self, n: Visit[int], lag: Lag = NOW) -> Place:
        return self._places(n, lag)

    def _place(self, n: Visit[int], lag: Lag) -> Place:
        place = self.basin.place(n)
        place = place.replace(**take(place.series, self.when(lag)))
        if place.memory is None:
            return place
        if any(lag.parts):
            return pacing.projected(place, self.place(n), lag.number())
        return place.replace(memory=self.state.memories[n])

    def stored(self, node: Visit[int]) -> Array:
        """Above the minimum."""
        return at_least(self.storage(node) - self.place(node).storage_min, 0)

    def beyond(self, node: Visit[int], limit: str, inflow: Array, lag: Lag = NOW) -> Array:
        """What a node could let out and still end at its "storage_min", or its "storage_max"."""

        def of_lake() -> Array:
            end, lost = self._end(node, limit, lag), self._losses(node, limit, lag)
            return physics.remainder(self.storage(node), inflow, end, lost)

        return when(node.among(self.river.reservoirs), of_lake, inflow)

    def _end(self, node: Visit[int], limit: str, lag: Lag) -> Number:
        """A lake that may fall only so fast has that for its minimum."""
        dam = self.place(node, lag)
        if limit == "storage_max":
            return dam.storage_max
        if dam.steepest_fall is None:
            return dam.storage_min
        lowest = physics.lowest_end(dam, self.storage(node))
        return at_least(at_most(lowest, dam.storage_max), dam.storage_min)

    def _loss(self, node: Visit[int], limit: str, lag: Lag) -> Number:
        return physics.loss(self.place(node, lag), self.storage(node), self._end(node, limit, lag))
