"""A place's limits and targets, as lines of its charts. Levels are in m, and flows are volumes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxres.accounts import series
from jaxres.arrays import Floats, Numbers, present
from jaxres.model import limits, physics, power
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import Target, has_plant
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import is_limit
from jaxres.pytree import take
from jaxres.report.axes import BLACK, GREY
from jaxres.report.charts import DASH_DOT, DASHED, DOTTED, Line


def limit(label: str, values: Numbers, dashes: str, colour: str = GREY) -> list[Line]:
    """With gaps where it is unlimited; and no line if it is so throughout."""
    holds = is_limit(np.abs(values))
    line = Line(label, np.where(holds, values, np.nan), colour, "limit", dashes)
    return [line] * bool(holds.any())


def _on_edges(line: Line) -> Line:
    """A limit on a state holds at each period's end, and is drawn from the first one's start."""
    return replace(line, values=np.r_[line.values[0], line.values])


def of_storage(problem: ReservoirProblem, lake: int, starts: Floats | None = None) -> list[Line]:
    """`starts` are the storages at the periods' starts, for the limits that depend on them."""
    system, periods = problem.system, problem.calendar.periods
    lines = limit("maximum", system.storage_max[lake], DASHED)
    lines += limit("minimum", system.storage_min[lake], DOTTED)
    for pool in _power_pools(system, lake):
        lines += limit("power pool", np.full(periods, pool), DASH_DOT, BLACK)
    if starts is not None and lake in limits.places_with(system, limits.FALL):
        falls = take(present(system.steepest_fall), lake).on_host(starts)
        lines += limit("after the steepest fall allowed", starts - falls, DASH_DOT)
    lines = list(map(_on_edges, [*lines, *_targets(problem, lake, "storage")]))
    if np.isfinite(final := system.final_min[lake]):
        label = "final" if np.isfinite(system.final_max[lake]) else "final minimum"
        lines.append(Line(label, np.r_[np.full(periods, np.nan), final], BLACK, "end"))
    return lines


def _power_pools(system: System, lake: int) -> list[float]:
    """The storages below which its plants make nothing."""
    if system.plant is None or system.plant.min_storage is None:
        return []
    pools = np.asarray(system.plant.min_storage)[np.array(system.river.source) == lake]
    return list(np.unique(pools[pools > 0]).tolist())


def of_level(problem: ReservoirProblem, lake: int, starts: Floats | None = None) -> list[Line]:
    lines = [
        replace(line, values=series.level_at(problem.system, lake, line.values))
        for line in of_storage(problem, lake, starts)
    ]
    return lines + list(map(_on_edges, _targets(problem, lake, "level")))


def of_flow(problem: ReservoirProblem, place: int, starts: Floats | None = None) -> list[Line]:
    """`starts` are those of the lake that it draws from."""
    own, demand = take(problem.system, place), series.demands(problem.system)[place]
    least, most = np.asarray(own.release_min), np.asarray(own.release_max)
    if starts is not None:
        rate, storage = physics.outlet_rate(own), np.maximum(starts, 0)
        if own.outlet_min is not None:
            least = np.maximum(least, own.outlet_min.on_host(storage) / rate)
        if own.outlet_max is not None:
            outlet = np.maximum(own.outlet_max.on_host(storage), 0)
            most = np.minimum(most, np.where(is_limit(outlet), outlet / rate, np.inf))
    lines = [Line("demand", demand, BLACK, "given")] * bool(demand.any())
    if not (demand.any() and np.array_equal(most, demand)):
        lines += limit("maximum", most, DASHED)
    if least.any():
        lines += limit("minimum", least, DOTTED)
    if has_plant(problem.system)[place] and (turbines := power.turbine_limit(own)) is not None:
        flows = np.where(is_limit(present(present(own.plant).turbine_flow)), turbines, np.inf)
        lines += limit("turbine limit", flows, DASH_DOT, BLACK)
    return [*lines, *_targets(problem, place, "flow")]


def of_power(problem: ReservoirProblem, place: int) -> list[Line]:
    own, is_pump = take(problem.system, place), place in problem.system.river.branches.pumps
    most = -present(own.pump_capacity) if is_pump else power.capacity(own)
    lines = limit("capacity", np.broadcast_to(most, problem.calendar.periods), DASHED)
    return [*lines, *_targets(problem, place, "power")]


def _targets(problem: ReservoirProblem, place: int, quantity: str) -> Iterator[Line]:
    for term in problem.objective.terms:
        is_own = isinstance(term, Target) and term.quantity == quantity
        if not is_own or not term.covers(problem.system)[place]:
            continue
        for side, dashes in (("at_least", DOTTED), ("at_most", DASHED)):
            if (values := getattr(term, side)) is not None:
                label = f"{term.name or 'target'}, {side.replace('_', ' ')}"
                values = np.broadcast_to(values, problem.calendar.periods)
                yield Line(label, values, BLACK, "given", dashes)
