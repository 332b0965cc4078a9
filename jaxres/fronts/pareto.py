"""Find a front, by the method that suits the problem."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxres.errors import InputError, check_count, unknown
from jaxres.fronts.by_search import by_search
from jaxres.fronts.by_solve import by_solve
from jaxres.fronts.front import Front
from jaxres.io.problem_file import Source, load, reservoir_problem
from jaxres.model.problem import FunctionProblem, Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import FunctionTradeoff, ScheduleTradeoff, Tradeoff
from jaxres.policies.policy import with_start, years_of
from jaxres.policies.training import starting_rule
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.extras import Extras, needs_first
from jaxres.rules.kinds import Rule
from jaxres.rules.standard import of_kind
from jaxres.rules.tradeoff import RuleTradeoff, check_kind
from jaxres.search.algorithm import Algorithm
from jaxres.solvers.methods import is_built_in, with_priorities_held
from jaxres.studies.options import DEFAULTS, Options

METHODS = ("auto", "exact", "search")
_MOST_POINTS = 2000
_FOR_BOTH = ("seed", "out", "overwrite", "time_limit", "device", "progress", "command")


def pareto(
    problem: Source,
    algorithms: Iterable[Algorithm | str] | Mapping[str, Algorithm] | Algorithm | str | None = None,
    *,
    method: str = "auto",
    points: int | None = None,
    reference: Sequence[float] | None = None,
    kind: str | None = None,
    train_until: Any = None,
    ensemble: Any = None,
    traces: int = 50,
    trace_unit: str | None = None,
    cvar: float | None = None,
    targets: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Front:
    """The trade-off among a problem's two to six objectives: the points that none beats in all.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        algorithms: The optimisers for a search, as for `compare`.
        method: "exact", which calls `solve` under limits, or "search". "auto" is the first, unless
            the problem or the other arguments need a search.
        points: The most points on the front.
        reference: A value for each objective, up to which the hypervolume is measured in the
            objectives' own units.
        kind: A kind of operating rule. Each point is then a rule, and not a schedule.
        train_until: For rules, the last date to search on. They are scored again on the rest.
        ensemble: For rules, as for `fit_policy`.
        traces: The same.
        trace_unit: The same.
        cvar: The same.
        targets: The same.
        **options: As for `compare`.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 4}
        >>> goals = [{"kind": "shortage"}, {"kind": "benefit"}]
        >>> keys = {"time": {"periods": 2}, "objective": goals}
        >>> front = jaxres.pareto(keys | {"reservoir": [lake | {"benefit": [1, 2]}]}, points=5)
        >>> front.values["benefit"].round(1).iloc[[0, -1]].tolist()
        [20.0, 24.0]
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    for name in options.keys() - DEFAULTS.keys():
        raise unknown("option", name, DEFAULTS)
    if options.get("target") is not None:
        raise InputError(
            "a front has several objectives, so it takes no target; give a term a limit"
        )
    of_rules = {"train_until": train_until, "ensemble": ensemble, "cvar": cvar, "targets": targets}
    if kind is None and (named := [name for name, value in of_rules.items() if _is_given(value)]):
        raise InputError(f"{named[0]} is for a front of rules, so it needs a kind of rule")
    given = {"algorithms": algorithms, "kind": kind, **options}
    for_search = _for_search(given)
    loaded = load(problem, constraints=options.get("constraints"))
    tradeoff = tradeoff_of(loaded)
    if method == "exact" and for_search:
        raise InputError(f"the exact method makes no search, so it takes no {for_search[0]}")
    if method == "exact" and not is_built_in(loaded):
        raise InputError("the exact method needs reservoirs and built-in objectives")
    if points is not None:
        check_count("points", points, len(tradeoff.names), _MOST_POINTS)
    facts = {} if reference is None else {"reference": _reference(tradeoff, reference)}
    if kind is not None:
        chosen = Ensemble(ensemble, traces, trace_unit, cvar)
        tradeoff = over_rules(
            reservoir_problem(loaded), kind, train_until, chosen, targets, options
        )
    elif isinstance(loaded, ReservoirProblem) and loaded.objective.priorities:
        loaded = with_priorities_held(loaded, for_search=not is_exact(loaded, method, given))
        tradeoff = tradeoff_of(loaded)
    if is_exact(loaded, method, given):
        front = by_solve(ScheduleTradeoff.of(loaded), points, facts, options)
    else:
        front = by_search(tradeoff, algorithms, points, facts, options)
    # A front that was opened again may have been stored with another reference point.
    attrs = {name: value for name, value in front.data.attrs.items() if name != "reference"}
    front = replace(front, data=front.data.drop_attrs(deep=False).assign_attrs(attrs | facts))
    if front.conflict:
        warnings.warn(front.conflict, stacklevel=2)
    return front


def is_exact(problem: Problem, method: str, given: Mapping[str, Any]) -> bool:
    """Whether `solve` finds the front, with these of `pareto`'s arguments."""
    return method != "search" and not _for_search(given) and is_built_in(problem)


def _for_search(given: Mapping[str, Any]) -> list[str]:
    return [name for name, value in given.items() if name not in _FOR_BOTH and _is_given(value)]


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and not (isinstance(value, dict) and not value)


def tradeoff_of(problem: Problem) -> Tradeoff:
    if isinstance(problem, ReservoirProblem):
        return ScheduleTradeoff.of(problem)
    if isinstance(problem, FunctionProblem):
        return FunctionTradeoff.of(problem)
    raise InputError(
        "a front needs reservoirs, or a function with several values from Problem.from_function"
    )


def _reference(tradeoff: Tradeoff, given: Any) -> str:
    count = len(tradeoff.names)
    try:
        point = np.broadcast_to(np.asarray(given, float), count)
    except (TypeError, ValueError):
        point = np.full(count, np.nan)
    if not np.isfinite(point).all():
        raise InputError(f"the reference point needs {count} finite numbers, not {given!r:.60}")
    return json.dumps(point.tolist())


def over_rules(
    problem: ReservoirProblem,
    kind: str,
    train_until: Any,
    ensemble: Ensemble,
    targets: Mapping[str, Any] | None,
    options: Options,
) -> RuleTradeoff:
    check_kind(kind)
    if problem.constraints != "window":
        raise InputError("a penalty is for schedules, not for rules")
    problem, start = with_start(problem, train_until, options, bool(targets))
    train, *test = (years.problem for years in years_of(problem, train_until))
    if start is not None and start.targets is not None:
        aims, extras = start.targets, Extras.none(start.targets)
    else:
        aims, extras = needs_first(train, targets)
    first = starting_rule(train, of_kind(train, Rule.kind, aims), kind, start)
    held_out = test[0] if test else None
    return RuleTradeoff.of(train, held_out, first, extras, ensemble, options.get("seed", 0))
