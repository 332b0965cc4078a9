"""The nodes upstream of a place, and sums over them in a time that grows only with the river."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jax import Array

from jaxres.model.network.river import River
from jaxres.model.sweeps import Rows, Visit, fold
from jaxres.rules.targets import Targets

Nodes = frozenset[int]


class _Addition(NamedTuple):
    whole: Nodes
    so_far: Nodes  # a smaller set whose sum is known, or the same one while it is being summed
    node: int


def feeding(river: River, targets: Targets, n: int) -> list[int]:
    """The nodes whose inflow reaches a place, or the lakes that it watches."""
    found = set(river.above(river.source[n]))
    for lake in set(targets.watched[n]) - found:
        found |= river.above(lake)
    return sorted(found)


def unregulated(river: River, node: int) -> list[int]:
    """A node, and the junctions between it and the next reservoirs up."""
    found, waiting = {node}, [node]
    while waiting:
        reaches = (one for one in river.arriving[waiting.pop()] if one.place not in river.returns)
        above = {one.origin for one in reaches if one.origin in river.junctions} - found
        found |= above
        waiting += above
    return sorted(found)


def summed(
    by_node: Rows[Array], n: Visit[int], nodes: Callable[[int], Sequence[int]], zero: Array
) -> Array:
    """`Rows.total`, where one place's nodes are mostly another's and a few more."""
    own = n.to(lambda k: frozenset(nodes(k)))
    sets = sorted(filter(None, dict.fromkeys(own.parts)), key=len)
    if not by_node.is_scanned or all(len(one) == 1 for one in sets):
        return by_node.total(n, nodes, zero)
    additions = []
    for k, whole in enumerate(sets):
        part = next((other for other in reversed(sets[:k]) if other < whole), Nodes())
        first, *rest = sorted(whole - part)
        additions += [_Addition(whole, part, first), *(_Addition(whole, whole, x) for x in rest)]

    def after(sums: Rows[Array], addition: Visit[_Addition]) -> Rows[Array]:
        so_far = sums.or_zero(addition.to(lambda one: one.so_far))
        more = by_node[addition.to(lambda one: one.node)]
        return sums.put([(addition.to(lambda one: one.whole), so_far + more)])

    return fold(after, Rows.filled(sets, zero, True), additions, True).or_zero(own)
