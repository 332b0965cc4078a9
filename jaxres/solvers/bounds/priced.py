"""A bound from prices: where all water has one, no place depends on another.

This is Lagrange's relaxation of the mass balance. Any prices give a bound, and `Ascent` looks for
good ones. Each lake is then a path through `cells`, and each other flow a choice by itself. The
objective's terms buy each release and each MW at prices of their own.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.accounts import series
from jaxres.arrays import Floats, present
from jaxres.model import physics, power
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.objectives.terms import Target
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take, to_host
from jaxres.solvers.bounds import cells
from jaxres.solvers.bounds.cells import Lake, Outlet, Prices
from jaxres.solvers.bounds.relaxed import Relaxed
from jaxres.solvers.programs.ranges import Range, Ranges

# Where a term's tangents lie: from the best schedule's value, in shares of the way to each limit.
_SHARES = np.geomspace(1e-4, 1, 12)


def applies(problem: ReservoirProblem) -> bool:
    """Each term must be a convex cost of one release, or of one plant's power, in one period."""
    system, objective = problem.system, problem.objective
    are_convex = all(term.exponent >= 1 for term in objective.terms)
    are_apart = not any(isinstance(x, Target) and x.quantity != "power" for x in objective.terms)
    is_plain = system.own is None and system.pump is None and system.final_value is None
    has_heads = objective.uses("power") and bool(series.lakes(system))
    return objective.separable and are_convex and are_apart and is_plain and has_heads


class Multipliers(NamedTuple):
    """Each [place, period]."""

    water: Floats  # what one more unit at a node would save
    release: Floats  # the slope of the terms by a place's release
    power: Floats  # and what they save by one more MW
    lack: Floats  # what a lake pays its users for each unit that it leaves them short


class Priced(NamedTuple):
    bound: float
    slopes: Multipliers  # of the bound: what is bought at each price, less what is sold
    release: Floats


class _Curve(NamedTuple):
    """The corners of a convex line that lies on or under a cost, each [corner, place, period]."""

    x: Floats
    y: Floats

    @classmethod
    def under(cls, x: Floats, y: Floats, slopes: Floats) -> "_Curve":
        """From tangents, in rising order."""
        width, bend = np.diff(x, axis=0), np.diff(slopes, axis=0)
        rise = slopes[1:] * width - np.diff(y, axis=0)
        reach = np.clip(np.divide(rise, bend, out=0 * bend, where=bend > 0), 0, width)
        corners = (x[:-1] + reach, y[:-1] + slopes[:-1] * reach)
        return cls(*(np.r_[a[:1], b, a[-1:]] for a, b in zip((x, y), corners, strict=True)))

    def least(self, more: Floats) -> tuple[Floats, Floats]:
        """Of the cost and some `more` at each corner, which is concave; and where that is."""
        total = self.y + more
        chosen = total.argmin(0)[None]
        return np.take_along_axis(total, chosen, 0)[0], np.take_along_axis(self.x, chosen, 0)[0]


@jit_quickly
def _tangents(system: System, objective: Objective, release: Array, made: Array) -> Any:
    """Each place's cost and its slope, along releases with no power, and along powers alone."""

    def cost(release: Array, made: Array) -> Array:
        zero, energy = jnp.zeros_like(release), power.energy(system.over_periods(), made)
        flows = Flows(release, zero, zero, zero, zero, zero, zero, made, energy)
        return jax.vmap(objective.period_cost)(system, flows)

    def at(release: Array, made: Array) -> Any:
        zero, one = jnp.zeros_like(release), jnp.ones_like(release)
        by_power = jax.jvp(lambda x: cost(zero, x) - cost(zero, zero), [made], [one])
        return jax.jvp(lambda x: cost(x, zero), [release], [one]), by_power

    return jax.vmap(at)(release, made)


