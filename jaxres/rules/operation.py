"""Operate a system by a rule, on the model's driver that goes period by period."""

from functools import singledispatch
from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres._jax.platforms import Platform
from jaxres._jax.tracing import is_own
from jaxres.arrays import Floats, Number
from jaxres.model import corners, limits
from jaxres.model.network.basin import Basin
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least
from jaxres.model.state import State, first_state
from jaxres.model.stepping import by_period
from jaxres.model.sweeps import Flag, Rows, Visit, either, may, tabulate
from jaxres.pytree import cast, take, to_host
from jaxres.rules.allocation.deciding import ByRule
from jaxres.rules.allocation.first_format import ByFirstFormat
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline, with_spillways, without_end
from jaxres.rules.today import Today

_SHORTEST = 1024  # periods


def basin_for(rule: Rule | None, system: System, platform: Platform) -> Basin:
    """From a summarised system with the objective's data. Water cannot stand above a crest."""
    # A user's own kind is promised plain numbers and lists, and so is never scanned.
    may_scan = rule is None or (is_own(type(rule)) and rule.targets is not None)
    is_large = len(system.river.nodes) > platform.unrolled_nodes
    return Basin.of(with_spillways(system), is_scanned=may_scan and is_large)


def basin_of(system: System, objective: Objective, rule: Rule | None = None) -> Basin:
    laid = objective.laid_on(without_end(system).summarised())
    return basin_for(rule, laid, platforms.default())


@singledispatch
def decider(rule: Rule, today: Today) -> by_period.Decider:
    """A kind that does not go by targets registers its own."""
    return ByFirstFormat(today, rule) if rule.targets is None else ByRule(today, rule)


def step(today: Today, rule: Rule) -> tuple[State, Rows[Flows]]:
    """One period of every place."""
    return by_period.step(today, decider(rule, today))


def missed(today: Today, flows: Rows[Flows], rounding: Number = 0.0) -> Array:
    """The sum of the breaches of those limits that a rule can miss."""
    outline, river = today.outline, today.river

    def at(n: Visit[int]) -> Array:
        start, own = today.storage(today.basin.source(n)), flows[n]
        broken = limits.period_breaches(today.place(n), start, own)
        broken[limits.STORAGE_MAX] = own.spill
        is_junction = n.among(river.junctions)
        # Elsewhere a decider keeps these. A negative inflow can overdraw a junction.
        only_where: dict[int, Flag] = {
            limits.STORAGE_MIN: n.among(river.reservoirs),
            limits.STORAGE_MAX: n.among(set(river.reservoirs).difference(outline.overflowing)),
            limits.RELEASE_MIN: n.among(outline.minimums) | is_junction,
            limits.RELEASE_MAX: n.among(set(outline.maximums).difference(river.choices)),
            limits.PUMP_CAPACITY: False,
        }
        total = today.zero
        for limit, breach in broken.items():
            if may(counts := only_where.get(limit, True)):
                total += either(counts, at_least(breach - rounding, 0), 0.0)
        return total

    return tabulate(at, river.places, today.basin.is_scanned).sum()


def charged(today: Today, flows: Rows[Flows], charge: Any) -> Any:
    """The sum over places of `charge(place, flows)`, such as an objective's `period_cost`."""
    places, is_scanned = today.river.places, today.basin.is_scanned
    return tabulate(lambda n: charge(today.place(n), flows[n]), places, is_scanned).sum()


def record(
    system: System, objective: Objective, outline: Outline, rule: Rule, inflow: Array
) -> tuple[Flows, Array]:
    """The flows [place, period, trace] under inflows [period, node, trace].

    With them comes what each reservoir had to let out for minimum flows.
    """
    system, objective, outline, rule = cast((system, objective, outline, rule), inflow.dtype)
    basin, zero = (
        cast(basin_of(system, objective, rule), inflow.dtype),
        jnp.zeros_like(inflow[0, 0]),
    )
    river = basin.river

    def period(state: State, t: Array) -> tuple[State, tuple[Flows, Array]]:
        today = Today(basin, outline, t, state, inflow[t])
        deciding, owed = decider(rule, today), jnp.zeros((len(river.reservoirs), len(zero)))
        if isinstance(deciding, ByRule) and river.reservoirs:
            owed = deciding.owed().whole(river.reservoirs)
        state, flows = by_period.step(today, deciding)
        return state, (flows.whole(river.places), owed)

    results = platforms.default().scan(period, first_state(basin, zero), jnp.arange(len(inflow)))[1]
    by_place: tuple[Flows, Array] = jax.tree.map(lambda rows: rows.swapaxes(0, 1), results)
    return by_place


_record, _record_on_host = jax.jit(record), jit_quickly(record)
_looking_ahead = jit_quickly(System.looking_ahead)


def flows_under(problem: ReservoirProblem, rule: Rule, smoothing: Any = 0.0) -> Flows:
    """On the problem's own inflows. Pure: it can be differentiated."""
    system = corners.smoothed(problem.system.unnarrowed(), smoothing)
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
    system, objective = problem.system, problem.objective.select(chosen)
    if system.memory is not None:  # so that what is added to the record bears on no decision
        with platforms.on_host():
            system = to_host(_looking_ahead(system))
    system = without_end(system.select(chosen))
    outline = outline.replace(seasons=outline.seasons[chosen], days=outline.days[chosen])
    with platforms.on_host():
        found = _record_on_host(system, objective, outline, rule, system.inflow.T[..., None])
        whole: tuple[Flows, Floats] = to_host(found)
    return take(whole, np.s_[:, :periods, 0])
