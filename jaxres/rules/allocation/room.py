"""How much each outlet can pass without flooding a place below it."""

from collections.abc import Callable

from jax import Array

from jaxres.model.physics import UNLIMITED
from jaxres.model.select import within
from jaxres.model.sweeps import Rows, Visit, either, fold_within, may
from jaxres.rules.allocation.agenda import Ahead, Arrival, Floods
from jaxres.rules.allocation.demands import Demands
from jaxres.rules.allocation.outflows import ByOutlet, total
from jaxres.rules.today import NOW, Lag


def watched(*floods: Floods) -> list[int]:
    """The outlets whose flows take up room."""
    arriving = (x.way for one in floods for ahead in one.all_below for x in one.arriving(ahead))
    return sorted({way.place for way in arriving if not way.is_spillway})


def room_below(
    floods: Floods,
    demands: Demands,
    node: Visit[int],
    released: Rows[Array],
    passes: Callable[[Visit[int], Lag], Array],
) -> ByOutlet:
    """For each of a node's outlets, where any outlet `passes` only so much.

    It counts the flows that have been `released`, and for the rest what `demands` expects.
    """
    today, basin, outflows, rank = demands.today, demands.basin, demands.outflows, floods.river.rank

    def brought(arrival: Visit[Arrival]) -> Array:
        expected: Array = demands.offers.or_zero(arrival.to(lambda one: one.departure)).sure
        is_today = arrival.holds(lambda one: one.lag == one.way.delay and not one.way.is_spillway)
        has_had_turn = arrival.number(lambda one: rank[one.way.origin]) < node.number(
            rank.__getitem__
        )
        if not may(is_today):
            return expected
        n = arrival.to(lambda one: one.way.place)
        return either(is_today & has_had_turn, outflows.delivered(n, released[n]), expected)

    def of_outlet(intakes: Rows[Array], n: Visit[int], lag: Lag) -> Array:
        ahead, most = n.beside(lag), passes(n, lag)
        if may((end := ahead.to(floods.end)).exists):
            left = intakes[end] - sum(map(brought, ahead.each(floods.rivals)))
            narrowed = within(outflows.flow_for(n, left, UNLIMITED, lag), 0, most)
            most = either(end.exists, narrowed, most)
        return most

    def with_intake(intakes: Rows[Array], ahead: Visit[Ahead]) -> Rows[Array]:
        below, lag = ahead.apart()
        passed = total([of_outlet(intakes, n, lag) for n in basin.free_outlets(below)])
        space = -today.beyond(below, "storage_max", demands.wants.inflow(below, lag), lag)
        return intakes.put([(ahead, space + passed)])

    none = Rows.filled(floods.all_below, today.zero, basin.is_scanned)
    intakes = fold_within(with_intake, none, node, floods.below, basin.is_scanned)
    return [of_outlet(intakes, n, NOW) for n in basin.free_outlets(node)]
