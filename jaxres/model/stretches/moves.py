"""What a point of a search in stretches does to the schedule in hand.

A point has a row of numbers for each lake and link. Alone in its search, a stretch takes one number
for each period's flow. Among several, it takes one for all its periods. The water balance then says
how much higher each lake stands at each cut, and what the lake must let out besides to be back on
its course when the search's span ends. That balance is linear; the windows see to the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.arrays import OverTime, Positions, Scalar, Schedules, Series
from jaxres.model import physics
from jaxres.model.decoding.windows import Span
from jaxres.model.network.river import River
from jaxres.model.network.system import System, reciprocal
from jaxres.model.physics import Flows
from jaxres.model.routing import delayed
from jaxres.model.select import at_least, at_most, rows, within
from jaxres.model.stretches import cuts
from jaxres.model.stretches.cutting import STRETCH, Cut
from jaxres.model.stretches.play import evaporated_share, play_of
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


Changes = dict[int, OverTime]  # by place


class Lake(NamedTuple):
    """How one lake takes a change in one stretch."""

    kept: Array  # [period]: the share of more water in that period that is left at the end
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
    lakes: tuple[Lake, ...]


def choices(river: River) -> list[int]:
    """The places whose flow is chosen."""
    return [*river.reservoirs, *river.links]


def moves_in(record: System, schedule: Flows, cut: Cut, length: int) -> Moves:
    """The record must be summarised, and in JAX's arrays."""
    river, periods = record.river, cut.first + jnp.arange(length)
    system, flows = record.select(periods), take(schedule, np.s_[:, periods])
    is_last = cut.first + length == record.shape[1]
    is_free = ~cuts.is_pinned(river, length) | is_last
    inflow = record.at_source(jnp.abs(schedule.inflow).mean(1))
    widest = _WIDEST * (inflow + record.capacity / record.shape[1])[:, None] * is_free
    play = at_most(play_of(system, flows), widest)
    of_floor, of_passing, of_end = jax.random.uniform(cut.key, (3, len(play), 1), play.dtype)

    is_coarse, blocks = cut.spanned > 1, min(_BLOCKS, length)
    lateness = jnp.where(is_coarse, 1, cut.progress).astype(play.dtype)
    floor = _FIRST_FLOOR ** ((1 - lateness) * of_floor) * _LAST_FLOOR ** (lateness * of_floor)
    step = _OVERSHOOT * play + floor * at_most(system.release_max - system.release_min, widest)
    step *= jnp.where(is_coarse, _damping(record, cut, step, blocks), 1)[:, None]
    number = jnp.where(is_coarse, cut.rank * blocks // cut.spanned, jnp.arange(length))

    play += _TRACE * widest * np.isin(river.places, river.nodes)[:, None]
    of_node = [sum((play[n] for n in river.outlets(node)), 0 * play[0]) for node in river.nodes]
    loss, lakes = evaporated_share(system, flows), []
    for n in river.reservoirs:
        # A period's own loss goes by the mean of its two storages.
        kept = jnp.exp(jnp.cumsum(loss[n]) - loss[n] / 2 - loss[n].sum())
        takes = (kept * (of_node[n] + flows.spill[n])).sum()
        of_node[n] = jnp.full_like(kept, takes)
        lift = _lifts(cut, loss[n].sum(), takes, is_open=is_last & (of_end[0, 0] < 0.5))
        room, spill_share = _room(system, flows, n), flows.spill[n] * reciprocal(takes)
        passes_on = of_passing[n, 0] < _PASSING
        lakes.append(Lake(kept, jnp.exp(-loss[n].sum()), lift, room, passes_on, spill_share))
    share = play * record.at_source(reciprocal(jnp.stack(of_node)))
    return Moves(cut.rank == 0, number, step, share, tuple(lakes))


def _is_alongside(cut: Cut) -> Array:
    """[stretch]: whether it is in the same search."""
    rank = jnp.arange(lax.axis_size(STRETCH)) - lax.axis_index(STRETCH) + cut.rank
    return (rank >= 0) & (rank < cut.spanned)


def _damping(record: System, cut: Cut, step: Series, blocks: int) -> Array:
    """By place. Over a long span, full steps would add up to far more than the lakes hold."""
    storage = (record.storage_max - record.storage_min).max(1).sum()
    of_span = (lax.all_gather(step.sum(1), STRETCH) * _is_alongside(cut)[:, None]).sum(0)
    return at_most(_DEPTH * storage * jnp.minimum(blocks, cut.spanned) * reciprocal(of_span), 1)


def _room(system: System, flows: Flows, lake: int) -> Span:
    storage = flows.storage[lake, -1]
    least, most = system.storage_min[lake, -1], system.storage_max[lake, -1]
    return Span(at_most(least - storage, 0), at_least(most - storage, 0))


def _lifts(cut: Cut, loss: Scalar, takes: Scalar, is_open: Scalar) -> Array:
    """`Lake.lift`. What would be left at the span's end is let out by the stretches that can.

    Each `takes` a part in proportion to its play. An end of the record that `is_open` keeps it.
    """
    loss, takes, is_open = lax.all_gather((loss, takes, is_open), STRETCH)
    own, lost = lax.axis_index(STRETCH), jnp.cumsum(loss)
    last = own - cut.rank + cut.spanned - 1
    # What is left of each stretch's gain at this one's end, and at the span's.
    after = jnp.stack([own, last])[:, None]
    counts = _is_alongside(cut) & (jnp.arange(len(loss)) <= after)
    here, at_last = jnp.exp(jnp.where(counts, lost - lost[after], -jnp.inf))
    closed = here - (here * takes).sum() * reciprocal((at_last * takes).sum()) * at_last
    return jnp.where(is_open[last], here, jnp.where(own == last, 0, closed))


def moved(system: System, moves: Moves, points: Positions) -> tuple[Schedules, Array]:
    """The change in each flow, and how much higher each place starts and ends: [place, 2, ...]."""
    river = system.river
    numbers = (2 * points - 1).T.reshape(-1, system.shape[1], len(points))
    change = {
        place: rows(row, moves.number) * moves.step[place][:, None]
        for place, row in zip(choices(river), numbers, strict=True)
    }
    zero = jnp.zeros_like(numbers[0])
    spilled: Changes = {}
    lifts = [jnp.zeros((2, len(points)), zero.dtype)] * len(river.places)
    for node in river.order:
        arriving, links = _arriving(system, node, change, spilled, zero), river.outlets(node)[:-1]
        # A pump that closes a loop has been counted at its destination already.
        sharing = [link for link in links if link not in river.returns]
        if node in river.junctions:
            for link in sharing:
                change[link] += moves.share[link][:, None] * arriving
            change[node] = arriving - sum(change[link] for link in links)
            continue
        lake, arriving = moves.lakes[node], arriving - sum(change[link] for link in links)
        change[node] += jnp.where(lake.passes_on, arriving, 0)
        gain = (lake.kept[:, None] * (arriving - change[node])).sum(0)
        lift = jnp.matmul(lake.lift, lax.all_gather(gain, STRETCH), precision="highest")
        end = within(lift, *lake.room)
        before = lax.all_gather(end, STRETCH)[lax.axis_index(STRETCH) - 1]
        start = jnp.where(moves.is_first, 0, before)
        lifts[node], surplus = jnp.stack([start, end]), lake.carried * start + gain - end
        for outlet in (*sharing, node):
            change[outlet] += moves.share[outlet][:, None] * surplus
        spilled[node] = lake.spill_share[:, None] * surplus
    return jnp.stack([change[n] for n in river.places]), jnp.stack(lifts)


def _arriving(
    system: System, node: int, change: Changes, spilled: Changes, zero: OverTime
) -> OverTime:
    arriving = zero
    for reach in system.river.arriving[node]:
        if reach.carries_release:
            dam = take(system, reach.place).map_series(lambda series: series[:, None])
            arriving += delayed(physics.passed_on(dam, change[reach.place]), reach.delay)
        if reach.carries_spill:
            arriving += delayed(spilled[reach.place], reach.delay)
    return arriving
