"""The commands merge, report and stats, which work on saved results."""

import os
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from jaxres.cli import front_output, output
from jaxres.cli.studies import say_friedman, show, show_rows
from jaxres.errors import InputError
from jaxres.fronts.front import Front
from jaxres.results import netcdf
from jaxres.results.statistics import friedman, pairwise_with_presets
from jaxres.results.stored import shards_in
from jaxres.results.study import AT_A_TARGET
from jaxres.studies.study import Study


def _kind_in(place: Path) -> type[Study] | type[Front]:
    """Of the result in a file or a folder, or of the folder's shards."""
    with suppress(InputError):  # opening it says what is wrong
        if netcdf.read((shards_in(place) or [place])[0])[0].attrs.get("kind") == Front.kind:
            return Front
    return Study


def run_merge(args: Namespace) -> None:
    study = _kind_in(args.shards[0]).merge(*args.shards)
    if args.out is None and (len(args.shards) > 1 or not os.path.isdir(args.shards[0])):
        raise InputError("give --out, the folder for the whole study")
    args.out = args.out or args.shards[0]
    study.save(args.out, overwrite=args.overwrite)
    show(args, study) if isinstance(study, Study) else front_output.show(args, study)


def run_report(args: Namespace) -> None:
    from jaxres.studies.folders import write_report

    path = write_report(args.folder, args.overwrite)
    output.document(args, {"report": str(path)}) if args.json else output.line(f"Wrote {path}")


def run_stats(args: Namespace) -> None:
    studies = [_kind_in(folder).open(folder) for folder in args.folders]
    first, facts = studies[0], {}
    if args.indicator is not None and (len(studies) > 1 or not isinstance(first, Front)):
        raise InputError("--indicator is for the tests within one front")
    for folder, study in zip(args.folders, studies, strict=True):
        if isinstance(study, Front) and not study.is_searched:
            raise InputError(f"{folder} holds an exact front, which has no runs to test")
    if len(studies) == 1:
        tests = first.tests(args.indicator) if isinstance(first, Front) and args.indicator else None
        table = pairwise_with_presets(first, tests)
    else:
        table, facts["statistic"], facts["p"] = friedman(studies)
        say_friedman(facts)
    if any("evaluations_to_target" in study.data for study in studies):
        output.say(AT_A_TARGET)
    show_rows(args, table, facts)
