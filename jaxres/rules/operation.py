"""Operate a system by a rule.

The physics is the simulator's. The scan runs over periods with every place inside it, because a
rule may look at all of today's storages.
"""

from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats
from jaxres.model import corners, limits, physics, power
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least
from jaxres.pytree import cast, stacked, take, to_host
from jaxres.rules.allocation.deciding import ByRule, Decider
from jaxres.rules.allocation.first_format import ByFirstFormat
from jaxres.rules.basin import Basin, Outline, State, Today, without_end
from jaxres.rules.kinds import Rule

_SHORTEST = 1024  # periods


def decider(today: Today, rule: Rule) -> Decider:
    return ByFirstFormat(today, rule) if rule.targets is None else ByRule(today, rule)


def step(today: Today, deciding: Decider) -> tuple[State, list[Flows]]:
    """One period of every place."""
    river, zero, state = today.river, today.zero, today.state
    inflows, travelling = list(today.inflow), list(state.travelling)
    flows: dict[int, Flows] = {}

    def send(n: int, result: Flows) -> None:
        flows[n] = result
        for k, reach in enumerate(river.reaches):
            if reach.place == n and reach.to != SEA:
                carried = physics.carried(today.place(n), result, reach)
                if reach.delay:
                    travelling[k] = jnp.concatenate([travelling[k][1:], carried[None]])
                else:
                    inflows[reach.to] += carried

    def passing(flow: Array, inflow: Array) -> Flows:
        return Flows(flow, zero, zero, zero, inflow, zero)

    for pump, flow in deciding.returns().items():
        send(pump, passing(flow, flow))
    for node in river.order:
        storage, inflow = today.storage(node), today.once(inflows[node])
        sent = {n: one.release for n, one in flows.items()}
        chosen = {n: today.once(flow) for n, flow in deciding.outflows(node, inflow, sent).items()}
        for link in chosen.keys() - {node}:
            send(link, passing(chosen[link], chosen[link]))
        taken = [flows[link].release for link in river.outlets(node)[:-1]]
        if node in river.junctions:
            send(node, passing(physics.remainder(zero, inflow, *taken), inflow))
        else:
            diverted = sum(taken[1:], taken[0]) if taken else None
            dam, drawdown = today.place(node), state.drawdown[node]
            send(node, physics.advance(dam, storage, drawdown, inflow, chosen[node], diverted))
    lakes = [flows[n] for n in river.reservoirs]
    state = State(
        tuple(x.storage for x in lakes), tuple(x.drawdown for x in lakes), tuple(travelling)
    )
    return state, [_with_power(today, n, flows) for n in river.places]


def _with_power(today: Today, n: int, flows: dict[int, Flows]) -> Flows:
    place, source, to = today.place(n), today.river.source[n], today.river.downstream[n]
    start, end = today.storage(source), flows[source].storage
    if place.pump is None:
        beside = [
            physics.carried(today.place(way.place), flows[way.place], way)
            for way in today.river.beside(n)
        ]
        return power.with_power(place, start, flows[n], end, beside)
    top_end = today.zero if to == SEA else flows[to].storage
    return power.with_pumping(
        place, flows[n], power.lift(place, start, end, today.storage(to), top_end)
    )


def breaches(today: Today, n: int, flows: Flows) -> dict[int, Array]:
    """Of the limits that a rule can miss at a place, negative where there is room to spare."""
    outline, river = today.outline, today.river
    broken = limits.period_breaches(today.place(n), today.storage(river.source[n]), flows)
    found = {}
    if n in outline.minimums or n in river.junctions:  # which a negative inflow can overdraw
        found[limits.RELEASE_MIN] = broken[limits.RELEASE_MIN]
    if n in river.junctions and n in outline.maximums:
        found[limits.RELEASE_MAX] = broken[limits.RELEASE_MAX]
    if n in river.reservoirs:
        found[limits.STORAGE_MIN] = broken[limits.STORAGE_MIN]
        if n not in outline.overflowing:
            found[limits.STORAGE_MAX] = flows.spill
    return found


def period_cost(today: Today, flows: list[Flows], objective: Objective, miss_price: Any) -> Array:
    """What the separable terms charge, and the missed limits if they have a price."""
    cost = today.zero
    for n, own in enumerate(flows):
        cost += objective.period_cost(today.place(n), own)
        for breach in breaches(today, n, own).values() if miss_price is not None else ():
            cost += miss_price * at_least(breach, 0)
    return cost


def basin_of(system: System, objective: Objective, outline: Outline) -> Basin:
    return Basin.of(objective.laid_on(without_end(system).summarised()), outline)


def record(
    system: System, objective: Objective, outline: Outline, rule: Rule, inflow: Array
) -> tuple[Flows, Array]:
    """The flows [place, period, trace] under inflows [period, node, trace].

    With them comes what each reservoir had to let out for minimum flows.
    """
    system, objective, outline, rule = cast((system, objective, outline, rule), inflow.dtype)
    basin = cast(basin_of(system, objective, outline), inflow.dtype)

    def period(state: State, t: Array) -> tuple[State, tuple[Flows, Array]]:
        today = Today(basin, t, state, inflow[t])
        deciding = decider(today, rule)
        state, flows = step(today, deciding)
        owed = deciding.owed if isinstance(deciding, ByRule) else {}
        return state, (
            stacked(flows),
            jnp.stack([owed.get(n, today.zero) for n in basin.river.nodes]),
        )

    first = basin.first_state(inflow.shape[2])
    results = platforms.default().scan(period, first, jnp.arange(len(inflow)))[1]
    by_place: tuple[Flows, Array] = jax.tree.map(lambda rows: rows.swapaxes(0, 1), results)
    return by_place


_record, _record_on_host = jax.jit(record), jit_quickly(record)


def flows_under(problem: ReservoirProblem, rule: Rule, smoothing: Any = 0.0) -> Flows:
    """On the problem's own inflows. Pure: it can be differentiated."""
    system = corners.smoothed(problem.system.replace(minded=None), smoothing)
    inflow = jnp.asarray(system.inflow).T[..., None]
    flows: Flows = _record(system, problem.objective, Outline.of(problem), rule, inflow)[0]
    return take(flows, (..., 0))


def run_on_host(problem: ReservoirProblem, rule: Rule) -> tuple[Flows, Floats]:
    """`record` for the problem's own inflows, in float64.

    The record is carried on to one of a few lengths, so that its parts share a program.
    """
    outline, periods = Outline.of(problem), problem.calendar.periods
    length = next(length for power in count() if (length := _SHORTEST * 4**power) >= periods)
    chosen = outline.standing_for(np.arange(length))
    system, objective = without_end(problem.system.select(chosen)), problem.objective.select(chosen)
    outline = outline.replace(seasons=outline.seasons[chosen], days=outline.days[chosen])
    with platforms.on_host():
        found = _record_on_host(system, objective, outline, rule, system.inflow.T[..., None])
        whole: tuple[Flows, Floats] = to_host(found)
    return take(whole, np.s_[:, :periods, 0])
