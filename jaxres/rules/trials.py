"""Follow many rules through many traces, keeping only what they are charged."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxres._jax.platforms import Platform
from jaxres.arrays import Point, Positions
from jaxres.model.network.basin import Basin
from jaxres.model.physics import Flows
from jaxres.model.state import State, first_state
from jaxres.model.sweeps import Rows, added, either
from jaxres.pytree import cast
from jaxres.rules import operation
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline
from jaxres.rules.today import Today

T = TypeVar("T")
Charge = Callable[[Today, Rows[Flows]], Any]  # for one period, a tree of arrays


class Outcome(NamedTuple):
    charged: Any  # over the record, without the warm-up
    begun: State  # after the warm-up
    ended: State
    whole: Any  # what was asked of all of a trace's flows


class Trials(NamedTuple):
    platform: Platform
    basin: Basin
    outline: Outline
    traces: Array  # [period, node, trace]
    warm_up: int  # periods, from the record's end, that lead into its beginning
    batch: tuple[int, ...] = ()  # the last axes of a rule's leaves, where it is many rules

    def for_each(
        self,
        points: Positions,
        rule_at: Callable[[Point], Rule],
        tried: Callable[["Trials", Rule], T],
    ) -> T:
        """What is `tried` gives arrays [trace, ...], and the result's are [point, trace, ...]."""
        if not self.basin.is_scanned:
            return jax.vmap(lambda point: tried(self, rule_at(point)))(points)
        # `vmap` would put the points first, and a scan over nodes would then stride across memory.
        rules = jax.vmap(rule_at, out_axes=-1)(points)
        found = tried(self._replace(batch=(len(points),)), rules)
        by_point: T = jax.tree.map(lambda x: x.swapaxes(0, 1), found)
        return by_point

    def followed(
        self, rule: Rule, charge: Charge, form: Any, whole: Callable[[Flows], Any] | None
    ) -> Outcome:
        """`charge` adds to the zeros of `form`. Without `whole`, only one period is in memory."""
        traces, periods = self.traces, len(self.traces)
        basin, outline, rule = cast((self.basin, self.outline, rule), traces.dtype)
        zero = jnp.zeros((traces.shape[2], *self.batch), traces.dtype)
        nothing = jax.tree.map(lambda leaf: zero + leaf, form)

        # The warm-up and the record share one loop, and so are compiled once.
        def period(carry: tuple[Any, State, State], k: Array) -> tuple[Any, Flows | None]:
            (charged, begun, state), is_warm_up = carry, bool(self.warm_up) and k < periods
            t = either(is_warm_up, k, k - periods)
            inflow = traces[t].reshape(*traces.shape[1:], *[1] * len(self.batch)) + zero
            today = Today(basin, outline, t, state, inflow)
            state, flows = operation.step(today, rule)
            charged = either(is_warm_up, nothing, added(charged, charge(today, flows)))
            carry = (charged, either(is_warm_up, state, begun), state)
            return carry, None if whole is None else flows.whole(basin.river.places)

        state, steps = first_state(basin, zero), range(periods - self.warm_up, 2 * periods)
        (charged, begun, ended), flows = self.platform.scan_range(
            period, (nothing, state, state), steps
        )
        if whole is None:
            return Outcome(charged, begun, ended, None)
        for _ in range(zero.ndim):
            whole = jax.vmap(whole, -1, -1)
        return Outcome(
            charged, begun, ended, whole(jax.tree.map(lambda x: x[-periods:].swapaxes(0, 1), flows))
        )
