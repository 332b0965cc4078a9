"""The command check: what was read, and how the places are joined."""

import sys
from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np

from jaxres.accounts import settings, units, weights
from jaxres.arrays import Numbers
from jaxres.cli import output
from jaxres.errors import InfeasibleError
from jaxres.io.problem_file import reservoir_problem
from jaxres.model.network.river import SEA
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report.sketch import sketch
from jaxres.solvers import feasibility, passing
from jaxres.tables.units import parse_unit

_SUMMED = ("inflow", "demand", "net_evaporation", "net_evaporation_mm")
_FLOWS = ("inflow", "demand", "release_min", "release_max", "flow_min", "flow_max")


def run_check(args: Namespace) -> None:
    problem = reservoir_problem(args.problem, args.scenario)
    passing.warn_beforehand(problem)
    weights.warn_of_order(problem)
    fault, worth = feasibility.diagnose(problem), _worth(problem)
    sources = [source for source in problem.labels.sources if "series" in source]
    curves = [source for source in problem.labels.sources if "curve" in source]
    if args.json:
        calendar, labels = problem.calendar, problem.labels
        facts = {"periods": calendar.periods, "step": calendar.step, "start": calendar.start}
        found = {"volume_unit": labels.volume_unit, "synthetic": labels.synthetic}
        read: dict[str, Any] = {
            "infeasible": fault,
            "sources": sources,
            "curves": curves,
            "worth": worth,
        }
        read |= {"operation": _operation(problem), "scenarios": labels.scenarios}
        output.document(args, {**facts, **found, **read, **_joins(problem), **_series(problem)})
    else:
        _show_heading(problem)
        _show_network(problem)
        _show_table(_operation(problem))
        _show_series(problem)
        _show_sources(sources, "series", problem)
        _show_sources([_in_words(curve) for curve in curves], "curve", problem)
        if len(worth) > 1:
            output.line()
            after = ", after the priorities" * bool(problem.system.priorities)
            output.line(
                f"What the first {problem.labels.volume_unit} gains in the objective{after}:"
            )
            output.records(worth)
        if problem.labels.scenarios and args.scenario is None:
            output.line()
            output.line(f"Scenarios, for --scenario: {', '.join(problem.labels.scenarios)}")
    if fault:
        raise InfeasibleError(fault)


def _worth(problem: ReservoirProblem) -> list[dict[str, Any]]:
    return [
        {"place": problem.names[n], "term": problem.objective.names[k], "weight": w, "worth": worth}
        for k, n, w, worth in weights.wishes(problem)
    ]


def _operation(problem: ReservoirProblem) -> list[dict[str, Any]]:
    found = settings.settings(problem)
    return [
        {"place": problem.names[one.place], "key": one.key, "as read": one.text} for one in found
    ]


def _joins(problem: ReservoirProblem) -> dict[str, dict[str, str | None]]:
    river, names = problem.system.river, problem.names
    return {
        "to": {names[n]: None if to == SEA else names[to] for n, to in enumerate(river.downstream)},
        "from": {names[n]: names[river.source[n]] for n in river.links},
        "spill_to": {names[n]: names[to] for n, to, _ in river.branches.spillways},
        "kind": {names[n]: river.kind(n) for n in river.places},
    }


def _series(problem: ReservoirProblem) -> dict[str, dict[str, Numbers]]:
    """Each by name, for every place that can have it."""
    system, river = problem.system, problem.system.river
    millimetres = parse_unit(problem.labels.volume_unit, "volume").size / 1e3
    depth = None if system.loss_depth is None else system.loss_depth * millimetres
    series = {
        "inflow": (system.inflow, river.nodes),
        "demand": (system.demand, river.places),
        "net_evaporation": (system.loss_volume, river.reservoirs),
        "net_evaporation_mm": (depth, river.reservoirs),
        "storage_min": (system.storage_min, river.reservoirs),
        "storage_max": (system.storage_max, river.reservoirs),
        "release_min": (system.release_min, river.nodes),
        "release_max": (system.release_max, river.nodes),
        "flow_min": (system.release_min, river.links),
        "flow_max": (system.release_max, river.links),
        "benefit": (system.benefit, river.places),
    }
    return {
        name: {problem.names[n]: rows[n] for n in places}
        for name, (rows, places) in series.items()
        if rows is not None and places
    }


def _show_heading(problem: ReservoirProblem) -> None:
    calendar = problem.calendar
    output.line(problem.labels.title)
    step = f" of one {calendar.step}" if calendar.step else ""
    output.line(
        f"{calendar.periods:,} periods{step}: "
        f"{calendar.describe(0)} to {calendar.describe(calendar.periods - 1)}"
    )
    objective = " + ".join(problem.objective.kinds[k] for k in problem.objective.own)
    labels = problem.labels
    shown = {"Volumes": labels.volume_unit}
    shown |= {"levels": units.level(problem).unit} if labels.level_unit else {}
    shown |= {"flows": units.flow(problem).unit} if labels.flow_unit else {}
    output.line(f"{', '.join(map(' in '.join, shown.items()))}. Objective: {objective}.")


def _show_network(problem: ReservoirProblem) -> None:
    system, river = problem.system, problem.system.river
    if len(river.places) > 1:
        output.line()
        for line in sketch(
            problem, plain=not (sys.stdout.encoding or "").lower().startswith("utf")
        ):
            output.line(line)
    destinations = list(_joins(problem)["to"].values())
    rows = [
        {
            "reservoir": problem.names[n],
            "to": destinations[n] or "(outlet)",
            "delay": float(f"{river.reaches[n].mean_delay:.4g}"),
            "initial": system.initial[n],
            "overflow": "spills" if system.spills is not None and system.spills[n] else "forbidden",
            "MW": None if system.plant is None else system.plant.capacity[n],
        }
        for n in river.reservoirs
    ]
    _show_table(rows)


def _show_series(problem: ReservoirProblem) -> None:
    read, flow, rows = _series(problem), units.flow(problem), []
    for place, name in product(problem.names, read):
        values = read[name].get(place, np.zeros(0))
        if not values.any() or not np.isfinite(values).any():
            continue
        row: dict[str, Any] = {problem.place_heading: place, "series": name}
        row["total"] = values.sum() if name in _SUMMED else np.nan
        is_converted = problem.labels.flow_unit is not None and name in _FLOWS
        values = values * flow.factor if is_converted else values
        row |= {"least": values.min(), "mean": values.mean(), "most": values.max()}
        rows.append(row | {"those in": flow.unit if is_converted else None})
    _show_table(rows)


def _in_words(curve: dict[str, Any]) -> dict[str, Any]:
    named = {key: curve[key] for key in ("reservoir", "curve", "file", "points")}
    by = "{} {:,.10g} to {:,.10g} {}".format(curve["by"], *curve["by_range"], curve["by_unit"])
    return named | {
        "by": by,
        "values": "{:,.10g} to {:,.10g} {}".format(*curve["range"], curve["unit"]),
    }


def _show_sources(sources: list[dict[str, Any]], what: str, problem: ReservoirProblem) -> None:
    rows = []
    for source in sources:
        rest = dict(source)
        rows.append({problem.place_heading: rest.pop("reservoir"), what: rest.pop(what), **rest})
    _show_table(rows)


def _show_table(rows: list[dict[str, Any]]) -> None:
    if rows:
        output.line()
        output.records(rows)
