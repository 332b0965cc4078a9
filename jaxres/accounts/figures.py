"""The few figures that say what a schedule achieves, led by those behind its objective."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxres.accounts import periods, series, units
from jaxres.accounts.ratings import against_capacity
from jaxres.arrays import Floats, present
from jaxres.deferred import pd
from jaxres.formatting import percent, rounded
from jaxres.model.audit import Audit
from jaxres.model.objectives.term import Term
from jaxres.model.objectives.terms import (
    Benefit,
    FirmPower,
    Hydropower,
    Priority,
    Revenue,
    Target,
    has_plant,
)
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem

ENERGY, PUMPING, DEMAND_MET = "Energy", "Pumping", "Demand met"
WORST_SHORTAGE, DEEPEST_CUT, SPILL = "Worst shortage", "Deepest cut", "Spill"
NOT_TURBINED, PASSED_BY, WORST_MISS = "Not turbined", "Energy passed by", "Worst miss"
BY_PRIORITY, LOWEST_LEVEL = "Shortage by priority", "Lowest level"
# A place where one of these is 0 is not worth a line.
ONLY_IF_ANY = (WORST_SHORTAGE, DEEPEST_CUT, SPILL, NOT_TURBINED, PASSED_BY, WORST_MISS)
# The figures that say what each kind of objective means.
_BEHIND = {
    "benefit": ("Benefit",),
    "supply": (DEMAND_MET, WORST_SHORTAGE, DEEPEST_CUT),
    "shortage": (DEMAND_MET, WORST_SHORTAGE, DEEPEST_CUT),
    "hydropower": (ENERGY, "Mean output", NOT_TURBINED, PASSED_BY),
    "energy": (ENERGY, PUMPING, NOT_TURBINED, PASSED_BY),
    "revenue": ("Revenue", ENERGY, PUMPING, NOT_TURBINED, PASSED_BY),
    "firm-power": ("Firm power",),
    "priority": (BY_PRIORITY, DEMAND_MET),
    "target": ("Target met", WORST_MISS),
}
_LEVEL_ROUNDING = 0.01  # m


class Figure(NamedTuple):
    name: str
    place: str  # "" for the whole system
    value: float
    unit: str
    when: str = ""
    concern: float = 0.0  # where not all places are shown, the largest come first
    is_of_term: bool = False  # `place` then names a term of the objective
    shown: tuple[float, str] | None = None  # its value and unit for a reader, where they may differ


def behind(problem: ReservoirProblem) -> list[str]:
    """The names of the figures that say what the objective means."""
    names = (name for kind in problem.objective.kinds for name in _BEHIND.get(kind, ()))
    return list(dict.fromkeys(names))


def figures(problem: ReservoirProblem, audit: Audit) -> list[Figure]:
    parts = (_of_energy, _of_demands, _of_lakes)
    found = [figure._replace(is_of_term=True) for figure in _of_terms(problem, audit)]
    found += [figure for part in parts for figure in part(problem, audit.flows)]
    order = list(dict.fromkeys([*behind(problem), *(figure.name for figure in found)]))
    return sorted(found, key=lambda figure: order.index(figure.name))


def as_read(found: Iterable[Figure]) -> list[Figure]:
    """In the units that people read."""
    return [x._replace(value=x.shown[0], unit=x.shown[1]) if x.shown else x for x in found]


def side_by_side(sides: Mapping[str, list[Figure]]) -> pd.DataFrame:
    """A column for each side, and a row for each figure, place and unit."""
    columns = {
        side: {(figure.name, figure.place, figure.unit): figure.value for figure in found}
        for side, found in sides.items()
    }
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    order = [name for name, _, _ in rows]
    rows.sort(key=lambda row: order.index(row[0]))
    values = [[column.get(row, np.nan) for column in columns.values()] for row in rows]
    index = pd.MultiIndex.from_tuples(rows, names=["figure", "place", "unit"])
    table = pd.DataFrame(values, index, list(columns), float)
    is_dull = index.get_level_values("figure").isin(ONLY_IF_ANY) & ~table.any(axis=1)
    return table[~is_dull]


def _of_energy(problem: ReservoirProblem, flows: Flows) -> Iterator[Figure]:
    if flows.energy is None:
        return
    years, span = periods.span(problem.calendar)
    size, unit = periods.energy_unit(span)
    by_place = np.sum(flows.energy, 1) / (size * years)
    pumps, plants = list(problem.system.river.branches.pumps), has_plant(problem.system)
    if plants.any():
        yield Figure(ENERGY, "", by_place[plants].sum(), f"{unit} {span}")
    if pumps:
        yield Figure(PUMPING, "", 0 - by_place[pumps].sum(), f"{unit} {span}")
    passing, volume_unit = series.unturbined(problem.system, flows), problem.labels.volume_unit
    for node, (volumes, energies) in passing.items():
        volume, name = volumes.sum() / years, problem.names[node]
        yield Figure(NOT_TURBINED, name, volume, f"{volume_unit} {span}", concern=energies.sum())
    if passing:
        passed = sum(energies.sum() for _, energies in passing.values())
        yield Figure(PASSED_BY, "", passed / (size * years), f"{unit} {span}")


def _of_demands(problem: ReservoirProblem, flows: Flows) -> Iterator[Figure]:
    system = problem.system
    demands, shortages = series.demands(system), series.shortages(system, flows)
    for n in series.demanding(system):
        name, demand, shortage = problem.names[n], demands[n], shortages[n]
        missed = shortage.sum() / demand.sum()
        yield Figure(DEMAND_MET, name, 100 * (1 - missed), "%", concern=missed)
        cuts = np.divide(shortage, demand, out=np.zeros_like(shortage), where=demand > 0)
        t, depth = _first_of_largest(shortage), shortage.max() / demand.max()
        when = f"{_during(problem, t)}, {percent(cuts[t], 0)} of the demand" * bool(depth)
        yield Figure(WORST_SHORTAGE, name, shortage[t], problem.labels.volume_unit, when, depth)
        t = _first_of_largest(cuts)
        when = _during(problem, t) * bool(depth)
        yield Figure(DEEPEST_CUT, name, 100 * cuts[t], "% of the demand", when, cuts[t])


def _during(problem: ReservoirProblem, period: int) -> str:
    is_date = problem.calendar.step == "day" and problem.calendar.start is not None
    return f"{'on' if is_date else 'in'} {periods.period_name(problem.calendar, period)}"


def _of_lakes(problem: ReservoirProblem, flows: Flows) -> Iterator[Figure]:
    system, unit = problem.system, problem.labels.volume_unit
    years, span = periods.span(problem.calendar)
    spills, storages = series.spills(flows), series.storages(system, flows)
    for n in system.river.reservoirs if system.spills is not None or spills.any() else ():
        spilt = spills[n].sum() / years
        t = _first_of_largest(spills[n])  # a mean would hide one great flood
        when = f"most {_during(problem, t)} ({rounded(spills[n, t])} {unit})" * bool(spilt)
        yield Figure(SPILL, problem.names[n], spilt, f"{unit} {span}", when, spilt)
    for n in series.lakes(system):
        t, size = _first_of_largest(-storages[n]), float(np.max(system.storage_max[n]))
        when = f"at the end of {periods.period_name(problem.calendar, t)}"
        level = series.level_at(system, n, storages[n, t : t + 1]).item()
        if np.isnan(level):
            yield Figure("Lowest storage", problem.names[n], storages[n, t], unit, when, size)
        else:
            shown = units.level(problem).at(0, level)
            yield Figure(LOWEST_LEVEL, problem.names[n], level, "m", when, size, shown=shown)


def _first_of_largest(values: Floats) -> int:
    """An optimum often has many equal extremes, and rounding should not choose among them."""
    return int(np.argmax(values >= values.max() - 1e-6 * np.ptp(values)))


def _of_terms(problem: ReservoirProblem, audit: Audit) -> Iterator[Figure]:
    system, objective, flows = problem.system, problem.objective, audit.flows
    years, span = periods.span(problem.calendar)
    for term, name, value in zip(objective.terms, objective.names, audit.terms, strict=True):
        own = name * (objective.kinds.count(term.kind) > 1)
        if isinstance(term, Benefit):
            yield Figure("Benefit", own, value, periods.IN_ALL)
        elif isinstance(term, Priority):
            places = np.array(term.places)
            lacking = series.shortages(system, flows)[places].sum() / years
            yield Figure(BY_PRIORITY, name, lacking, f"{problem.labels.volume_unit} {span}")
        elif isinstance(term, FirmPower):
            yield Figure("Firm power", own, value, "MW")
        elif isinstance(term, Revenue):  # the term's value also counts the water that is left
            earned = np.asarray(flows.energy)[term.covers(system)] * present(term.price)
            yield Figure("Revenue", own, earned.sum() / years, f"{span}, in the price's currency")
        elif isinstance(term, Hydropower):
            yield _mean_output(problem, flows, term, own)
        elif isinstance(term, Target):
            yield from _targets_met(problem, flows, term, own or term.quantity)


def _mean_output(problem: ReservoirProblem, flows: Flows, term: Term, name: str) -> Figure:
    plants = np.flatnonzero(term.covers(problem.system) & has_plant(problem.system)).tolist()
    hours = periods.lengths(problem.calendar)
    possible = np.sum([against_capacity(problem, n).wanted @ hours for n in plants])
    made = np.sum(np.asarray(flows.power)[plants] @ hours)
    return Figure("Mean output", name, 100 * made / (possible or 1), "% of capacity")


def _targets_met(
    problem: ReservoirProblem, flows: Flows, term: Target, name: str
) -> Iterator[Figure]:
    system = problem.system
    derived = {"flow": series.discharges, "level": series.levels}
    found = derived.get(term.quantity)
    values = np.asarray(found(system, flows) if found else getattr(flows, term.quantity))
    largest = max(np.max(np.abs(x)) for x in (term.at_least, term.at_most) if x is not None)
    slack = _LEVEL_ROUNDING if term.quantity == "level" else series.ROUNDING * (largest or 1)
    least = -np.inf if term.at_least is None else np.asarray(term.at_least)
    most = np.inf if term.at_most is None else np.asarray(term.at_most)
    # At least nothing is no target.
    asks = (least != 0) | (term.at_most is not None) | (term.quantity == "level")
    unit = {"level": "m", "power": "MW"}.get(term.quantity, problem.labels.volume_unit)
    for n in np.flatnonzero(term.covers(system) & term.counts(system)) if np.any(asks) else ():
        misses = np.maximum(least - values[n], values[n] - most)
        misses, place = np.where(misses > slack, misses, 0), f"{name} at {problem.names[n]}"
        met, t = np.mean(misses == 0, where=asks), _first_of_largest(misses)
        yield Figure("Target met", place, 100 * met, "% of periods", concern=1 - met)
        when = _during(problem, t) * bool(misses[t])
        worst = Figure(WORST_MISS, place, misses[t], unit, when, misses[t] / (largest or 1))
        is_volume = term.quantity == "flow" and problem.labels.flow_unit is None
        shown = None if is_volume else units.of_quantity(problem, term.quantity).at(t, misses[t])
        yield worst._replace(shown=shown)
