"""Tables of where the water went: by place, by year, and by how often."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxres.accounts import periods, series
from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.model import limits, physics
from jaxres.model.network.calendar import Calendar
from jaxres.model.objectives.terms import has_level, has_machine
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem

_DUST = 1e-6  # of the largest worth: what an interior-point solver leaves at a slack limit
SHARES_OF_TIME = np.linspace(0, 1, 201)


def balance(problem: ReservoirProblem, flows: Flows) -> pd.DataFrame:
    """Each place's volumes over the whole horizon. Its first three columns are what it had."""
    system, river = problem.system, problem.system.river
    release = np.asarray(flows.release)
    released, own = release.sum(1), np.sum(system.inflow, 1)
    received, into_links = np.sum(flows.inflow, 1), np.zeros_like(released)
    for link in river.links:
        received[link] = released[link]
        into_links[river.source[link]] += released[link]
    is_reservoir = np.isin(river.places, river.reservoirs)
    columns = {
        "initial storage": system.initial * is_reservoir,
        "own inflow": own,
        "from upstream": received - own,
        "release": released,
        "into links": into_links,
        "spill": np.sum(flows.spill, 1),
        "evaporation": series.evaporation(system, flows).sum(1),
        **({} if system.seepage is None else {"seepage": series.seepage(system, flows).sum(1)}),
        "final storage": np.asarray(flows.storage)[:, -1] * is_reservoir,
        "consumed": released - physics.passed_on(system, release).sum(1),
    }
    if system.own_of("reach loss"):
        columns["lost in the reach"] = series.reach_losses(system, flows).sum(1)
    if river.slow_reaches:
        columns["on its way"] = series.on_its_way(system, flows)
    return pd.DataFrame(columns, list(problem.names)).rename_axis(problem.place_heading) + 0.0


def annual(problem: ReservoirProblem, flows: Flows) -> pd.DataFrame:
    """A row for each place and year, with NaN for what a place does not have."""
    system, river, calendar = problem.system, problem.system.river, problem.calendar
    years = periods.years(calendar)
    starts = np.array([year.start for year in years.values()], int)
    ends = np.array([year.stop - 1 for year in years.values()], int)

    def summed(values: object) -> Floats:
        return np.asarray(np.add.reduceat(np.asarray(values), starts, axis=1))

    days = np.broadcast_to(periods.lengths(calendar) / 24, system.shape)
    demanding, lakes = series.demanding(system), series.lakes(system)
    columns = {
        "days": (summed(days).round(6), river.places),
        "inflow": (summed(flows.inflow), river.nodes),
        "release": (summed(flows.release), river.places),
        "spill": (summed(flows.spill), river.reservoirs),
        "evaporation": (summed(series.evaporation(system, flows)), river.reservoirs),
        "seepage": (
            summed(series.seepage(system, flows)),
            river.reservoirs if system.seepage else (),
        ),
        "demand": (summed(series.demands(system)), demanding),
        "shortage": (summed(series.shortages(system, flows)), demanding),
        "final storage": (np.asarray(flows.storage)[:, ends], lakes),
        "lowest level": (
            np.minimum.reduceat(series.levels(system, flows), starts, axis=1),
            np.flatnonzero(has_level(system)).tolist(),
        ),
    }
    if flows.energy is not None:
        columns["energy"] = (summed(flows.energy), np.flatnonzero(has_machine(system)).tolist())
    table = {
        name: np.where(np.isin(river.places, places)[:, None], values, np.nan).ravel() + 0.0
        for name, (values, places) in columns.items()
        if len(places)
    }
    rows = [problem.names, list(years)]
    return pd.DataFrame(
        table, pd.MultiIndex.from_product(rows, names=[problem.place_heading, "year"])
    )


class LimitValue(NamedTuple):
    place: str
    limit: str
    binds: int
    worth: float


def limit_values(
    problem: ReservoirProblem, worths: Sequence[tuple[int, Floats]], water: Floats
) -> Iterator[LimitValue]:
    """For each ramp and licence, from its worth by place and period, and the water's."""
    system, seen = problem.system, Counter[tuple[int, int]]()
    if not worths:  # if it has any, nothing is lacking, and so nothing would gain
        kinds = [limits.RAMP_UP, limits.RAMP_DOWN, limits.FALL]
        worths = [
            (limit, 0 * water) for limit in kinds + [limits.LICENCE] * len(system.licences or ())
        ]
    dust = _DUST * max(np.abs(water).max(), *(np.abs(values).max() for _, values in worths))
    for limit, values in worths:
        for n in limits.places_with(system, limit):
            seen[limit, n] += 1
            count = system.licensed[n] if limit == limits.LICENCE else 1
            key = limits.key_of(system, limit, n, 0) + f" {seen[limit, n]}" * (count > 1)
            binding = values[n, np.abs(values[n]) > dust]
            if seen[limit, n] <= count:
                yield LimitValue(problem.names[n], key, len(binding), float(binding.sum()))


def duration_curve(calendar: Calendar, values: Floats) -> Floats:
    """The value that is reached or passed for each of SHARES_OF_TIME."""
    order = np.argsort(-values, kind="stable")
    passed = np.cumsum(periods.lengths(calendar)[order])
    found = np.searchsorted(passed, SHARES_OF_TIME * passed[-1] * (1 - 1e-12))
    return np.asarray(values[order][found])
