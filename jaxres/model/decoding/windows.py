"""Release windows: the releases after which all of a dam's later limits can still be met.

A period's window is the least and the most water that it may keep, as `physics.needed_for` counts
it. The two edges lie along one axis, so that each step of the work serves both.
"""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres._jax.platforms import Platform
from jaxres.arrays import Number, Numbers
from jaxres.model import corners, outlets, physics
from jaxres.model.network.place import Place
from jaxres.model.select import at_least, at_most, within

_LEAST, _MOST = 0, 1

# A control is the release itself, a fraction of its window, or a release to hold in its window.
Mode = Literal["release", "fraction", "repair"]


class Span(NamedTuple):
    least: Numbers
    most: Numbers


class Limits(NamedTuple):
    """A dam's limits by storage, the minimum's and then the maximum's; None where it has none."""

    pieces: tuple[outlets.Outlet | None, ...]
    starts: tuple[Array | None, ...]  # [period, piece]


class Others(NamedTuple):
    """What bears on a dam's windows in a network, besides its own limits. Each is by period."""

    links: Span  # their flows together
    total: Span  # of the links and the release
    overflow: Number  # the most spill that there is room for downstream


def tabulate_limits(dam: Place) -> Limits:
    """The part of a dam's windows that does not depend on its inflow."""
    tables = [
        (None, None) if curve is None else outlets.tabulate(dam, curve, is_maximum=edge == _MOST)
        for edge, curve in enumerate((dam.outlet_min, dam.outlet_max))
    ]
    return Limits(*zip(*tables, strict=True))


def storage_windows(
    dam: Place, limits: Limits, inflow: Numbers, platform: Platform, others: Others | None = None
) -> Array:
    """The windows [period, edge, ...] under inflows [period, ...], by a backward scan.

    The final limits may differ among the candidates too.
    """
    is_most = (jnp.arange(2) == _MOST).reshape(2, *[1] * max(inflow.ndim - 1, dam.final_min.ndim))

    def step(later: Array, inputs: Any) -> tuple[Array, Array]:
        series, arriving, starts, rest = inputs
        now, today = dam.replace(**series), limits._replace(starts=starts)
        end = within(later, now.storage_min, now.storage_max)
        kept = physics.needed_for(now, end)
        least, most = (_outflow(now, today, rest, edge, kept[edge] - arriving) for edge in range(2))
        left = physics.needed_at_start(kept, arriving, jnp.where(is_most, most, least))
        start, kept = _with_overflow(now, rest, (end, kept, left), most, is_most)
        if now.steepest_fall is not None:
            start = jnp.where(is_most, at_most(start, physics.highest_start(now, end)), start)
        return start, kept

    final = jnp.where(is_most, dam.final_max, dam.final_min) + jnp.zeros_like(inflow[:1])
    inputs = (dam.series, inflow, limits.starts, others)
    found: Array = platform.scan(step, final, inputs, reverse=True)[1]
    return found


def _with_overflow(
    dam: Place,
    rest: Others | None,
    edges: tuple[Array, Array, Array],
    most: Numbers,
    is_most: Array,
) -> tuple[Array, Array]:
    """A period's window at its start and its end.

    The `edges` are the storages to end with, what it keeps for them, and what it needs for that.
    """
    end, kept, left = edges
    if (crest := physics.crest(dam)) is None:
        return physics.start_for(dam, left), kept
    # Where nothing later needs the dam below its crest, the spillway takes the surplus.
    overflows = is_most & (end >= crest)
    if rest is None:
        start = physics.start_for(dam, left)
        return jnp.where(overflows, jnp.inf, start), jnp.where(overflows, jnp.inf, kept)
    # Where release and spill go one way, the release takes up some of the room there.
    beside = at_least(most - rest.links.most, 0)
    beside = beside if dam.spills_below is None else beside * dam.spills_below
    extra = at_least(rest.overflow - physics.passed_on(dam, beside), 0)
    start = physics.start_for(dam, left + jnp.where(overflows, extra, 0))
    return start, kept + jnp.where(overflows, rest.overflow, 0)


def _outflow(
    dam: Place, limits: Limits, others: Others | None, edge: int, target: Array
) -> Numbers:
    """The least or most that a dam lets out, from the start storage that leaves just `target`."""
    if others is None:
        return _release(dam, limits, edge, target)
    diverted = others.links[edge]
    return within(_release(dam, limits, edge, target + diverted) + diverted, *others.total)


def _release(dam: Place, limits: Limits, edge: int, target: Array) -> Numbers:
    curve = (dam.outlet_min, dam.outlet_max)[edge]
    pieces, starts = limits.pieces[edge], limits.starts[edge]
    if curve is None or pieces is None or starts is None:
        return (dam.release_min, dam.release_max)[edge]
    return physics.release_limits(dam, outlets.safe_start(dam, curve, pieces, starts, target))[edge]


def release_window(
    dam: Place, storage: Array, inflow: Array, window: Array, allowed: Span | None = None
) -> Span:
    """The least and most to let out that end the period in its window, or nearest to it.

    What is `allowed` is within the dam's release limits, unless it has links too.
    """
    least, most = allowed or physics.release_limits(dam, storage)
    water = physics.remainder(physics.left_of(dam, storage), inflow)
    most_kept, least_kept = window[_MOST], window[_LEAST]
    if dam.steepest_fall is not None:
        lowest = at_least(physics.lowest_end(dam, storage), 0)
        least_kept = at_least(least_kept, at_most(physics.needed_for(dam, lowest), most_kept))
    wanted = (water - most_kept, water - least_kept)
    return Span(*(corners.within(flow, least, most, dam.smoothing) for flow in wanted))


def half_idle(window: Span) -> Span:
    """A reversible pump's window. Its lower half is the least flow, so that the plant can run."""
    return Span(2 * window.least - window.most, window.most)


def placed(control: Array, window: Span, mode: Mode) -> Array:
    """The flow that a control stands for."""
    if mode == "fraction":
        return control * (window.most - window.least) + window.least
    return control if mode == "release" else within(control, *window)
