"""The commands check, solve and simulate."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxres.cli import output
from jaxres.errors import InfeasibleError
from jaxres.io.problem_file import load
from jaxres.solvers import feasibility
from jaxres.solvers.solution import Solution, reservoir_problem, score
from jaxres.studies.solve import check_method, solve
from jaxres.tables.units import parse_unit


def run_check(args: Namespace) -> None:
    problem = reservoir_problem(args.problem)
    system, calendar, unit = problem.system, problem.calendar, problem.labels.volume_unit
    names = list(problem.names)
    series = {
        "inflow": system.inflow,
        "demand": system.demand,
        "net_evaporation": system.loss_volume,
    }
    if system.loss_depth is not None:
        series["net_evaporation_mm"] = system.loss_depth * parse_unit(unit, "volume").size / 1e3
    limits = {
        name: getattr(system, name)
        for name in ("storage_min", "storage_max", "release_min", "release_max")
    }
    read = {
        name: pd.DataFrame(rows.T, columns=names)
        for name, rows in (series | limits | {"benefit": system.benefit}).items()
        if rows is not None
    }
    below = [names[k] if k >= 0 else None for k in system.downstream]
    fault = feasibility.diagnose(problem)
    sources = [source for source in problem.labels.sources if "series" in source]
    curves = [source for source in problem.labels.sources if "curve" in source]
    if args.json:
        facts: dict[str, Any] = {
            "periods": calendar.periods,
            "step": calendar.step,
            "start": calendar.start,
        }
        facts |= {"volume_unit": unit, "synthetic": problem.labels.synthetic, "infeasible": fault}
        facts |= {"sources": sources, "curves": curves}
        output.document(args, facts | {"to": dict(zip(names, below, strict=True))} | read)
    else:
        output.line(problem.labels.title)
        step = f" of one {calendar.step}" if calendar.step else ""
        output.line(
            f"{calendar.periods:,} periods{step}: "
            f"{calendar.describe(0)} to {calendar.describe(calendar.periods - 1)}"
        )
        output.line(f"Volumes in {unit}. Objective: {' + '.join(problem.objective.kinds)}.")
        network = {
            "to": [name or "(outlet)" for name in below],
            "delay": system.delay,
            "initial": system.initial,
        }
        network["overflow"] = [
            "spills" if s else "forbidden"
            for s in (np.zeros(len(names)) if system.spills is None else system.spills)
        ]
        if system.plant is not None:
            network["MW"] = system.plant.capacity
        output.line()
        output.table(pd.DataFrame(network, pd.Index(names, name="reservoir")))
        rows = {
            (reservoir, name): [
                values.sum() if name in series else np.nan,
                values.min(),
                values.mean(),
                values.max(),
            ]
            for reservoir in names
            for name, table in read.items()
            if (values := table[reservoir]).any() and np.isfinite(values).any()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["reservoir", "series"])
        output.line()
        output.table(pd.DataFrame(list(rows.values()), index, ["total", "least", "mean", "most"]))
        _show_sources(sources, "series")
        _show_sources([_in_words(curve) for curve in curves], "curve")
    if fault:
        raise InfeasibleError(fault)


def _in_words(curve: dict[str, Any]) -> dict[str, Any]:
    named = {key: curve[key] for key in ("reservoir", "curve", "file", "points")}
    by = "{} {:,.10g} to {:,.10g} {}".format(curve["by"], *curve["by_range"], curve["by_unit"])
    return named | {
        "by": by,
        "values": "{:,.10g} to {:,.10g} {}".format(*curve["range"], curve["unit"]),
    }


def _show_sources(sources: list[dict[str, Any]], what: str) -> None:
    if sources:
        table = pd.DataFrame(sources).set_index(["reservoir", what])
        output.line()
        output.table(table.dropna(axis=1, how="all").fillna("-"))


def _show(args: Namespace, solution: Solution) -> None:
    if args.json:
        content: dict[str, Any] = {
            name: getattr(solution, name)
            for name in ("objective", "feasible", "method", "bound", "gap")
        }
        content |= {
            "violation": solution.violation or None,
            "synthetic": solution.problem.labels.synthetic,
        }
        if solution.x is None:
            content |= {
                "water_value": None,
                **solution.tables(),
                "indices": solution.indices().to_dict("index"),
            }
        return output.document(args, content | ({} if solution.x is None else {"x": solution.x}))
    for text in repr(solution).split("\n"):
        output.line(text)
    if solution.x is not None:
        return output.line(f"x: {solution.x.tolist()}")
    for table in (solution.totals(), solution.indices().round(4)):
        if len(table):
            output.line()
            output.table(table)


def run_solve(args: Namespace) -> None:
    problem = load(args.problem)
    solved = partial(solve, problem, method=args.method, seed=args.seed, device=args.device)
    if args.out is None:
        solution = solved()
    else:
        from jaxres.report import folders, outputs

        check_method(problem, args.method)  # a mistyped method is not "a different study"
        spec = outputs.solution_spec(problem, args.method, args.seed)
        with folders.claim(args.out, spec, problem, args.overwrite) as claim:
            claim.check(outputs.solution_names(problem))
            solution = solved()
            claim.publish(outputs.solution_files(solution, spec, args.line))
    _show(args, solution)
    output.say(
        f"Saved; open {args.out / 'report.html'}"
        if args.out
        else "Add --out DIR to save the schedule."
    )
    if not solution.feasible:
        raise InfeasibleError(solution.violation)


def run_simulate(args: Namespace) -> None:
    reading = output.pairs(args.read, "--read")
    _show(args, score(reservoir_problem(args.problem), args.releases, reading))
