"""The command contrast."""

import inspect
from argparse import Namespace

from jaxres.cli import output
from jaxres.errors import InputError
from jaxres.io.problem_file import reservoir_problem
from jaxres.policies.contrast import contrast

_OF_A_SIDE = ("objective", "feasible", "status", "bound", "gap", "notes")


def run_contrast(args: Namespace) -> None:
    reading = output.reading(args.read)
    for key in reading.keys() & inspect.signature(contrast).parameters.keys():
        raise InputError(f"--read takes the keys of a series, and {key!r} is none")
    if args.scenario is not None and args.scenarios:
        raise InputError("give --scenario for one of them, or --scenarios for all")
    problem = args.problem
    if args.scenario is not None:
        problem = reservoir_problem(problem, args.scenario)
    options = {"names": args.names, "time_limit": output.time_left(args)}
    both = contrast(
        problem, args.first, args.second, *args.more, scenarios=args.scenarios, **options, **reading
    )
    if args.out is not None:
        both._save(args.out, args.overwrite, args.line)
    if args.json:
        found = {
            name: {key: getattr(one, key) for key in _OF_A_SIDE}
            | {"violation": one.violation or None}
            for name, one in both.solutions.items()
        }
        content = {"sides": found, "figures": output.figures(both.table()), "notes": both.notes}
        output.document(args, content | {"synthetic": both.problem.labels.synthetic})
    else:
        output.line(both.problem.labels.title)
        output.titled({"": both._readable()})
        output.line()
        output.facts(both.headline())
        for note in both.notes:
            output.line(f"Note: {note}.")
    output.saved(args) if args.out else output.say("Add --out DIR for plots of the sides together.")
