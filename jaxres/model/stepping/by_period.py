"""The driver for rules: one period of every node, from upstream down. The caller scans the periods.

A rule may look at all of today's storages, which is why the periods are the outer loop.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import jax.numpy as jnp
from jax import Array

from jaxres.model import pacing, routing
from jaxres.model.network.basin import Basin
from jaxres.model.network.paces import Memory
from jaxres.model.network.place import Place
from jaxres.model.network.river import Reach
from jaxres.model.physics import Flows
from jaxres.model.select import once
from jaxres.model.state import Lake, State
from jaxres.model.stepping import node as nodes
from jaxres.model.sweeps import Rows, Visit, may, sweep, tabulate
from jaxres.pytree import take


class Period:
    """What is known at the start of one period. Volumes are by trace.

    `local` is each node's own inflow in this period. No later inflow can be reached from here.
    """

    def __init__(self, basin: Basin, number: Array, state: State, local: Array) -> None:
        self.basin, self.river, self.number, self.state = basin, basin.river, number, state
        self.local: Rows[Array] = Rows(keys=tuple(self.river.nodes), values=local)
        self.zero = jnp.zeros_like(local[0])
        # All that reaches each node whatever is decided now.
        self.inflow = tabulate(self._known_inflow, self.river.nodes, basin.is_scanned)

    def place(self, n: Visit[int]) -> Place:
        place = self.basin.place(n)
        if place.memory is not None:
            place = place.replace(memory=self.state.memories[n])
        # Unsigned, so that the index needs no test for counting from the end.
        return place.replace(**take(place.series, jnp.asarray(self.number, jnp.uint32)))

    def lake(self, node: Visit[int]) -> Lake:
        is_lake = node.among(self.river.reservoirs)
        return self.state.lakes.or_zero(node) if may(is_lake) else Lake(self.zero, self.zero)

    def storage(self, node: Visit[int]) -> Array:
        return self.lake(node).storage

    def once(self, value: Array) -> Array:
        """For a value that much else depends on."""
        return once(value) if self.basin.shares_steps else value

    def _known_inflow(self, node: Visit[int]) -> Array:
        early, inflow = self.place(node).in_transit, self.local[node]
        inflow = inflow if early is None else inflow + early
        for reach in node.each(lambda n: [one for one in self.river.arriving[n] if one.longest]):
            inflow += routing.arriving_now(self.state.travelling.or_zero(reach), reach)
        return inflow


class Decider(Protocol):
    returned: Rows[Array]  # the flows of the pumps that close loops
    watched: Sequence[int]  # the places whose flows it wants to know, once they are decided

    def outflows(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> list[Array]:
        """The flows of a node's `free_outlets`. `released` has those of the `watched` so far."""


def step(period: Period, decider: Decider) -> tuple[State, Rows[Flows]]:
    """The state after the period, and each place's flows in it."""
    basin, river = period.basin, period.river

    def with_sent(inflows: Rows[Array], sent: nodes.Sent) -> Rows[Array]:
        at_once = ((reach, routing.arriving_at_once(volume, reach)) for reach, volume in sent)
        return inflows.add((reach.to(_reached_at_once), volume) for reach, volume in at_once)

    def visit(carry: tuple[Rows[Array], Rows[Array]], node: Visit[int]) -> tuple[Any, Any]:
        (inflows, released), outlets = carry, basin.outlets(node)
        places, lake = list(map(period.place, outlets)), period.lake(node)
        inflow = period.once(inflows[node])
        chosen = [decider.returned.or_zero(pump) for pump in basin.returns(node)]
        chosen += map(period.once, decider.outflows(node, inflow, released))
        flows = nodes.step(basin, node, places[-1], lake, inflow, chosen)
        sent = nodes.unless_returning(basin, nodes.sent(basin, node, places, flows))
        released = released.put(zip(outlets, (one.release for one in flows), strict=True))
        flows = nodes.with_power(basin, node, places, lake.storage, flows)
        return (with_sent(inflows, sent), released), list(zip(outlets, flows, strict=True))

    pumped = nodes.returned(basin, period.place, decider.returned.__getitem__)
    released = Rows.filled(decider.watched, period.zero, basin.is_scanned)
    groups = [river.order] if basin.is_scanned else [[node] for node in river.order]
    flows = sweep(visit, (with_sent(period.inflow, pumped), released), groups)[1]
    return _state_after(period, flows), _with_far_ends(period, flows)


def _reached_at_once(reach: Reach) -> int | None:
    return None if reach.delay else reach.to


def _with_far_ends(period: Period, flows: Rows[Flows]) -> Rows[Flows]:
    basin = period.basin

    def storages(node: Visit[int]) -> tuple[Array, Array]:
        return period.storage(node), flows.or_zero(node).storage

    def settled(n: Visit[int]) -> Flows:
        return nodes.with_far_end(basin, n, period.place(n), flows[n], storages)

    for late in (basin.river.branches.pumps, basin.river.backwaters):
        flows = flows.updated(tabulate(settled, late, basin.is_scanned))
    return flows


def _state_after(period: Period, flows: Rows[Flows]) -> State:
    river, is_scanned = period.river, period.basin.is_scanned

    def lake(node: Visit[int]) -> Lake:
        return Lake(flows[node].storage, flows[node].drawdown)

    def queue(reach: Visit[Reach]) -> Array:
        n = reach.to(lambda one: one.place)
        entering = nodes.carried(reach, period.place(n), flows[n])
        return jnp.concatenate([period.state.travelling[reach][1:], entering[None]])

    def memory(n: Visit[Any]) -> Memory | None:
        return pacing.after(period.place(n), flows[n].release)

    lakes = tabulate(lake, river.reservoirs, is_scanned)
    memories = tabulate(memory, period.state.memories.keys, is_scanned)
    return State(lakes, tabulate(queue, river.slow_reaches, is_scanned), memories)
