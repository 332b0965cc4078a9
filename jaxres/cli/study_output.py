"""What the commands print of a study, and of the ranks over several."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxres._jax import backends
from jaxres.accounts import readable
from jaxres.accounts.figures import behind
from jaxres.cli import output
from jaxres.deferred import pd
from jaxres.errors import InfeasibleError, InputError
from jaxres.formatting import briefly
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import presets, rank_tests, standings, statistics, timing
from jaxres.results.stored import Stored
from jaxres.studies import ranking
from jaxres.studies.study import Study

_MOST_INDICES = 24  # rows


def show(args: Namespace, study: Study) -> None:
    if backends.process_index() > 0 and not args.json:
        return
    if args.json:
        output.document(args, _document(study))
        for note in study._notes():
            output.say(note)
    else:
        _print(study)
    if args.out is not None:
        output.saved(args)
    if not study.data["feasible"].any():
        raise InfeasibleError(f"in the least violating run, {study.best().violation}")


def _print(study: Study) -> None:
    sense = "Larger" if study.problem.maximise else "Smaller"
    bound = "There is no bound" if study.bound is None else f"The bound is {study.bound:.8g}"
    if study.reference is not None and study.bound is None:
        bound += f", so gaps are to solve's value, {study.reference:.8g}"
    elif study.reference is not None:
        bound += (
            f". It may be loose, so gaps are also given to solve's value, {study.reference:.8g}"
        )
    output.line(
        f"{study.problem.labels.title}: {study.data.sizes['run']} runs "
        f"of up to {study.spec['evaluations']:,} evaluations"
    )
    if achieved := _achieved(study):
        output.line()
        output.facts({f"{name}, in the best run": parts for name, parts in achieved.items()})
        output.line()
    output.line(f"{sense} is better. {bound}.")
    output.line()
    summary = study.summary().drop(columns=study.swept)
    if study.swept:
        summary = summary.sort_values("rank", kind="stable")
    output.table(summary)
    notes = _print_sweep(study) if study.swept else _print_best_runs(study)
    output.line()
    for note in filter(None, notes + study._notes()):
        output.line(note)
    seconds = study.seconds
    resumed = f" Resumed from {study.resumed_from:,} evaluations a run." * bool(study.resumed_from)
    output.line(f"Compiled in {seconds['compile']:.1f} s, ran in {seconds['run']:.1f} s.{resumed}")


def _print_sweep(study: Study) -> list[str]:
    output.titled({"Main effects:": study.effects()})
    best, *equals = standings.leaders(study)
    return [f"The best is {best}" + f", and {len(equals)} more are as good" * bool(equals) + "."]


def _print_best_runs(study: Study) -> list[str]:
    output.titled(
        {"Each one's best run, and its mean time:": briefly(study.best_runs(), but="objective")}
    )
    problem = study.problem
    title = f"Each priority's shortage in {problem.labels.volume_unit}, as a mean of the runs:"
    output.titled({title: study.priorities()})
    if isinstance(problem, ReservoirProblem) and len(indices := study.indices()) <= _MOST_INDICES:
        title = f"Their reliability. {readable.reliability_note(problem)}"
        output.titled({title: readable.reliability(problem, indices.swaplevel())})
    return [timing.note(study.data), study._about_the_optimum()]


def _achieved(study: Study) -> dict[str, list[str]]:
    """What the best run's objective means. A plain benefit is the objective itself."""
    problem = study.problem
    if not isinstance(problem, ReservoirProblem) or problem.objective.kinds == ("benefit",):
        return {}
    found = study.best()._achieved() if study.data["feasible"].any() else {}
    return {name: found[name] for name in behind(problem) if name in found}


def _document(study: Study) -> dict[str, Any]:
    origins, seconds = presets.of_study(study.spec), study.search_seconds
    algorithms = {
        label: _runs(study, label) | {"seconds": seconds[label], "stretch": None} | origins[label]
        for label in study.algorithms
    }
    facts = {"problem": study.problem.labels.name, "synthetic": study.problem.labels.synthetic}
    facts |= {"maximise": study.problem.maximise, "run_numbers": study.data["run"].to_numpy()}
    facts |= {"bound": study.bound, "reference": study.reference}
    if len(priorities := study.priorities()):
        facts["priorities"] = records(priorities)
    if study.swept:
        ranks = study.summary()["rank"]
        facts |= {"best": standings.leaders(study)[0], "ranks": ranks.to_dict()}
        facts["effects"] = records(study.effects())
    timed = {"seconds": study.seconds, "resumed_from": study.resumed_from}
    return facts | {"algorithms": algorithms} | timed | {"timing": timing.note(study.data)}


def _runs(study: Study, label: str) -> dict[str, Any]:
    data, best = study.data.sel(algorithm=label), study._bests[label]
    found: dict[str, Any] = {
        str(name): runs.to_numpy() for name, runs in data.items() if runs.ndim == 1
    }
    found.pop("drawn_down", None)
    found["settings"] = {
        key: value for key, value in study.spec["settings"][label].items() if key != "class"
    }
    if best.x is not None:
        return found | {"x": best.x, "indices": {}}
    tables = {name: getattr(best, name) for name in ("release", "flow", "level", "energy")}
    found |= {name: {} if table is None else table for name, table in tables.items()}
    return found | {"terms": best.terms, "indices": best.indices().to_dict("index")}


def records(table: pd.DataFrame) -> list[Any]:
    return table.reset_index().to_dict("records")


def show_rows(args: Namespace, table: Any, facts: dict[str, Any]) -> None:
    if args.json:
        return output.document(args, facts | {"rows": records(table)})
    output.table(table, getattr(args, "format", None))


def in_folder(args: Namespace, name: str) -> Namespace:
    """The arguments for one of several problems."""
    return Namespace(**vars(args) | {"out": args.out and args.out / name})


def show_one_of_several(args: Namespace, study: Study) -> None:
    if not args.json:
        with suppress(InfeasibleError):  # its table says so, and the others go on
            show(args, study)
        output.line()


def show_ranks(args: Namespace, studies: Mapping[str, Study]) -> None:
    """After each problem's own study. With a folder, they are saved too."""
    facts: dict[str, Any] = {}
    if args.json:
        facts["problems"] = {name: _document(one) for name, one in studies.items()}
    if getattr(args, "shard", None) is not None:
        output.say(f"For the ranks, run jaxres merge {args.out} when all the shards are done.")
        return output.document(args, facts) if args.json else None
    table = statistics.ranked_over(list(studies.values()), list(studies))
    facts = friedman_facts(list(studies.values())) | facts
    if args.json or backends.process_index() == 0:
        show_rows(args, table, facts)
    if args.out is not None and backends.process_index() == 0:
        try:
            ranking.save(
                studies, next(iter(studies.values())).algorithms[0], args.out, args.overwrite
            )
            output.say(f"Saved the ranks in {args.out}")
        except InputError as error:
            output.say(f"warning: each study is saved, but not the ranks over them: {error}")


def friedman_facts(studies: list[Stored]) -> dict[str, Any]:
    """For JSON. The test's result is said too."""
    if (count := len(studies[0].algorithms)) < 3 or len(studies) < 2:
        return {"statistic": np.nan, "p": np.nan}
    _, statistic, p = statistics.friedman(studies)
    least = rank_tests.critical_difference(count, len(studies))
    output.say(
        f"Friedman's statistic is {statistic:.4g}, with p = {p:.3g}. "
        f"The critical difference in mean rank is {least:.3g}."
    )
    pairs = records(statistics.post_hoc(studies))
    return {"statistic": statistic, "p": p, "critical_difference": least, "post_hoc": pairs}