def _users(system: System, ranges: Ranges, lakes: list[int]) -> tuple[Floats, Floats]:
    """[lake, place]: the users who are short if a lake releases less than its need; and that need.

    They draw from the junction just below it, or else it has a demand of its own. Without this, a
    lake would release much whenever it was full, and nothing whenever it was low.
    """
    river, demand = system.river, series.demands(system)
    users, need = np.zeros((len(demand),) * 2), np.zeros(system.shape)
    for n in lakes:
        reach, below = river.reaches[n], river.downstream[n]
        if below in river.junctions and not reach.longest and demand[river.outlets(below)].any():
            users[n, river.outlets(below)] = 1
            others = (
                one
                for one in river.arriving[below]
                if one.origin != n or one.place != n or one.longest
            )
            need[n] -= system.supplied[below] + sum(ranges.brought(one)[1] for one in others)
        else:
            users[n, n] = 1
    return users, np.asarray(need + users @ demand)


class Pricing:
    def __init__(self, program: Relaxed, best: Flows) -> None:
        self._program, self.system, self._ranges = program, program.system, program.ranges
        system, heads = self.system, program.heads
        self.lakes = series.lakes(system)
        self._demand = series.demands(system)
        self._users, need = _users(system, self._ranges, self.lakes)
        self.outlets = Outlet(
            *self._ranges.release,
            heads.per_metre,
            heads.lowest_tailwater,
            program.capacity,
            np.minimum(program.turbine_limit, physics.UNLIMITED),
            need,
        )
        self.outlets = Outlet(*(np.broadcast_to(x, system.shape) for x in self.outlets))
        self._best_yield, self._inflows = heads.best_yield, np.mean(best.inflow, 1)
        # A flow with no plant and no lake pays the terms just what its water costs.
        self._is_plain = ~program.among(self.lakes) & ~self.outlets.capacity.any(1, keepdims=True)
        self._lay_tangents(best)
        left = physics.remainder(program.inflow, 0, program.drawn, program.spill)
        by_variable = program.matrix_of(left).tocsc() / program.unit
        self._left = [by_variable[:, x[x >= 0]].tocsr() for x in (program.releases, program.spills)]
        self._may_spill = program.spills >= 0

    def _lay_tangents(self, best: Flows) -> None:
        def around(now: Any, least: Floats, most: Floats) -> Floats:
            now, shares = np.clip(now, least, most), _SHARES[:, None, None]
            below, above = (now + (limit - now) * shares for limit in (least, most))
            return np.concatenate([below[::-1], now[None], above])

        outlets, objective = self.outlets, self._program.problem.objective
        points = [around(best.release, outlets.least, outlets.most)]
        points.append(around(best.power, 0 * outlets.capacity, outlets.capacity))
        with platforms.on_host():
            tangents = to_host(_tangents(self.system, objective, *points))
        self._curves = [_Curve.under(x, *own) for x, own in zip(points, tangents, strict=True)]
        self._slopes = [slopes[len(_SHARES)] for _, slopes in tangents]
        self._are_bent = [np.ptp(slopes, 0) > 0 for _, slopes in tangents]

    def first(self, water_value: Floats, best: Flows) -> Multipliers:
        """A lake must not gain by leaving its users short, where the best schedule does not."""
        worth = np.maximum(-self._slopes[1], 0)
        is_served = self._users @ series.shortages(self.system, best) == 0
        lack = (worth * self._best_yield + np.abs(water_value)) * is_served * self.free.lack
        return Multipliers(water_value, self._slopes[0], worth, lack)

    @cached_property
    def free(self) -> Multipliers:
        """Which prices are worth moving. A straight term has only one slope."""
        nodes, (release, made) = self._program.among(self.system.river.nodes), self._are_bent
        masks = (nodes, release & ~self._is_plain, made, self.outlets.need > 0)
        return Multipliers(*(np.broadcast_to(1.0 * mask, self.system.shape) for mask in masks))

    @property
    def lake_periods(self) -> int:
        return len(self.lakes) * self.system.shape[1]

    def is_resolved(self, count: int) -> bool:
        """Whether a period's flow fills one of so many cells. If not, they would say little."""
        sizes = np.ptp(np.array(self._ranges.storage)[:, self.lakes], 0).mean(1)
        return bool(sizes.sum() / count < self._inflows[self.lakes].sum())

    def grid(self, count: int) -> cells.Cells:
        return cells.cells_of(self.system, self._ranges, self.lakes, count)

    @cached_property
    def _lakes(self) -> Lake:
        system, ranges, dams = self.system, self._ranges, self.system.over_periods()
        drawn = np.zeros((2, *system.shape))
        for n in system.river.links:
            drawn[:, system.river.source[n]] += ranges.release.most[n], ranges.release.least[n]
        pool, rounding = present(dams.plant).min_storage, self._program.near
        lakes = Lake(
            self.outlets,
            Range(*(np.array(ranges.arrivals) + system.supplied - drawn)),
            0 if system.loss_depth is None else physics.half_loss(dams, np.ones(1)),
            0 if system.loss_volume is None else system.loss_volume,
            physics.outlet_rate(dams),
            system.storage_min,
            0 if pool is None else pool - rounding - power.POOL_ROUNDING * dams.capacity,
            ranges.spill > 0,
            rounding,
        )
        found: Lake = jax.tree.map(lambda x: np.broadcast_to(x, system.shape)[self.lakes], lakes)
        return found

    def __call__(self, given: Multipliers, grid: cells.Cells) -> Priced:
        system, lakes, water = self.system, self.lakes, given.water
        of_release = -(water.ravel() @ self._left[0]).reshape(system.shape)
        of_spill = np.zeros(system.shape)
        of_spill[self._may_spill] = -(water.ravel() @ self._left[1])
        slope = np.where(self._is_plain, -of_release, given.release)
        prices = Prices(water, of_release + slope, of_spill, given.power, given.lack)
        releases, powers = self._curves
        paid = (self._users.T @ given.lack) * np.maximum(self._demand - releases.x, 0)
        of_flows, bought = releases.least(-slope * releases.x - paid)
        of_power, power_bought = powers.least(given.power * powers.x)

        outlets, storage, loss = self.outlets, np.zeros(system.shape), np.zeros(system.shape)
        with platforms.on_host():
            flow, made = map(np.array, _flows(outlets, self._best_yield, prices))
        flow, spill = np.where(self._is_plain, bought, flow), self._ranges.spill * (of_spill < 0)
        loss[:] = np.where(
            water > 0, np.minimum(self._ranges.loss.least, 0), self._ranges.loss.most
        )
        costs = (prices.flow * flow + of_spill * spill + water * loss - given.power * made).sum(1)
        costs -= water[:, 0] * system.initial
        costs[lakes], storage[lakes], steps = cells.cheapest_paths(
            grid, self._lakes, take(prices, lakes)
        )
        lack = np.zeros(system.shape)
        flow[lakes], spill[lakes], made[lakes], loss[lakes], lack[lakes] = steps[1:]
        lack -= self._users @ np.maximum(self._demand - bought, 0)

        moved = self._left[0] @ flow.ravel() + self._left[1] @ spill[self._may_spill]
        change = np.diff(storage, prepend=np.asarray(system.initial)[:, None])
        lacking = change + loss - system.supplied - moved.reshape(system.shape)
        bound = costs.sum() + of_flows.sum() + of_power.sum() - np.sum(water * system.supplied)
        return Priced(
            float(bound), Multipliers(lacking, flow - bought, power_bought - made, lack), flow
        )


@jit_quickly
def _flows(outlets: Outlet, rate: Array, prices: Prices) -> tuple[Array, Array]:
    flow = outlets.cheapest(outlets.least, outlets.most, rate, prices)
    return flow, outlets.power(flow, rate)
