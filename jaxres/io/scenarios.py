"""The [[scenario]] tables of a problem file: named changes to its places."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from jaxres.errors import InputError, located, unknown
from jaxres.io import schema
from jaxres.model import scaling
from jaxres.model.decoding.influence import with_narrowing
from jaxres.model.scheduling import ReservoirProblem

_KINDS: dict[str, type[schema.Keys]] = {
    "reservoir": schema.ReservoirKeys,
    "junction": schema.JunctionKeys,
    "link": schema.LinkKeys,
}


def read_scenarios(tables: Sequence[Any]) -> dict[str, schema.ScenarioKeys]:
    scenarios = {}
    for number, table in enumerate(tables, 1):
        name = table.get("name", number) if isinstance(table, Mapping) else number
        with located(f"scenario {name!r}"):
            keys = schema.ScenarioKeys.parse(table)
        if keys.name in scenarios:
            raise InputError(f"two scenarios are named {keys.name!r}")
        scenarios[keys.name] = keys
    return scenarios


def with_settings(keys: schema.ProblemKeys, scenario: schema.ScenarioKeys) -> schema.ProblemKeys:
    """With the scenario's `set`."""
    tables = [(kind, table) for kind in _KINDS for table in getattr(keys, kind)]
    names = tuple(str(table["name"]) if "name" in table else "" for _, table in tables)
    for given, value in _by_place(scenario.set, names):
        with located(f"set: {given}"):
            n, key = scaling.place_and_key(given, names)
            kind, table = tables[n]
            tables[n] = kind, _with_key(table, key.split("."), value, _KINDS[kind])
    changed = {kind: [table for own, table in tables if own == kind] for kind in _KINDS}
    return keys.model_copy(update=changed)


def _by_place(settings: Mapping[str, Any], names: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Without quotes, TOML makes a table of all that follows a place's name."""
    for key, value in settings.items():
        if key not in names:
            yield key, value
        elif isinstance(value, Mapping):
            yield from ((f"{key}.{own}", part) for own, part in value.items())
        else:
            raise InputError(f'set: name a key of {key!r}, as in "{key}.demand"')


def _with_key(table: Any, path: list[str], value: Any, form: type[schema.Keys] | None) -> Any:
    """A table of keys, such as `storage`, keeps those that are not given. A series is replaced."""
    if not path and (form is None or not isinstance(value, Mapping)):
        return value
    if not isinstance(table, Mapping | None):
        raise InputError("the file has no table of keys there, so give the whole of the new value")
    changed = dict(table or {})
    for keys, part in [(path, value)] if path else [([key], x) for key, x in value.items()]:
        changed[keys[0]] = _with_key(changed.get(keys[0]), keys[1:], part, _form_of(form, keys[0]))
    return changed


def _form_of(form: type[schema.Keys] | None, key: str) -> type[schema.Keys] | None:
    """The keys that this one holds, unless it is a value."""
    if form is None:
        return None
    fields = {field.alias or name: field for name, field in form.model_fields.items()}
    if key not in fields:
        raise unknown("key", key, fields)
    kinds = (fields[key].annotation, *get_args(fields[key].annotation))
    return next((x for x in kinds if isinstance(x, type) and issubclass(x, schema.Keys)), None)


def _factors(problem: ReservoirProblem, scenario: schema.ScenarioKeys) -> scaling.Factors:
    with located("scale"):
        return scaling.factors_of(problem, dict(_flattened(scenario.scale)))


def _flattened(table: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{start}{key}.")
        else:
            yield f"{start}{key}", value


def check(
    problem: ReservoirProblem, keys: schema.ProblemKeys, scenario: schema.ScenarioKeys
) -> None:
    """That it names real places and keys. Its values are read only when it is used."""
    with_settings(keys, scenario)
    with located("scale"):
        for given, _ in _flattened(scenario.scale):
            with located(given):
                scaling.named(problem, given)


def with_scales(problem: ReservoirProblem, scenario: schema.ScenarioKeys) -> ReservoirProblem:
    """With the scenario's `scale`, and under its name."""
    if factors := _factors(problem, scenario):
        for doubt in scaling.doubts(problem, factors):
            warnings.warn(f"scenario {scenario.name!r}: {doubt}", stacklevel=2)
        problem = scaling.scaled(problem, factors)
        problem = problem.replace(system=with_narrowing(problem.system))
    labels = problem.labels
    description = " ".join(filter(None, [labels.description, scenario.description]))
    name = f"{labels.name}: {scenario.name}"
    return problem.replace(labels=replace(labels, name=name, description=description))
