"""The command reproduce, of a published paper or of a saved study."""

import os
from argparse import Namespace
from pathlib import Path

import pandas as pd

from jaxres.cli import output
from jaxres.cli.optimisers import named_classes
from jaxres.cli.study_output import show_rows
from jaxres.errors import Disagreement, InputError, unknown
from jaxres.studies.options import Options
from jaxres.studies.papers import PAPERS
from jaxres.studies.ranking import problems_in
from jaxres.studies.reproduce import reproduce
from jaxres.studies.rerunning import rerun


def run_reproduce(args: Namespace) -> None:
    if args.paper in PAPERS:
        if args.algorithms is not None or args.device is not None:
            raise InputError(
                f"-a and --device are for a saved study; for a folder, write ./{args.paper}"
            )
        table = reproduce(args.paper, quick=args.quick, announce=output.say)
        return show_rows(args, table, {"paper": args.paper, "quick": args.quick})
    if not os.path.exists(args.paper):
        raise InputError(f"{unknown('paper', args.paper, PAPERS)}; or name a study's folder")
    if args.quick:
        raise InputError("--quick is for a paper. A saved study agrees only at its own budget")
    _run_again(args, Path(args.paper))


def _run_again(args: Namespace, folder: Path) -> None:
    given, several = named_classes(args.algorithms or ""), problems_in(folder)
    how: Options = {"device": args.device, "command": args.line}
    reruns = {name: rerun(own, given, how) for name, own in (several or {"": folder}).items()}
    table = pd.concat({name: one.table for name, one in reruns.items()}, names=["problem"])
    notes = list(dict.fromkeys(note for one in reruns.values() for note in one.notes))
    runs, agreeing = table["runs"].sum(), table["runs that agree"].sum()
    facts = {"agrees": bool(runs == agreeing), "notes": notes}
    show_rows(args, table if several else table.droplevel("problem"), facts)
    for note in notes:
        output.say(note)
    if agreeing < runs:
        raise Disagreement(f"{runs - agreeing} of {runs} runs differ from those in {folder}")
    output.say(f"All {runs} runs agree with those in {folder}.")
