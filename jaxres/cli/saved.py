"""The commands merge, report and stats, which work on saved results."""

import os
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from jaxres.cli import front_output, output
from jaxres.cli.study_output import (
    friedman_facts,
    in_folder,
    show,
    show_one_of_several,
    show_ranks,
    show_rows,
)
from jaxres.errors import InputError, located
from jaxres.fronts.front import Front
from jaxres.results import netcdf, statistics
from jaxres.results.stored import Stored, shards_in
from jaxres.results.study import AT_A_TARGET
from jaxres.studies import ranking
from jaxres.studies.study import Study


def _kind_in(place: Path) -> type[Study] | type[Front]:
    """Of the result in a file or a folder, or of the folder's shards."""
    with suppress(InputError):  # opening it says what is wrong
        if netcdf.read((shards_in(place) or [place])[0])[0].attrs.get("kind") == Front.kind:
            return Front
    return Study


def _out_of_merge(args: Namespace) -> Path:
    if args.out is None and (len(args.shards) > 1 or not os.path.isdir(args.shards[0])):
        raise InputError("give --out, the folder for the whole study")
    return Path(args.out or args.shards[0])


def run_merge(args: Namespace) -> None:
    if any(several := [ranking.problems_in(place) for place in args.shards]):
        return _merge_each_problem(args, several)
    study = _kind_in(args.shards[0]).merge(*args.shards)
    args.out = _out_of_merge(args)
    if isinstance(study, Study):
        return show(args, study._saved_over_its_parts(args.out, args.overwrite))
    study.save(args.out, overwrite=args.overwrite)
    front_output.show(args, study)


def _merge_each_problem(args: Namespace, several: list[dict[str, Path]]) -> None:
    """All are merged before any is saved."""
    for place, own in zip(args.shards, several, strict=True):
        if not own:
            raise InputError(f"{place} has no folder for each problem, as the others have")
    studies = {}
    for name in dict.fromkeys(name for own in several for name in own):
        with located(name):
            studies[name] = Study.merge(*(own[name] for own in several if name in own))
    statistics.check_alike(list(studies.values()))
    args.out = _out_of_merge(args)
    for name, study in studies.items():
        own_args = in_folder(args, name)
        studies[name] = study._saved_over_its_parts(own_args.out, args.overwrite)
        show_one_of_several(own_args, studies[name])
    show_ranks(args, studies)


def run_report(args: Namespace) -> None:
    from jaxres.studies.folders import write_report

    path = write_report(args.folder, args.overwrite)
    output.document(args, {"report": str(path)}) if args.json else output.line(f"Wrote {path}")


def run_stats(args: Namespace) -> None:
    folders = [x for place in args.folders for x in ranking.problems_in(place).values() or [place]]
    studies: list[Stored] = [_kind_in(folder).open(folder) for folder in folders]
    first, facts = studies[0], {}
    if folders != args.folders:
        output.say(f"The studies are {', '.join(map(str, folders))}.")
    is_one_front = len(studies) == 1 and isinstance(first, Front)
    if args.indicator is not None and (not is_one_front or args.against is not None):
        raise InputError("--indicator is for the tests of all pairs within one front")
    if args.out is not None and len(studies) == 1:
        raise InputError("--out is for ranks over several studies; one has its tests in its folder")
    for folder, study in zip(folders, studies, strict=True):
        if isinstance(study, Front) and not study.is_searched:
            raise InputError(f"{folder} holds an exact front, which has no runs to test")
    if args.against is not None:
        table, facts = statistics.against(studies, args.against), {"against": args.against}
    elif len(studies) == 1:
        tests = first.tests(args.indicator) if isinstance(first, Front) and args.indicator else None
        table = statistics.pairwise_with_presets(first, tests)
    else:
        table, facts = statistics.friedman(studies).ranks, friedman_facts(studies)
    if any("evaluations_to_target" in study.data for study in studies):
        output.say(AT_A_TARGET)
    if args.out is not None:
        by_name = dict(zip(_names(folders), studies, strict=True))
        ranking.save(by_name, args.against or first.algorithms[0], args.out, args.overwrite)
        output.say(f"Saved the ranks in {args.out}")
    show_rows(args, table, facts)


def _names(folders: list[Path]) -> list[str]:
    for names in ([x.absolute().name for x in folders], list(map(str, folders))):
        if len(set(names)) == len(names):
            return names
    raise InputError("a study is named twice")
