"""Read a rule from a versioned TOML file, whether a fit or a user wrote it.

In format 2, whatever is left out is as in the problem's standard rule.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.errors import InputError, as_path, check_count, located, unknown
from jaxres.io.problem_file import parse_toml
from jaxres.io.series import as_floats
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.default_targets import targets_of
from jaxres.rules.kinds import KINDS, Rule, Tiers
from jaxres.rules.learned import kinds as learned
from jaxres.rules.learned import tables as learned_tables
from jaxres.rules.predictive.planner import LONGEST_HORIZON, Predictive
from jaxres.rules.predictive.water_values import BANDS
from jaxres.rules.rule_text import FORMAT, context_of
from jaxres.rules.standard import of_kind, with_held, with_reserve
from jaxres.rules.targets import SEASONS, Targets
from jaxres.rules.written import PlaceWriting, number_of, with_entry, with_row
from jaxres.tables.cells.encodings import read_bytes

ALL_KINDS: dict[str, type[Rule]] = {**KINDS, Predictive.kind: Predictive}
_IN_FILES: dict[str, type[Rule]] = {**ALL_KINDS, **learned.KINDS}
_SINCE_FORMAT_2 = (Tiers.kind, Predictive.kind, *learned.KINDS)
_FIRST_KEYS = ("format", "kind", "span", "flow", "parameters")
_KEYS = (*_FIRST_KEYS, "surplus", "bypasses", "horizon", "place")
# The keys of a place that are arrays of the targets, with the shape of one place's.
_ARRAYS = {
    "cutoff": (),
    "spread": (),
    "balance": (),
    "reserve": (SEASONS,),
    "held": (),
    "mean_inflow": (SEASONS,),
    "least_inflow": (SEASONS,),
}
_OF_A_KIND: dict[str, type[Rule]] = {
    "tiers": Tiers,
    "lower": Tiers,
    "upper": Tiers,
    "water_values": Predictive,
}
_PLACE_KEYS = ("name", "target", "watch", *_ARRAYS, *_OF_A_KIND)

Places = dict[int, Mapping[str, Any]]


def load_rule(problem: ReservoirProblem, path: str | os.PathLike[str]) -> Rule:
    """Read a rule's file.

    Args:
        problem: The system, whose places, unit and step the rule must be for.
        path: The TOML file.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> rule = policies.standard_rule(problem)
        >>> policies.save_rule(problem, rule, "rule.toml")
        >>> policies.load_rule(problem, "rule.toml").kind
        'standard'
    """
    raw = read_bytes(as_path(path))
    with located(path):
        document, context = parse_toml(raw), context_of(problem)
        version = document.get("format")
        if type(version) is not int or version not in (1, FORMAT):
            raise InputError(
                f"it has format {version!r}, and this jaxres reads format = 1 and {FORMAT}"
            )
        if version == 1 and "place" in document:
            raise InputError(f"a rule with [[place]] tables needs format = {FORMAT}")
        known = [*(_FIRST_KEYS if version == 1 else _KEYS), *context]
        name = document.get("kind", None if version == 1 else Tiers.kind)
        if str(name) not in _IN_FILES or (version == 1 and name in _SINCE_FORMAT_2):
            raise unknown("kind of rule", name, _IN_FILES)
        known += learned_tables.KEYS.get(str(name), ())
        for key in document.keys() - set(known):
            raise unknown("key", key, known)
        for key, value in context.items():
            if document.get(key, None if version == 1 else value) != value:
                raise InputError(
                    f"the rule is for {key} {document.get(key)!r}, and the problem has {value!r}"
                )
        read = _of_first_format if version == 1 else _of_places
        return _with_parameters(read(problem, _IN_FILES[str(name)], document), document)


def kind_in(path: Path) -> str:
    raw = read_bytes(path)
    with located(path):
        return str(parse_toml(raw).get("kind", Tiers.kind))


def _of_first_format(problem: ReservoirProblem, kind: type[Rule], document: Any) -> Rule:
    dams = (len(problem.names),)
    return kind(
        parameters={}, span=_array(document, "span", dams), flow=_array(document, "flow", dams)
    )


def _with_parameters(rule: Rule, document: Any) -> Rule:
    given, ranges = document.get("parameters", {}), rule.parameter_ranges
    optional = () if rule.targets is None else ("balance", "cutoff", "cutoff_by_fill")
    needed = ranges.keys() - {*rule.parameters, *optional}
    if not isinstance(given, dict) or not needed <= given.keys() <= ranges.keys():
        raise InputError(f"a {rule.kind} rule has the parameters {list(ranges)}")
    read = {name: _array(given, name, ranges[name].shape) for name in given}
    return rule.replace(parameters=rule.as_standard().parameters | rule.parameters | read)


def _of_places(problem: ReservoirProblem, kind: type[Rule], document: Any) -> Rule:
    places = _places(problem, kind, document.get("place", []))
    targets = _targets(problem, document, places)
    rule = of_kind(problem, kind.kind if kind.kind in KINDS else Rule.kind, targets)
    rule = rule.replace(
        parameters={},
        **{
            key: _array(document, key, rule.span.shape)
            for key in ("span", "flow")
            if key in document
        },
    )
    if kind is Predictive:
        return _predictive(problem, rule, document.get("horizon"), places)
    if "horizon" in document:
        raise InputError("a horizon is for a predictive rule")
    if issubclass(kind, learned.Learned):
        return learned_tables.from_tables(problem, kind, rule, document)
    return _with_tiers(problem, rule, places) if isinstance(rule, Tiers) else rule


def _places(problem: ReservoirProblem, kind: type[Rule], tables: Any) -> Places:
    if not isinstance(tables, list) or not all(isinstance(x, dict) and "name" in x for x in tables):
        raise InputError("write each place as a [[place]] table, with its name")
    places: Places = {}
    for table in tables:
        n = number_of(problem, table["name"])
        with located(f"place {problem.names[n]!r}"):
            if n in places:
                raise InputError("it has two tables")
            for key in table:
                if key not in _PLACE_KEYS:
                    raise unknown("key", key, _PLACE_KEYS)
                if _OF_A_KIND.get(key, kind) is not kind:
                    raise InputError(f'{key} is for a rule with kind = "{_OF_A_KIND[key].kind}"')
        places[n] = table
    return places


def _numbers(problem: ReservoirProblem, names: Any) -> tuple[int, ...]:
    listed = names if isinstance(names, list) else [names]
    return tuple(dict.fromkeys(number_of(problem, name) for name in listed))


def _targets(problem: ReservoirProblem, document: Any, places: Places) -> Targets:
    targets = targets_of(problem)
    for key in ("surplus", "bypasses"):
        if key in document:
            with located(key):
                targets = targets.replace(**{key: _numbers(problem, document[key])})
    targets = _with_places(problem, targets.replace(held=0 * targets.balance), places)
    for key, worked_out in (("reserve", with_reserve), ("held", with_held)):
        if not all(key in places.get(n, ()) for n in targets.lakes):
            targets = _with_places(problem, worked_out(problem, targets), places)
    return targets if targets.sparing else targets.replace(held=None)


def _with_places(problem: ReservoirProblem, targets: Targets, places: Places) -> Targets:
    for n, table in places.items():
        with located(f"place {problem.names[n]!r}"):
            if "target" in table:
                with located("target"):
                    targets = PlaceWriting(problem, problem.names[n]).with_target(
                        targets, table["target"]
                    )
            if "watch" in table:
                lakes = _numbers(problem, table["watch"])
                for other in set(lakes) - set(targets.lakes):
                    raise InputError(f"watch: {problem.names[other]!r} stores no water")
                targets = targets.replace(watched=with_entry(targets.watched, n, lakes))
            for key in table.keys() & _ARRAYS.keys():
                values = getattr(targets, key)
                if n >= len(values):
                    raise InputError(f"a {problem.system.river.kind(n)} has no {key}")
                targets = targets.replace(
                    **{key: with_row(values, n, _array(table, key, _ARRAYS[key]))}
                )
    return targets


def _with_tiers(problem: ReservoirProblem, rule: Tiers, places: Places) -> Rule:
    targets, tiers = present(rule.targets), {}
    curves = {"lower": rule.lower.copy(), "upper": rule.upper.copy()}
    for n, table in places.items():
        writing = PlaceWriting(problem, problem.names[n])
        with located(f"place {problem.names[n]!r}"):
            if "tiers" in table:
                if n not in targets.rows:
                    raise InputError("tiers are shares of a target, and it has none of its own")
                tiers[targets.rows.index(n)] = _tiers(writing, table["tiers"], targets.watched[n])
            for key in table.keys() & curves.keys():
                if n not in targets.lakes:
                    raise InputError(f"{key} is a rule curve, and this place stores no water")
                with located(key):
                    curves[key][n] = writing.storages(table[key], (n,))
            if n in targets.lakes and (curves["lower"][n] > curves["upper"][n]).any():
                raise InputError("lower is above upper")
    shape = (len(targets.rows), max(map(len, tiers.values()), default=0))
    levels, shares = np.full((*shape, SEASONS), -np.inf), np.ones(shape)
    for row, own in tiers.items():
        for k, tier in enumerate(own):
            levels[row, k], shares[row, k] = tier
    tiered = rule.replace(levels=levels, **curves).as_standard()
    return tiered.replace(parameters=tiered.parameters | {"share": shares})


def _tiers(writing: PlaceWriting, given: Any, lakes: tuple[int, ...]) -> list[tuple[Floats, float]]:
    is_tier = isinstance(given, list) and all(
        isinstance(x, dict) and x.keys() == {"below", "share"} for x in given
    )
    if not is_tier:
        raise InputError("write tiers as [{ below = ..., share = ... }, ...]")
    found = []
    for number, tier in enumerate(given, 1):
        with located(f"tier {number}"):
            if not 0 <= (share := float(as_floats(tier["share"], 0))) <= 1:
                raise InputError(f"a share is from 0 to 1, not {share:g}")
            found.append((writing.storages(tier["below"], lakes), share))
    return found


def _predictive(problem: ReservoirProblem, standard: Rule, horizon: Any, places: Places) -> Rule:
    lakes = present(standard.targets).lakes
    given = [n for n in lakes if "water_values" in places.get(n, ())]
    if len(given) < len(lakes) or horizon is None:
        rule = Predictive.of(problem, standard, horizon)
    else:
        check_count("the horizon", horizon, 1, LONGEST_HORIZON)
        none = np.zeros((len(problem.system.river.reservoirs), SEASONS, BANDS))
        rule = Predictive(**vars(standard), horizon=horizon, values=none)
    for n in given:
        with located(f"place {problem.names[n]!r}"):
            values = _array(places[n], "water_values", (SEASONS, BANDS))
            if (np.diff(values) > 0).any():
                raise InputError("water_values cannot rise as the lake fills")
        rule = rule.replace(values=with_row(rule.values, n, values))
    return rule


def _array(table: Mapping[str, Any], key: str, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.array(table.get(key), float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    divides = key in ("flow", "trigger")
    if values.shape != shape or not np.isfinite(values).all() or (divides and (values <= 0).any()):
        numbers = f"{' × '.join(map(str, shape))} {'positive' if divides else 'finite'} numbers"
        raise InputError(f"{key} must be {numbers if shape else 'a number'}")
    return values
