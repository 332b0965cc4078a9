"""The commands solve and simulate."""

from argparse import Namespace
from collections.abc import Mapping
from functools import partial
from typing import Any

from jaxres.accounts import readable
from jaxres.cli import output
from jaxres.errors import InfeasibleError, InputError
from jaxres.io.problem_file import load, reservoir_problem
from jaxres.solvers.replay import score
from jaxres.solvers.solution import Solution
from jaxres.solvers.solve import check_method, solve
from jaxres.store.files import digest


def show(args: Namespace, solution: Solution, more: Mapping[str, Any] | None = None) -> None:
    if args.json:
        content: dict[str, Any] = {
            name: getattr(solution, name)
            for name in ("objective", "feasible", "status", "method", "bound", "gap", "notes")
        }
        content |= {
            "violation": solution.violation or None,
            "synthetic": solution.problem.labels.synthetic,
        }
        if solution.x is None:
            content |= {
                "water_value": None,
                **{name: {} for name in ("flow", "level", "energy")},
                "terms": solution.terms,
                **solution.tables(),
                "indices": solution.indices().to_dict("index"),
                "figures": solution.figures().reset_index().to_dict("records"),
                "balance": solution.balance().to_dict("index"),
                "limit_values": solution.limit_values().reset_index().to_dict("records"),
            }
        content |= more or {}
        return output.document(args, content | ({} if solution.x is None else {"x": solution.x}))
    output.line(solution.problem.labels.title)
    if solution.x is not None:
        output.facts(solution.headline())
        return output.line(f"x: {solution.x.tolist()}")
    verdict = solution._verdict()
    fault = {} if solution.feasible else {"Feasible": verdict.pop("Feasible")}
    for lines in (fault | solution._achieved(), verdict):
        output.line()
        output.facts(lines)
    problem = reservoir_problem(solution.problem)
    balance = readable.balance(problem, solution.balance())
    reliability = readable.reliability(problem, solution.indices())
    output.titled(
        {
            "Broken limits:": readable.breaches(*solution._schedule()),
            f"Water balance, in {readable.balance_unit(problem)}:": balance,
            f"Reliability. {readable.reliability_note(problem)}": reliability,
            readable.limits_note(problem): readable.limit_values(solution.limit_values()),
        }
    )


def run_solve(args: Namespace) -> None:
    problem = load(args.problem, scenario=args.scenario)
    options = {"method": args.method, "seed": args.seed, "device": args.device}
    solved = partial(solve, problem, **options, time_limit=output.time_left(args))
    if args.out is None:
        solution = solved()
    else:
        from jaxres.report import outputs
        from jaxres.studies import folders

        check_method(problem, args.method)  # a mistyped method is not "a different study"
        spec = outputs.solution_spec(problem, args.method, args.seed)
        with folders.claim(args.out, spec, problem, args.overwrite) as claim:
            claim.check(outputs.solution_names(problem))
            solution = solved()
            claim.publish(outputs.solution_files(solution, spec, args.line))
    show(args, solution)
    output.say(
        f"Saved; open {args.out / 'report.html'}"
        if args.out
        else "Add --out DIR to save the schedule."
    )
    if not solution.feasible:
        raise InfeasibleError(solution.violation)


def run_simulate(args: Namespace) -> None:
    reading, of_record = output.reading(args.read), output.reading(args.read_observed)
    if of_record and args.observed is None:
        raise InputError("--read-observed is for the file of --observed")
    observed = args.observed and {**of_record, "file": args.observed}
    problem = reservoir_problem(args.problem, args.scenario)
    solution = score(problem, args.releases, reading, observed)
    identity = {"schedule": digest(solution.schedule.to_numpy().tobytes())}
    more: dict[str, Any] = {}
    if (record := solution._observed) is not None:
        identity["observed"] = digest(record.storage.tobytes())
        more["fit"] = solution.fit().to_dict("index")
        more["unclosed"] = solution.unclosed().reset_index().to_dict("records")
    if args.out is not None:
        save(args, solution, identity)
    show(args, solution, more)


def save(args: Namespace, solution: Solution, identity: Mapping[str, Any]) -> None:
    """A schedule that was given, or picked, and so is known by more than its method."""
    from jaxres.report import outputs
    from jaxres.studies import folders

    spec = outputs.solution_spec(solution.problem, solution.method, 0) | dict(identity)
    with folders.claim(args.out, spec, solution.problem, args.overwrite) as claim:
        claim.publish(outputs.solution_files(solution, spec, args.line))
    output.saved(args)
