"""From a name, a TOML file or a mapping of the same keys to a `Problem`."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxres.errors import InputError, check_count, located, unknown
from jaxres.io import scenarios, schema
from jaxres.io.doubts import warn_of_physics
from jaxres.io.moments import calendar_of
from jaxres.io.network import assemble, read_places
from jaxres.io.objective import ObjectiveReader
from jaxres.io.series import SeriesReader
from jaxres.model.network import shapes
from jaxres.model.problem import Labels, Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.problems import FUNCTIONS, SYSTEMS, TRADEOFFS, benchmark_function, benchmark_tradeoff
from jaxres.tables.cells.encodings import decode, read_bytes

Source = str | os.PathLike[str] | Mapping[str, Any] | Problem
_DEEPEST = 32
_KEY_PART = r"""(?:(?<![\w-])[\w-]++|"(?:[^"\\\n]|\\.){0,999}+"|'[^'\n]{0,999}+')"""
_DEEP_KEY = re.compile(rf"(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_DEEPEST}}}")


def load(
    source: Source,
    *,
    scenario: str | None = None,
    constraints: str | None = None,
    shift: int | None = None,
) -> Any:
    """Read a problem, and check it.

    Args:
        source: A built-in name, the path of a TOML file, or a mapping with that file's keys. In a
            mapping, series may also be arrays or pandas objects, and the objective an `Objective`.
            A loaded problem is passed through.
        scenario: The name of one of the file's scenarios, which is then applied.
        constraints: How a search keeps the limits: "window", the default, or "penalty".
        shift: A seed, which moves a test function's optimum off the centre.

    Returns:
        A `Problem`. A reservoir system also has `system`, `objective`, `names` and `calendar`.

    Raises:
        InputError: With the key, the file and the cause, if anything cannot be read for certain.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 8}
        >>> keys = {"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
        >>> jaxres.load(keys).names
        ('lake',)
    """
    is_function = isinstance(source, str) and source in (*FUNCTIONS, *TRADEOFFS)
    if scenario is not None and (is_function or isinstance(source, Problem)):
        raise InputError(
            f"scenario {scenario!r} needs the problem's file, or a mapping of its keys"
        )
    if isinstance(source, str) and source in FUNCTIONS:
        problem, shift = benchmark_function(source, shift), None
    elif isinstance(source, str) and source in TRADEOFFS:
        problem = benchmark_tradeoff(source)
    elif isinstance(source, Problem):
        problem = source
        if isinstance(source, ReservoirProblem):
            shapes.check_system(source.system)
    elif isinstance(source, Mapping):
        problem = _read(source, "problem", Path(), scenario)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem is a name, a path, a mapping or a Problem, not {source!r:.60}")
    else:
        path = SYSTEMS.get(source) or Path(source)
        if not os.path.exists(path) and not path.suffix and len(path.parts) == 1:
            raise unknown("problem", str(source), [*SYSTEMS, *FUNCTIONS, *TRADEOFFS])
        raw = read_bytes(path)
        with located(source):
            problem = _read(parse_toml(raw), path.stem, path.parent, scenario).with_inputs(path)
    if shift is not None:
        raise InputError("only the built-in test functions of one objective can be shifted")
    problem = problem.with_present_code()
    if constraints is not None and isinstance(problem, ReservoirProblem):
        return problem.replace(constraints=constraints)
    if constraints not in (None, "window"):
        raise InputError(f"constraints = {constraints!r} is for reservoir schedules only")
    return problem


def reservoir_problem(source: Source, scenario: str | None = None) -> ReservoirProblem:
    problem = load(source, scenario=scenario)
    if not isinstance(problem, ReservoirProblem):
        raise InputError(f"{problem.labels.name} is not a reservoir system")
    return problem


def parse_toml(raw: bytes) -> dict[str, Any]:
    text = decode(raw).replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    if _DEEP_KEY.search(text):  # tomllib would need memory by the square of its depth
        raise InputError(f"a key has more than the limit of {_DEEPEST} parts between dots")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = '; use straight quotes (")' if "“" in text else ""
        raise InputError(f"this is not valid TOML: {error}{hint}") from None


def _read(
    document: Mapping[str, Any], name: str, folder: Path, scenario: str | None
) -> ReservoirProblem:
    if (version := document.get("format", schema.FORMAT)) != schema.FORMAT:
        raise InputError(
            f"it has format {version!r}, and this jaxres reads format = {schema.FORMAT}"
        )
    keys = schema.ProblemKeys.parse(document)
    listed = scenarios.read_scenarios(keys.scenario)
    if scenario is not None and scenario not in listed:
        if not listed:
            raise InputError(f"it has no [[scenario]] tables, and so no scenario {scenario!r}")
        raise unknown("scenario", scenario, listed)
    problem = _build(keys, name, folder)
    problem = problem.replace(labels=replace(problem.labels, scenarios=tuple(listed)))
    for one in listed.values():
        with located(f"scenario {one.name!r}"):
            scenarios.check(problem, keys, one)
    if scenario is None:
        return problem
    with located(f"scenario {scenario!r}"):
        if listed[scenario].set:
            changed = _build(scenarios.with_settings(keys, listed[scenario]), name, folder)
            problem = changed.with_inputs(*problem.labels.inputs)
        return scenarios.with_scales(problem, listed[scenario])


def _build(keys: schema.ProblemKeys, name: str, folder: Path) -> ReservoirProblem:
    with located("time"):
        calendar = calendar_of(keys.time)
    given = [*keys.reservoir, *keys.junction, *keys.link]
    if not keys.reservoir and not keys.junction:
        raise InputError("reservoir: this key is required, with at least one reservoir")
    check_count("the number of reservoirs, junctions and links", len(given), most=schema.MAX_PLACES)
    check_count("places × periods", len(given) * calendar.periods, most=schema.MAX_RELEASES)
    with located("units.volume"):
        given_names = {str(one.get("name")) for one in given if isinstance(one, Mapping)}
        reader = SeriesReader(calendar, keys.units.volume, folder, given_names)
    places = read_places(keys, reader)
    system = assemble(places, reader)
    warn_of_physics(system, places)
    terms = ObjectiveReader(system, places, reader)
    with located("objective"):
        objective = terms.read(keys.objective)
    names = tuple(place.keys.name for place in places)
    fields = list(enumerate(place.fields for place in places))
    labels = Labels(
        name=keys.name or name,
        description=keys.description,
        synthetic=keys.synthetic,
        reservoirs=names,
        volume_unit=keys.units.volume,
        calendar=calendar,
        failure_threshold=keys.indices.threshold,
        vulnerability_kind=keys.indices.vulnerability,
        level_unit=reader.habits.level_unit(keys.units),
        flow_unit=reader.habits.flow_unit(keys.units, calendar),
        sources=(*(source for place in places for source in place.sources), *terms.sources),
        held_to_demand=tuple(n for n, own in fields if "is_held_to_demand" in own),
        rain=tuple((n, own["rain"][0], own["rain"][1]) for n, own in fields if "rain" in own),
    )
    return ReservoirProblem(
        labels=labels,
        system=system,
        objective=objective,
        penalty_coefficient=keys.penalty.coefficient,
        penalty_exponent=keys.penalty.exponent,
        penalty_form=keys.penalty.form,
    ).with_inputs(*reader.files.paths)
