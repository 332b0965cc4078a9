"""A period as a rule meets it, with a look at the limits and targets of those ahead."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number
from jaxres.model import physics
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.select import at_least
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
        return place.replace(**take(place.series, self.when(lag)))

    def stored(self, node: Visit[int]) -> Array:
        """Above the minimum."""
        return at_least(self.storage(node) - self.place(node).storage_min, 0)

    def beyond(self, node: Visit[int], limit: str, inflow: Array, lag: Lag = NOW) -> Array:
        """What a node could let out and still end at its "storage_min", or its "storage_max"."""

        def of_lake() -> Array:
            end = getattr(self.place(node, lag), limit)
            return physics.remainder(
                self.storage(node), inflow, end, self._losses(node, limit, lag)
            )

        return when(node.among(self.river.reservoirs), of_lake, inflow)

    def _loss(self, node: Visit[int], limit: str, lag: Lag) -> Number:
        dam = self.place(node, lag)
        return physics.loss(dam, self.storage(node), getattr(dam, limit))
