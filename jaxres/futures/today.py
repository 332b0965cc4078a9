"""The river as it stands today, from what an operator says of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxres.accounts import series
from jaxres.arrays import Floats
from jaxres.errors import InputError, located, unknown
from jaxres.io import levels
from jaxres.io.moments import moment_in
from jaxres.io.series import as_floats, with_unit
from jaxres.model.network.calendar import format_date
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.applying import find_period
from jaxres.rules.forecasts import periods_holding
from jaxres.rules.remembered import remembering
from jaxres.tables.units import parse_unit


def period_of(record: ReservoirProblem, date: Any) -> tuple[int, list[str]]:
    """Counted from the record's first, and on beyond its last. With it comes any note."""
    calendar = record.calendar
    if calendar.start is None:
        return find_period(record, date), []
    moment = moment_in(calendar, date)
    if (now := int(periods_holding(calendar, [moment])[0])) < 0:
        raise InputError(f"{date} is before the record, which begins with {calendar.describe(0)}")
    begins = calendar.lasting(now + 1).moments[now]
    note = f"the storages are taken as those of {format_date(begins)}, when the first period begins"
    return now, [note] * bool(begins != moment)


def starting(
    river: ReservoirProblem,
    storage: Mapping[str, Any],
    in_transit: Mapping[str, Sequence[float]],
    previous: Mapping[str, Any],
    used: Mapping[str, Any],
) -> tuple[ReservoirProblem, list[str]]:
    """With today as its start, and notes of what had to be assumed."""
    system, notes = river.system, []
    delayed = [n for n in system.river.nodes if any(x.longest for x in system.river.arriving[n])]
    unsaid = [river.names[n] for n in delayed if river.names[n] not in in_transit]
    if unsaid and (in_transit or system.in_transit is None):
        notes.append(f"no water is taken to be on its way to {' or '.join(unsaid)} at the start")
    if in_transit:
        system = system.replace(in_transit=_arrivals(river, in_transit))
    river = river.replace(system=system.replace(initial=_storages(river, storage)))
    if previous or used:
        return remembering(river, 0, previous, used), notes
    if system.memory is not None and river.calendar.skipped:
        notes.append("no flow before the start limits a ramp, and no licence has been drawn on")
    return river, notes


def _storages(river: ReservoirProblem, given: Mapping[str, Any]) -> Floats:
    system = river.system
    if not isinstance(given, Mapping):
        raise InputError(f"give each lake's storage by its name, not {given!r:.60}")
    lakes, initial = {river.names[n]: n for n in series.lakes(system)}, np.zeros(system.shape[0])
    for name in given.keys() - {river.names[n] for n in system.river.reservoirs}:
        raise unknown("lake", name, lakes)
    for name, n in lakes.items():
        if name not in given:
            raise InputError(f"give the storage of {name!r}")
        with located(f"the storage of {name!r}"):
            initial[n] = _volume(river, n, given[name])
    return initial


def _volume(river: ReservoirProblem, lake: int, given: Any) -> float:
    value, text = with_unit(given)
    own, top = river.labels.volume_unit, float(np.max(river.system.storage_max[lake]))
    unit = parse_unit(text or own, "volume", "length", rate=False)
    if unit.kind == "length":
        return float(levels.storage_of(river.system, lake, np.array([value * unit.size]))[0])
    value *= unit.size / parse_unit(own, "volume").size
    if not 0 <= value <= levels.ABOVE_THE_TOP * top:
        raise InputError(f"{given} is not between 0 and about {top:g} {own}")
    return value


def _arrivals(river: ReservoirProblem, given: Mapping[str, Sequence[float]]) -> Floats:
    system, arrivals = river.system, np.zeros(river.system.shape)
    nodes = river.names[: len(system.river.nodes)]
    for name, listed in given.items():
        if name not in nodes:
            raise unknown("reservoir or junction", name, nodes)
        n = nodes.index(name)
        most = max([0, *(reach.longest for reach in system.river.arriving[n])])
        with located(f"in transit to {name!r}"):
            volumes = as_floats(list(np.atleast_1d(listed)))
            if len(volumes) > most or not np.all(np.isfinite(volumes) & (volumes >= 0)):
                raise InputError(f"give what arrives in each period, for at most {most} of them")
        arrivals[n, : len(volumes)] = volumes[: system.shape[1]]
    return arrivals
