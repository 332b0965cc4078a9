"""The command contrast."""

from argparse import Namespace

from jaxres.cli import output
from jaxres.errors import InputError
from jaxres.policies.contrast import contrast

_OF_A_SIDE = ("objective", "feasible", "status", "bound", "gap", "notes")


def run_contrast(args: Namespace) -> None:
    reading = output.reading(args.read)
    for key in reading.keys() & {"problem", "first", "second", "names", "time_limit", "progress"}:
        raise InputError(f"--read takes the keys of a series, and {key!r} is none")
    options = {"names": args.names, "time_limit": output.time_left(args)}
    both = contrast(args.problem, args.first, args.second, **options, **reading)
    if args.out is not None:
        both._save(args.out, args.overwrite, args.line)
    if args.json:
        sides = {
            name: {key: getattr(one, key) for key in _OF_A_SIDE}
            | {"violation": one.violation or None}
            for name, one in both.solutions.items()
        }
        content = {"sides": sides, "figures": output.figures(both.table()), "notes": both.notes}
        output.document(args, content | {"synthetic": both.problem.labels.synthetic})
    else:
        output.line(both.problem.labels.title)
        output.titled({"": both._readable()})
        output.line()
        output.facts(both.headline())
        for note in both.notes:
            output.line(f"Note: {note}.")
    output.saved(args) if args.out else output.say("Add --out DIR for plots of the two together.")
