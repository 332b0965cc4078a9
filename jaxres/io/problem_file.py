"""From a name, a TOML file or a mapping of the same keys to a `Problem`."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.errors import InputError, check_count, located, unknown
from jaxres.io import schema
from jaxres.io.reservoirs import ReservoirReader
from jaxres.io.series import SeriesReader, as_floats
from jaxres.model import curves
from jaxres.model.calendar import STEP_HOURS, Calendar
from jaxres.model.objectives import Objective, as_objective
from jaxres.model.physics import UNLIMITED
from jaxres.model.problem import Labels, Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import Plant, System
from jaxres.problems import FUNCTIONS, SYSTEMS, benchmark_function
from jaxres.tables.encodings import decode, read_bytes

Source = str | os.PathLike[str] | Mapping[str, Any] | Problem


def load(source: Source, *, constraints: str | None = None, shift: int | None = None) -> Any:
    """A built-in problem by name, a TOML file by path, or a mapping with that file's keys.

    In a mapping, series may also be arrays or pandas objects, and the objective an `Objective`.
    `constraints` is "window" (the default) or "penalty". `shift` seeds the offset of a test
    function's optimum.
    """
    if isinstance(source, str) and source in FUNCTIONS:
        problem, shift = benchmark_function(source, shift), None
    elif isinstance(source, Problem):
        problem = source
    elif isinstance(source, Mapping):
        problem = _build(source, "problem", Path())
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem is a name, a path, a mapping or a Problem, not {source!r:.60}")
    else:
        path = SYSTEMS.get(source) or Path(source)
        if not os.path.exists(path) and not path.suffix and len(path.parts) == 1:
            raise unknown("problem", str(source), [*SYSTEMS, *FUNCTIONS])
        raw = read_bytes(path)
        with located(source):
            problem = _build(parse_toml(raw), path.stem, path.parent).with_inputs(path)
    if shift is not None:
        raise InputError("only the built-in test functions can be shifted")
    if constraints is not None and isinstance(problem, ReservoirProblem):
        return problem.replace(constraints=constraints)
    if constraints not in (None, "window"):
        raise InputError(f"constraints = {constraints!r} is for reservoir schedules only")
    return problem


def parse_toml(raw: bytes) -> dict[str, Any]:
    text = decode(raw).replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = '; use straight quotes (")' if "“" in text else ""
        raise InputError(f"this is not valid TOML: {error}{hint}") from None


def _build(document: Mapping[str, Any], name: str, folder: Path) -> ReservoirProblem:
    if (version := document.get("format", schema.FORMAT)) != schema.FORMAT:
        raise InputError(
            f"it has format {version!r}, and this jaxres reads format = {schema.FORMAT}"
        )
    keys = schema.ProblemKeys.parse(document)
    with located("time"):
        calendar = _calendar(keys.time)
    count = len(keys.reservoir)
    check_count("the number of reservoirs", count, most=schema.MAX_RESERVOIRS)
    check_count("reservoirs × periods", count * calendar.periods, most=schema.MAX_RELEASES)
    with located("units.volume"):
        given_names = {str(one.get("name")) for one in keys.reservoir if isinstance(one, Mapping)}
        reader = SeriesReader(calendar, keys.units.volume, folder, given_names)
    with located("objective"):
        objective = _objective(keys.objective)
    reservoirs = []
    for number, given in enumerate(keys.reservoir, 1):
        label = given.get("name", number) if isinstance(given, Mapping) else number
        with located(f"reservoir {label!r}"):
            reservoirs.append(ReservoirReader(schema.ReservoirKeys.parse(given), reader))
    names = tuple(reservoir.keys.name for reservoir in reservoirs)
    labels = Labels(
        keys.name or name, keys.description, keys.synthetic, names, keys.units.volume, calendar
    )
    sources = tuple(source for reservoir in reservoirs for source in reservoir.sources)
    return ReservoirProblem(
        labels=replace(labels, sources=sources),
        system=_system(reservoirs, reader),
        objective=objective,
        penalty_coefficient=keys.penalty.coefficient,
        penalty_exponent=keys.penalty.exponent,
        penalty_form=keys.penalty.form,
    ).with_inputs(*reader.files.paths)


def _calendar(keys: schema.TimeKeys) -> Calendar:
    start = None if keys.start is None else schema.parse_moment(keys.start)
    if keys.step is not None and keys.days is not None:
        raise InputError("give step or days, not both")
    if start is not None and keys.step is None and keys.days is None:
        raise InputError("start needs a step")
    if keys.step == "month" and (start is None or start.day > 28):
        raise InputError("months differ in length, so they need a start, on a day up to the 28th")
    periods = keys.periods
    if keys.end is not None:
        if start is None or keys.step is None or periods is not None:
            raise InputError("end takes the place of periods, and needs start and step")
        end = schema.parse_end(keys.end)
        months = 12 * (end.year - start.year) + end.month - start.month - (end.day < start.day)
        hours = (end - start).total_seconds() / 3600
        periods = 1 + (months if keys.step == "month" else int(hours // STEP_HOURS[keys.step]))
    if periods is None:
        raise InputError("give periods, or end (a date in the last period)")
    check_count("periods", periods, most=schema.MAX_PERIODS)
    days = None
    if keys.days is not None:
        with located("days"):
            cycled = isinstance(keys.days, Mapping) and set(keys.days) == {"cycle"}
            lengths = keys.days["cycle"] if cycled else keys.days
            days = as_floats([lengths] if isinstance(lengths, int | float) else lengths)
            if not len(days) or not ((days > 0) & (days < 1e5)).all():
                raise InputError("every period needs a positive length")
            if not cycled and len(days) not in (1, periods):
                raise InputError(f"there are {len(days)} values for {periods} periods")
    return Calendar(
        periods,
        keys.step,
        None if start is None else start.isoformat(),
        None if days is None else tuple(days.tolist()),
    )


def _objective(given: Any) -> Objective:
    if isinstance(given, str) or callable(given):
        return as_objective(given)
    if isinstance(given, list) and given:
        return reduce(add, map(_objective, given))
    keys = schema.ObjectiveKeys.parse(given)
    return Objective.of(keys.kind, keys.exponent) * keys.weight


def _network(reservoirs: list[schema.ReservoirKeys]) -> tuple[int, ...]:
    number: dict[str, int] = {}
    for n, keys in enumerate(reservoirs):
        if number.setdefault(keys.name, n) != n:
            raise InputError(f"two reservoirs are named {keys.name!r}")
    for keys in reservoirs:
        if keys.to is not None and keys.to not in number:
            raise InputError(
                f"reservoir {keys.name!r}: to: {unknown('reservoir', keys.to, number)}"
            )
    downstream = tuple(-1 if keys.to is None else number[keys.to] for keys in reservoirs)
    for first in range(len(downstream)):
        path = {first: None}
        below = downstream[first]
        while below >= 0:
            if below in path:
                loop = [*list(path)[list(path).index(below) :], below]
                raise InputError(
                    f"the river has a loop: {' → '.join(reservoirs[n].name for n in loop)}"
                )
            path[below], below = None, downstream[below]
    return downstream


def _system(reservoirs: list[ReservoirReader], reader: SeriesReader) -> System:
    downstream = _network([reservoir.keys for reservoir in reservoirs])
    periods = reader.calendar.periods
    rows = [reservoir.fields for reservoir in reservoirs]

    def gather(name: str, default: Any = None) -> Any:
        return np.array([row.get(name, default) for row in rows], float)

    def optional(name: str, default: Any) -> Any:
        """None where no reservoir departs from the default."""
        values = gather(name, default)
        return None if (values == default).all() else values

    def curve(name: str, default: float = 0.0) -> Any:
        return curves.stack([row.get(name) for row in rows], default)

    none = np.zeros(periods)
    required = ("initial", "final_min", "final_max", "inflow", "storage_min", "storage_max")
    fields = {name: gather(name) for name in (*required, "release_min", "release_max")}
    fields |= {name: optional(name, none) for name in ("consumed", "loss_depth", "loss_volume")}
    for name in ("demand", "benefit"):
        fields[name] = gather(name, none) if any(name in row for row in rows) else None
    if (leaving := optional("in_transit", none)) is not None:
        fields["in_transit"] = np.zeros_like(leaving)
        np.add.at(fields["in_transit"], np.array(downstream), leaving)
    if fields["loss_depth"] is not None:
        fields["area"] = curve("area")
    if any("capacity" in row for row in rows):
        fields["level"] = curve("level")
        fields["plant"] = Plant(
            capacity=gather("capacity", 0),
            efficiency=gather("efficiency", 0),
            plant_factor=gather("plant_factor", 1),
            tailwater=curve("tailwater"),
            turbine_flow=optional("turbine_flow", UNLIMITED),
        )
    fields |= {"outlet_min": curve("outlet_min"), "outlet_max": curve("outlet_max", UNLIMITED)}
    rated = any(fields.get(name) is not None for name in ("plant", "outlet_min", "outlet_max"))
    if rated and reader.calendar.has_lengths:
        fields["hours"] = np.tile(reader.calendar.hours, (len(rows), 1))
        fields["flow_rate"] = reader.volume.size / (3600 * fields["hours"])
    delay = tuple(min(reservoir.keys.delay, periods) for reservoir in reservoirs)
    return System(downstream=downstream, delay=delay, spills=optional("spills", 0), **fields)
