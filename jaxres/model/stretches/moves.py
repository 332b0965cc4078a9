"""What a point of a search in stretches does to the schedule in hand.

A point has a row of numbers for each lake and link. Alone in its search, a stretch takes one number
for each period's flow. Among several, it takes one for all its periods. The water balance then says
how much higher each lake stands at each cut, and what the lake must let out besides to be back on
its course when the search's span ends. That balance is linear; the windows see to the rest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.arrays import OverTime, Positions, Scalar, Schedules, Series
from jaxres.model.decoding.windows import Span
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.network.system import System, reciprocal
from jaxres.model.physics import Flows
from jaxres.model.select import at_least, at_most, rows, within
from jaxres.model.stepping import node as nodes
from jaxres.model.stepping.by_node import arrived, no_arrivals, with_arrivals
from jaxres.model.stepping.preparing import ReadySystem
from jaxres.model.stretches import cuts
from jaxres.model.stretches.cutting import STRETCH, Cut
from jaxres.model.stretches.play import evaporated_share, play_of
from jaxres.model.sweeps import Rows, Visit, either, sweep, tabulate, when
from jaxres.pytree import take

_WIDEST = 2.0  # the most play that counts, in mean inflows to the flow's node
_OVERSHOOT = 1.5  # a step is this many times the play, so that many points land on a limit
# Without a floor under its step, a flow at a corner would never leave it. Each search draws one for
# each place, from the widest play down to a share of it. That share falls from the first of these
# to the second as the budget is used, and a coarse search always has the second.
_FIRST_FLOOR, _LAST_FLOOR = 0.03, 0.001
_BLOCKS = 6  # of stretches in a coarse search, each with its own number
_DEPTH = 0.5  # the share of all storage that one block's steps may add up to
_PASSING = 0.5  # the chance that a lake lets out at once what more arrives, and does not store it
_TRACE = 1e-6  # of play at a main outlet, which leaves it the water that no other can take


class Response(NamedTuple):
    """How one lake takes a change in one stretch."""

    left: Array  # [period]: the share of more water in that period that is left at the end
    carried: Scalar  # the same for more water at the start
    lift: Array  # [stretch]: how much higher it ends for each stretch's gain
    room: Span  # how far it may end lower and higher
    passes_on: Scalar
    spill_share: Array  # [period]: the spillway's, like `Moves.share`


class Moves(NamedTuple):
    """For one stretch."""

    is_first: Scalar  # of its search
    number: Array  # [period]: which of a row's numbers it takes
    step: Series  # the largest change that a number makes
    share: Series  # an outlet's, of more water: in that period at a junction, in all at a lake
    lakes: Response  # with a row for each


def moves_in(basin: Basin, record: System, schedule: Flows, cut: Cut, length: int) -> Moves:
    """The record must be summarised, and in JAX's arrays."""
    river, periods = record.river, cut.first + jnp.arange(length)
    system, flows = record.select(periods), take(schedule, np.s_[:, periods])
    is_last = cut.first + length == record.shape[1]
    is_free = ~cuts.is_pinned(record, length, cut) | is_last
    inflow = record.at_source(jnp.abs(schedule.inflow).mean(1))
    widest = _WIDEST * (inflow + record.capacity / record.shape[1])[:, None] * is_free
    play = at_most(play_of(basin, system, flows), widest)
    of_floor, of_passing, of_end = jax.random.uniform(cut.key, (3, len(play), 1), play.dtype)

    is_coarse, blocks = cut.spanned > 1, min(_BLOCKS, length)
    lateness = jnp.where(is_coarse, 1, cut.progress).astype(play.dtype)
    floor = _FIRST_FLOOR ** ((1 - lateness) * of_floor) * _LAST_FLOOR ** (lateness * of_floor)
    step = _OVERSHOOT * play + floor * at_most(system.release_max - system.release_min, widest)
    step *= jnp.where(is_coarse, _damping(record, cut, step, blocks), 1)[:, None]
    number = jnp.where(is_coarse, cut.rank * blocks // cut.spanned, jnp.arange(length))

    play += _TRACE * widest * np.isin(river.places, river.nodes)[:, None]
    by_place = Rows[Array](keys=tuple(river.places), values=play)
    zero, lakes = jnp.zeros_like(play[0]), np.s_[: len(river.reservoirs)]
    of_node = tabulate(
        lambda n: by_place.total(n, river.outlets, zero), river.nodes, basin.is_scanned
    )
    of_nodes, is_open = of_node.whole(river.nodes), is_last & (of_end[0, 0] < 0.5)

    def response(
        loss: Array, play: Array, spill: Array, room: Span, draw: Scalar
    ) -> tuple[Response, Scalar]:
        # A period's own loss goes by the mean of its two storages.
        left = jnp.exp(jnp.cumsum(loss) - loss / 2 - loss.sum())
        takes = (left * (play + spill)).sum()
        lift, carried = _lifts(cut, loss.sum(), takes, is_open), jnp.exp(-loss.sum())
        return Response(
            left, carried, lift, room, draw < _PASSING, spill * reciprocal(takes)
        ), takes

    of_lakes = take((of_nodes, flows.spill, _room(system, flows), of_passing[:, 0]), lakes)
    responses, takes = jax.vmap(response)(evaporated_share(system, flows), *of_lakes)
    taken = jnp.concatenate([takes[:, None] + zero, of_nodes[len(takes) :]])
    return Moves(cut.rank == 0, number, step, play * record.at_source(reciprocal(taken)), responses)


def is_alongside(cut: Cut) -> Array:
    """[stretch]: whether it is in the same search."""
    rank = jnp.arange(lax.axis_size(STRETCH)) - lax.axis_index(STRETCH) + cut.rank
    return (rank >= 0) & (rank < cut.spanned)


def _damping(record: System, cut: Cut, step: Series, blocks: int) -> Array:
    """By place. Over a long span, full steps would add up to far more than the lakes hold."""
    storage = (record.storage_max - record.storage_min).max(1).sum()
    of_span = (lax.all_gather(step.sum(1), STRETCH) * is_alongside(cut)[:, None]).sum(0)
    return at_most(_DEPTH * storage * jnp.minimum(blocks, cut.spanned) * reciprocal(of_span), 1)


def _room(system: System, flows: Flows) -> Span:
    storage = flows.storage[:, -1]
    least, most = system.storage_min[:, -1], system.storage_max[:, -1]
    return Span(at_most(least - storage, 0), at_least(most - storage, 0))


def _lifts(cut: Cut, loss: Scalar, takes: Scalar, is_open: Scalar) -> Array:
    """`Response.lift`. What would be left at the span's end is let out by the stretches that can.

    Each `takes` a part in proportion to its play. An end of the record that `is_open` keeps it.
    """
    loss, takes, is_open = lax.all_gather((loss, takes, is_open), STRETCH)
    own, lost = lax.axis_index(STRETCH), jnp.cumsum(loss)
    last = own - cut.rank + cut.spanned - 1
    # What is left of each stretch's gain at this one's end, and at the span's.
    after = jnp.stack([own, last])[:, None]
    counts = is_alongside(cut) & (jnp.arange(len(loss)) <= after)
    here, at_last = jnp.exp(jnp.where(counts, lost - lost[after], -jnp.inf))
    closed = here - (here * takes).sum() * reciprocal((at_last * takes).sum()) * at_last
    return jnp.where(is_open[last], here, jnp.where(own == last, 0, closed))


def moved(ready: ReadySystem, moves: Moves, points: Positions) -> tuple[Schedules, Array]:
    """The change in each flow, and how much higher each place starts and ends: [place, 2, ...]."""
    basin, river = ready.basin, ready.basin.river
    numbers = (2 * points - 1).T.reshape(-1, len(moves.number), len(points))
    zero, no_lift = jnp.zeros_like(numbers[0]), jnp.zeros((2, len(points)), numbers.dtype)
    drawn = Rows[Array](keys=tuple(river.choices), values=numbers)
    steps, shares = (
        Rows[Array](keys=tuple(river.places), values=x) for x in (moves.step, moves.share)
    )
    responses = Rows[Response](keys=tuple(river.reservoirs), values=moves.lakes)

    def own_change(n: Visit[int]) -> OverTime:
        return rows(drawn.or_zero(n), moves.number) * steps[n][:, None]

    def place(n: Visit[int]) -> Place:
        return basin.place(n).map_series(lambda series: series[:, None])

    def visit(arrivals: Rows[OverTime], node: Visit[int]) -> tuple[Rows[OverTime], Any]:
        arriving = when(node.among(arrivals.keys), lambda: arrivals.or_zero(node), zero)
        pumped, outlets = list(map(own_change, basin.returns(node))), basin.free_outlets(node)
        *links, own = map(own_change, outlets)

        def in_lake() -> _Taken:
            lake, net = responses[node], arriving - sum(pumped + links)
            release = own + jnp.where(lake.passes_on, net, 0)
            lift, surplus = _balanced(lake, net - release, moves.is_first)
            return _Taken(release, surplus, lake.spill_share[:, None] * surplus, lift)

        taken = when(node.among(river.reservoirs), in_lake, _Taken(zero, arriving, zero, no_lift))
        changes = zip(outlets, (*links, taken.release), strict=True)
        *links, own = (x + shares.or_zero(n)[:, None] * taken.surplus for n, x in changes)
        own = either(node.among(river.junctions), arriving - sum(pumped + links), own)
        outlets, links = basin.outlets(node), pumped + links
        flows = [Flows(x, zero, taken.spill, zero, zero, zero) for x in (*links, own)]
        sent = nodes.unless_returning(
            basin, nodes.sent(basin, node, list(map(place, outlets)), flows)
        )
        found = [*((x, no_lift) for x in links), (own, taken.lift)]
        return with_arrivals(arrivals, arrived(sent)), list(zip(outlets, found, strict=True))

    returned = nodes.returned(basin, place, own_change)
    arrivals = with_arrivals(no_arrivals(basin, zero), arrived(returned))
    whole: tuple[Schedules, Array] = sweep(visit, arrivals, ready.groups)[1].whole(river.places)
    return whole


class _Taken(NamedTuple):
    """What a node makes of a change in the water that it has."""

    release: OverTime
    surplus: OverTime  # for its outlets to share
    spill: OverTime
    lift: Array


def _balanced(lake: Response, gained: OverTime, is_first: Scalar) -> tuple[Array, OverTime]:
    """How much higher a lake starts and ends, and what it must let out besides."""
    gain = (lake.left[:, None] * gained).sum(0)
    lift = jnp.matmul(lake.lift, lax.all_gather(gain, STRETCH), precision="highest")
    end = within(lift, *lake.room)
    start = jnp.where(is_first, 0, lax.all_gather(end, STRETCH)[lax.axis_index(STRETCH) - 1])
    return jnp.stack([start, end]), (lake.carried * start + gain - end)[None]
