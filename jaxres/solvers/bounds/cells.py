"""The least that each lake can cost by itself, when all its water has a price.

Its storages are cut into cells, and dynamic programming finds the cheapest path through them. Each
step gets the best head, and any outflow, that its two cells allow. So no real path costs less.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax import platforms
from jaxres._jax.calls import jit_on_host, jit_quickly
from jaxres._jax.devices import Threads
from jaxres.arrays import Floats
from jaxres.machine import cores
from jaxres.model import physics
from jaxres.model.network.curves import Curve
from jaxres.model.network.system import System
from jaxres.model.select import at_least, at_most, where, within
from jaxres.pytree import take, to_host
from jaxres.solvers.programs.hulls import sampled
from jaxres.solvers.programs.ranges import Range, Ranges

_NEVER = 1e30  # the cost of a step that breaks a limit
_TAG = 2**12 - 1  # more than any count of cells


class Outlet(NamedTuple):
    """What a place's flow may be, and the most that its plant makes of it."""

    least: Any
    most: Any
    per_metre: Any  # MW for each volume unit
    tailwater: Any  # the lowest
    capacity: Any
    turbines: Any  # the most that they pass
    need: Any  # with any less, its users are short

    def power(self, flow: Any, rate: Any) -> Any:
        return at_most(rate * at_most(flow, self.turbines), self.capacity)

    def filling(self, rate: Any) -> Any:
        return at_most(self.capacity / at_least(rate, 1 / _NEVER), self.turbines)

    def cheapest(self, least: Any, most: Any, rate: Any, prices: "Prices") -> Any:
        """The flow, where each unit of it makes `rate`. Its cost has two corners."""
        filling, gain = self.filling(rate), prices.power * rate
        flow = where(gain + prices.lack > prices.flow, at_most(filling, self.need), least)
        flow = where(prices.lack > prices.flow, self.need, flow)
        flow = where(gain > prices.flow, at_least(filling, flow), flow)
        return within(where(prices.flow < 0, most, flow), least, most)


class Prices(NamedTuple):
    water: Any  # in the lake
    flow: Any  # what a unit costs to release
    spill: Any
    power: Any  # what a MW saves; never negative
    lack: Any  # for each unit below the outlet's need; never negative


class Cells(NamedTuple):
    """At one end of a period. The last is the fullest storage alone, as only that can spill."""

    low: Any
    high: Any
    level: Any  # the highest
    area: Range
    seepage: Range
    outlet: Any  # the most that it passes in the period after, in its curve's measure


class Lake(NamedTuple):
    """For a period."""

    outlet: Outlet
    net_inflow: Range  # less what its links draw
    half_depth: Any
    set_loss: Any
    outlet_rate: Any
    storage_min: Any
    pool: Any  # the least mean storage at which its plant runs
    may_spill: Any
    rounding: Any


class Step(NamedTuple):
    cost: Any
    flow: Any
    spill: Any
    power: Any
    loss: Any
    lack: Any


def cells_of(system: System, ranges: Ranges, lakes: list[int], count: int) -> Cells:
    """Each is [lake, the start and then each period's end, cell]."""

    def of(n: int) -> Cells:
        least, most = (np.r_[system.initial[n], edge[n]][:, None] for edge in ranges.storage)
        edges = least + (most - least) * np.linspace(0, 1, count)
        low, high = np.c_[edges[:, :-1], most], np.c_[edges[:, 1:], most]

        def over_cells(curve: Curve | None, otherwise: float) -> Range:
            if curve is None:
                return Range(*np.full((2, len(low), 1), otherwise))
            shape = sampled(take(curve, n), low.min(), high.max())
            return Range(*(np.maximum(x, min(otherwise, 0)) for x in shape.between(low, high)))

        level = over_cells(system.level, -np.inf if system.level else 0).most
        curves = (over_cells(system.area, 0), over_cells(system.seepage, 0))
        return Cells(
            low, high, level, *curves, over_cells(system.outlet_max, physics.UNLIMITED).most
        )

    found: Cells = jax.tree.map(lambda *rows: np.array(rows), *map(of, lakes))
    return found


