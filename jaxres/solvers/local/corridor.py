"""Corridor dynamic programming, batched over starts.

Each pass lays a few storages about the incumbent in every period, moving water at one dam or
between two, and finds the cheapest path through them. The corridor narrows from pass to pass.
"""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax import kernels, platforms, threefry
from jaxres._jax.calls import jit_on_host, jit_quickly
from jaxres.arrays import Floats
from jaxres.model import physics, power
from jaxres.model.audit import Audit
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, at_most, within
from jaxres.model.stepping import by_node
from jaxres.model.stepping import node as nodes
from jaxres.model.stepping.preparing import ReadySystem
from jaxres.model.sweeps import Rows, Visit, sweep
from jaxres.pytree import to_host
from jaxres.search.draws import draw, index
from jaxres.solvers.local.repairs import held_in_windows
from jaxres.solvers.programs.water import storage_limits, storage_span

# Transitions that one call may evaluate; it keeps the time linear in the size of the problem.
_WORK = 1.2e9
_SHORT_WORK = 3e7  # about a second


def applies(problem: ReservoirProblem) -> bool:
    """It needs a tree, in which storages settle all flows and heads, and a cost for each period."""
    system, river = problem.system, problem.system.river
    ties = (river.backwaters, river.branches.responses, system.is_paced)
    return river.is_tree and not any(ties) and problem.objective.separable


def improve(
    problem: ReservoirProblem,
    starts: list[Audit],
    seed: int = 0,
    widths: tuple[float, float] = (0.7, 1e-4),
    effort: float = 1.0,
) -> list[Audit]:
    """Each start, or something better. `widths` are shares of a dam's range, first and last."""
    corridor = Corridor(problem, starts, seed, widths, effort)
    return corridor.schedules(corridor.advance(corridor.origin, 0, corridor.passes))


class Corridor:
    """`improve`, some passes at a time. Storages are [reservoir, period, start]."""

    def __init__(
        self,
        problem: ReservoirProblem,
        starts: list[Audit],
        seed: int = 0,
        widths: tuple[float, float] = (0.7, 1e-4),
        effort: float = 1.0,
    ) -> None:
        self._problem, self._starts, self._seed = problem, starts, seed
        system = problem.system
        dams = system.shape[0]
        self._states = 7 if dams == 1 else 5
        transitions = problem.dimension * self._states**2  # for one start in one pass
        affordable = _WORK / (transitions * min(len(starts), 4))
        self.passes = int(effort * max(40, min(150 + 40 * dams, affordable)))
        self.few_passes = max(1, int(_SHORT_WORK / (transitions * len(starts))))
        self._limits = low, high = storage_limits(system)
        storage = np.stack([np.nan_to_num(audit.flows.storage) for audit in starts], -1)
        self.origin = np.clip(storage, 0 if system.has_losses else low[..., None], high[..., None])
        self._moves = _moves(
            system, np.geomspace(*widths, self.passes), np.random.default_rng(seed)
        )

    def advance(self, storage: Floats, first: int, stop: int) -> Floats:
        system, objective = self._problem.system, self._problem.objective
        fixed = (system, objective, *self._limits, system.volume_scale, self._price, self._moves)
        with platforms.on_host():
            given = (*fixed, storage, first, stop, np.int64(self._seed))
            return np.asarray(_search(*given, states=self._states))

    def schedules(self, storage: Floats) -> list[Audit]:
        """For each start, the better of itself and the schedule that follows its storages."""
        problem, release = self._problem, self._along(storage)[1]
        found = [held_in_windows(problem, release[..., k]) for k in range(len(self._starts))]
        return [min(pair, key=problem.rank) for pair in zip(self._starts, found, strict=True)]

    @cached_property
    def _price(self) -> np.float64:
        """Of a violation: far above any cost."""
        cost, weights = self._along(self.origin)[0], self._problem.objective.weights
        return np.float64(1e7 * (np.abs(cost).max() + np.abs(weights).max()))

    def _along(self, storage: Floats) -> tuple[Floats, Floats]:
        system, objective = self._problem.system, self._problem.objective
        with platforms.on_host():
            cost, _, release = to_host(_following(system, objective, storage, system.volume_scale))
        return cost, release


def _moves(system: System, widths: Floats, rng: np.random.Generator) -> Floats:
    """[pass, leg, reservoir]: the corridor's width at one dam, and its negative at another.

    The second leg may trade the other dam for a third, so that water can go round three dams.
    """
    span = storage_span(system)
    movable = np.flatnonzero(span > 0)
    # Padded to a power of two, so that another number of passes seldom compiles again.
    moves = np.zeros((max(2048, 1 << len(widths).bit_length()), 2, len(span)))
    for k, width in enumerate(widths if len(movable) else ()):
        first = rng.choice(movable)
        below = [n for n in system.path(first)[1:] if span[n] > 0]
        second = below[0] if below and rng.random() < 0.4 else rng.choice(movable)
        second = first if rng.random() < 0.25 else second
        third = rng.choice(movable) if rng.random() < 0.5 else second
        size = width * span[[first, second, third]].min()
        moves[k, (0, 1), (second, third)] = -size
        moves[k, :, first] = size
    return moves


def _transitions(
    system: System, objective: Objective, start: Array, end: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Cost, violation and release from `start` to `end`, all [reservoir, period, option]."""

    ready = ReadySystem.of(system, "release", platforms.default(), batched=system.branches is None)
    basin, storages = ready.basin, Rows[Any](keys=tuple(system.river.nodes), values=(start, end))

    def visit(arrivals: Rows[Array], node: Visit[int]) -> tuple[Rows[Array], Any]:
        start, end = storages[node]
        inflow = by_node.inflow_to(basin, node, arrivals, start)
        dam = basin.place(node).map_series(lambda series: series[:, None])
        lost = physics.loss_from(dam, start, end, inflow) if dam.has_losses else 0
        leaving = physics.remainder(start, inflow, lost, end)
        least, most = physics.release_limits(dam, start)

        def priced(release: Array) -> tuple[Array, Flows]:
            flows = Flows(release, end, leaving - release, end, end, end)
            return objective.period_cost(dam, power.with_power(dam, start, flows)), flows

        release = leaving
        if (crest := physics.crest(dam)) is not None:
            # A full dam chooses how much of its outflow to release, and spills the rest.
            full = end >= crest
            release = jnp.where(full, at_most(leaving, most), leaving)
            for wanted in (
                one for term in objective.terms for one in term.liked_releases(dam, least)
            ):
                other = jnp.where(full, at_most(within(wanted, least, most), leaving), leaving)
                release = jnp.where(priced(other)[0] < priced(release)[0], other, release)
        cost, flows = priced(release)
        violation = at_least(least - release, release - most)
        if dam.has_losses:  # a dam that releases nothing may be under its minimum
            short = at_least(dam.storage_min - end, 0)
            violation = at_least(violation, within(release, 0, short))
        brought = by_node.arrived(nodes.sent(basin, node, [dam], [flows]))
        found = (cost, at_least(violation / scale - 1e-14, 0), release)
        return by_node.with_arrivals(arrivals, brought), [(node, found)]

    found = sweep(visit, by_node.no_arrivals(basin, jnp.zeros_like(start[0])), ready.groups)[1]
    cost, violation, release = found.whole(system.river.nodes)
    return cost, violation, release


def _cheapest_path(stage: Array) -> Array:
    """The state to take in each period, from costs [period, from, to, start]."""

    def backward(to_go: Array, costs: Array) -> tuple[Array, Array]:
        total = costs + to_go[None]
        return total.min(1), total.argmin(1).astype(jnp.int8)

    def forward(state: Array, choices: Array) -> tuple[Array, Array]:
        state = jnp.take_along_axis(choices, state[None], 0, mode="promise_in_bounds")[0]
        return state, state

    choices = lax.scan(backward, jnp.zeros(stage.shape[2:]), stage, reverse=True)[1]
    return lax.scan(forward, jnp.zeros(stage.shape[3], jnp.int8), choices)[1]


def _previous(system: System, ends: Array) -> Array:
    initial = jnp.expand_dims(system.initial, tuple(range(1, ends.ndim)))
    return jnp.concatenate([initial + jnp.zeros_like(ends[:, :1]), ends[:, :-1]], 1)


@jit_quickly
def _following(
    system: System, objective: Objective, storage: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """The `_transitions` along some storages."""
    system = objective.laid_on(system.summarised())
    return _transitions(system, objective, _previous(system, storage), storage, scale)


@jit_on_host
def _search(
    system: System,
    objective: Objective,
    low: Array,
    high: Array,
    scale: Array,
    price: Array,
    moves: Array,
    storage: Array,
    first: int,
    stop: int,
    seed: Array,
    states: int,
) -> Array:
    """The storages after passes `first` to `stop`."""
    system = objective.laid_on(system.summarised())
    key, (dams, periods, count) = jax.random.key(seed), storage.shape
    # On a clock set forward by its travel time to the outlet, each dam's water arrives at once.
    lead = np.array([sum(system.delay[k] for k in system.path(n)) for n in range(dams)])
    clock, length = lead[:, None] + np.arange(periods), periods + lead.max()
    ladder = np.array([(k + 1) // 2 * (-1) ** k for k in range(states)]) / (states // 2)

    def on_clock(values: Array) -> Array:
        return values[clock] if lead.any() else values[None]

    def one_pass(number: Array, storage: Array) -> Array:
        each, jitter = draw(
            threefry.fold_in(key, number), float, (3, count), (length, states, count)
        )
        # Equal offsets in all periods can slide along a release at its limit; unequal ones can
        # follow a ridge such as a plant at capacity.
        uneven = index(each[0], 2) * (0.5 - jitter) * (ladder != 0)[:, None] / (states // 2)
        offsets = on_clock((0.3 + 0.7 * each[1]) * (ladder[:, None] + uneven))
        early = jnp.asarray(clock)[..., None, None] < each[2] * length
        incumbent = storage[:, :, None]
        legs = moves[number][..., None, None, None]
        move = jnp.where(early, legs[0], legs[1])
        floor, ceiling = at_most(low[..., None, None], incumbent), high[..., None, None]
        ends = within(incumbent + move * offsets, floor, ceiling)
        pairs = jnp.broadcast_arrays(_previous(system, ends)[:, :, :, None], ends[:, :, None])
        start, end = (side.reshape(dams, periods, -1) for side in pairs)
        cost, violation, _ = _transitions(system, objective, start, end, scale)
        stage = cost + price * violation
        if lead.any():
            stage = jnp.zeros((length, stage.shape[2])).at[clock].add(stage)[None]
        stage = stage.sum(0).reshape(length, states, states, count)
        path = on_clock(_cheapest_path(stage - stage[:, :1, :1]))
        return jnp.take_along_axis(ends, path[:, :, None], 2)[:, :, 0]

    with kernels.arranged(platforms.default().arranges_kernels):
        reached: Array = lax.fori_loop(first, stop, one_pass, storage)
    return reached