def _steps(start: Cells, end: Cells, lake: Lake, prices: Prices, spilling: bool) -> Step:
    """From each cell of `start` to each of `end`. Four ways of spilling make a first axis."""
    outlet, areas = lake.outlet, [a + b for a, b in zip(start.area, end.area, strict=True)]
    is_rain = lake.half_depth < 0
    least_loss, most_loss = (
        lake.half_depth * where(is_rain, areas[1 - k], areas[k])
        + (lake.set_loss + start.seepage[k] / lake.outlet_rate)
        for k in range(2)
    )
    least_loss = where(end.low > 0, least_loss, at_most(least_loss, 0))  # a dry lake loses less
    loss = where(prices.water > 0, least_loss, most_loss)
    fewest = start.low + (lake.net_inflow.least - lake.rounding) - end.high - most_loss
    fullest = start.high + (lake.net_inflow.most + lake.rounding) - end.low - least_loss

    most = at_most(at_most(start.outlet / lake.outlet_rate, outlet.most) + lake.rounding, fullest)
    most = where(end.high < lake.storage_min - lake.rounding, at_most(most, lake.rounding), most)
    head = at_least((start.level + end.level) / 2 - outlet.tailwater, 0)
    rate = where((start.high + end.high) / 2 >= lake.pool, head * outlet.per_metre, 0)

    def step(flow: Array, spill: Any, is_allowed: Array) -> Step:
        made, zero = outlet.power(flow, rate), 0 * flow
        lack = zero if spilling else at_least(outlet.need - flow, 0)
        cost = prices.flow * flow + prices.lack * lack + prices.water * loss - prices.power * made
        cost = cost + prices.spill * spill if spilling else cost
        return Step(where(is_allowed, cost, _NEVER), flow, spill + zero, made, loss + zero, lack)

    if not spilling:
        least = at_least(fewest, outlet.least)
        return step(outlet.cheapest(least, most, rate, prices), 0, least <= most)
    corners = jnp.stack(jnp.broadcast_arrays(outlet.least, outlet.filling(rate), fewest, most))
    flow = within(corners, outlet.least, most)
    spill = at_least(where(prices.spill < 0, fullest, fewest) - flow, 0)
    return step(flow, spill, lake.may_spill & (outlet.least <= most))


def _tagged(costs: Array, cells: Any) -> Array:
    """With each one's cell in its last bits, which changes it by under 1e-12 of itself.

    The least then says which it is. XLA takes five times as long over an `argmin`.
    """
    return jnp.asarray(costs.view(jnp.int64) & ~_TAG | cells).view(jnp.float64)


def _cheapest_path(cells: Cells, lake: Lake, prices: Prices) -> tuple[Array, Array, Array]:
    """Its cost; and in each period, its cell and whether it spills."""
    keeping = (prices.water - jnp.append(prices.water[1:], 0))[:, None]
    starts, ends = take(cells, np.s_[:-1]), take(cells, np.s_[1:])
    count = cells.low.shape[1]

    def backward(to_go: Array, inputs: Any) -> tuple[Array, Array]:
        start, end, today, priced, kept = inputs
        later = to_go + kept
        plain = _steps(
            take(start, np.s_[None, :]), take(end, np.s_[:, None]), today, priced, False
        ).cost
        least = _tagged(plain + later[:, None], jnp.arange(count)[:, None]).min(0)
        spilling = _steps(start, take(end, -1), today, priced, True).cost.min(0) + later[-1]
        least = at_most(least, _tagged(spilling, count))
        return least, (least.view(jnp.int64) & _TAG).astype(jnp.int16)

    def forward(cell: Array, choices: Array) -> tuple[Array, Array]:
        return jnp.minimum(choices[cell], count - 1), choices[cell]

    periods = (starts, ends, lake, prices, at_most(keeping * ends.low, keeping * ends.high))
    to_go, choices = lax.scan(backward, jnp.zeros(count), periods, reverse=True)
    path = lax.scan(forward, jnp.int16(0), choices)[1]
    return to_go[0] - prices.water[0] * cells.low[0, 0], jnp.minimum(path, count - 1), path == count


_on_host = jit_on_host(_cheapest_path)


@jit_quickly
def _taken(start: Cells, end: Cells, lakes: Lake, prices: Prices, spills: Array) -> Step:
    ways = _steps(start, end, lakes, prices, True)
    spilling = (jnp.take_along_axis(x, ways.cost.argmin(0)[None], 0)[0] for x in ways)
    plain = _steps(start, end, lakes, prices, False)
    return Step(*(where(spills, a, b) for a, b in zip(spilling, plain, strict=True)))


def cheapest_paths(cells: Cells, lakes: Lake, prices: Prices) -> tuple[Floats, Floats, Step]:
    """By lake: its cost, and by period its storages and steps."""

    def of(k: int) -> Any:
        with platforms.on_host():
            return to_host(_on_host(*take((cells, lakes, prices), k)))

    with Threads(cores()) as pool:
        costs, path, spills = map(np.array, zip(*pool.map(of, range(len(cells.low))), strict=True))
    path = np.pad(path, [(0, 0), (1, 0)])[..., None]
    # What is the same in all cells is held only once.
    along = jax.tree.map(lambda x: np.take_along_axis(x, path * (x.shape[2] > 1), 2)[..., 0], cells)
    start, end = take(along, np.s_[:, :-1]), take(along, np.s_[:, 1:])
    with platforms.on_host():
        steps: Step = to_host(_taken(start, end, lakes, prices, spills))
    is_kept_at_a_cost = prices.water > np.pad(prices.water[:, 1:], [(0, 0), (0, 1)])
    return costs, np.where(is_kept_at_a_cost, end.low, end.high), steps
