"""The commands compare, sweep and reproduce."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from jaxres import registry
from jaxres._jax import backends, devices
from jaxres.accounts.figures import behind
from jaxres.cli import output
from jaxres.cli.optimisers import chosen_algorithms, setting_value
from jaxres.errors import InfeasibleError, InputError, check_count
from jaxres.io.problem_file import load
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import presets
from jaxres.results.statistics import friedman, ranked_over
from jaxres.search.algorithm import Algorithm
from jaxres.solvers.feasibility import diagnose
from jaxres.studies.compare import compare, sweep
from jaxres.studies.options import DEFAULTS, Options
from jaxres.studies.reproduce import reproduce
from jaxres.studies.study import Study


def search_options(args: Namespace, saves_at_time_limit: bool = True) -> Options:
    given = {name: value for name in DEFAULTS if (value := getattr(args, name, None)) is not None}
    for flag in ("shard", "checkpoint_every", *["time_limit"] * saves_at_time_limit):
        if flag in given and args.out is None:
            raise InputError(f"--{flag.replace('_', '-')} needs --out, a folder to save into")
    if "time_limit" in given:
        given["time_limit"] = output.time_left(args)
    output.say(f"Devices: {devices.choose(args.device, may_warn=False).describe()}")
    return cast(Options, given | {"command": args.line})


def _problem(source: str, args: Namespace) -> Any:
    problem = load(source, shift=args.shift)
    if isinstance(problem, ReservoirProblem) and (fault := diagnose(problem)):
        raise InfeasibleError(fault)
    return problem


def show(args: Namespace, study: Study) -> None:
    if backends.process_index() > 0 and not args.json:
        return
    if args.json:
        output.document(args, _document(study))
        for note in study._notes():
            output.say(note)
    else:
        spec, seconds = study.spec, study.seconds
        sense = "Larger" if study.problem.maximise else "Smaller"
        bound = "There is no bound" if study.bound is None else f"The bound is {study.bound:.9g}"
        if study.reference is not None:
            bound += f", so gaps are to solve's value, {study.reference:.9g}"
        output.line(
            f"{study.problem.labels.title}: {study.data.sizes['run']} runs "
            f"of up to {spec['evaluations']:,} evaluations"
        )
        if achieved := _achieved(study):
            output.line()
            output.facts({f"{name}, in the best run": parts for name, parts in achieved.items()})
            output.line()
        output.line(f"{sense} is better. {bound}.")
        output.line()
        output.table(study.summary().drop(columns=study.swept))
        output.line()
        for note in study._notes():
            output.line(note)
        resumed = f" Resumed from {study.resumed_from:,} evaluations a run." * bool(
            study.resumed_from
        )
        output.line(
            f"Compiled in {seconds['compile']:.1f} s, ran in {seconds['run']:.1f} s.{resumed}"
        )
    if args.out is not None:
        output.saved(args)
    if not study.data["feasible"].any():
        raise InfeasibleError(f"in the least violating run, {study.best().violation}")


def _achieved(study: Study) -> dict[str, list[str]]:
    """What the best run's objective means. A plain benefit is the objective itself."""
    problem = study.problem
    if not isinstance(problem, ReservoirProblem) or problem.objective.kinds == ("benefit",):
        return {}
    found = study.best()._achieved() if study.data["feasible"].any() else {}
    return {name: found[name] for name in behind(problem) if name in found}


def _document(study: Study) -> dict[str, Any]:
    origins = presets.of_study(study.spec)
    algorithms = {
        label: _runs(study, label) | {"stretch": None} | origins[label]
        for label in study.algorithms
    }
    facts = {"problem": study.problem.labels.name, "synthetic": study.problem.labels.synthetic}
    facts |= {"maximise": study.problem.maximise, "run_numbers": study.data["run"].to_numpy()}
    timing = {"seconds": study.seconds, "resumed_from": study.resumed_from}
    facts |= {"bound": study.bound, "reference": study.reference}
    return facts | {"algorithms": algorithms} | timing


def _runs(study: Study, label: str) -> dict[str, Any]:
    data, best = study.data.sel(algorithm=label), study.best_run(label)
    found: dict[str, Any] = {
        str(name): runs.to_numpy() for name, runs in data.items() if runs.ndim == 1
    }
    found.pop("drawn_down", None)
    found["settings"] = {
        key: value for key, value in study.spec["settings"][label].items() if key != "class"
    }
    if "x" in best:
        return found | {"x": best["x"].to_numpy()}
    solution = study.best(label)
    tables = {name: getattr(solution, name) for name in ("release", "flow", "level", "energy")}
    found |= {name: {} if table is None else table for name, table in tables.items()}
    return found | {"terms": solution.terms}


def run_compare(args: Namespace) -> None:
    algorithms = chosen_algorithms(args, ",".join(registry.DEFAULT))
    if len(args.problems) > 1:
        return _compare_over_several(args, algorithms)
    show(args, compare(_problem(args.problems[0], args), algorithms, **search_options(args)))


def _compare_over_several(args: Namespace, algorithms: dict[str, Algorithm]) -> None:
    """Each study has a folder of its own, named as its file or built-in problem is."""
    names = [Path(source).name.removesuffix(".toml") for source in args.problems]
    if len({name.casefold() for name in names}) < len(names):
        raise InputError("the problems' names must differ, as each names a folder and a column")
    if args.target is not None or args.start is not None:
        raise InputError("--target and --start belong to one problem, so compare that alone")
    problems, studies = [], {}
    for source in args.problems:  # all are read before any work is done
        try:
            problems.append(_problem(source, args))
        except InfeasibleError as error:
            raise InfeasibleError(f"{source}: {error}") from None
    for name, problem in zip(names, problems, strict=True):
        own = Namespace(**vars(args) | {"out": args.out and args.out / name})
        studies[name] = compare(problem, algorithms, **search_options(own))
        if not args.json:
            with suppress(InfeasibleError):  # its table says so, and the others go on
                show(own, studies[name])
            output.line()
    documents = (
        {"problems": {name: _document(one) for name, one in studies.items()}} if args.json else {}
    )
    if args.shard is not None:
        output.say(
            "For the ranks, merge each folder's shards and then run jaxres stats on them all."
        )
        return output.document(args, documents) if args.json else None
    table, facts = ranked_over(list(studies.values()), names), {"statistic": np.nan, "p": np.nan}
    if len(algorithms) > 2:
        _, facts["statistic"], facts["p"] = friedman(list(studies.values()))
        say_friedman(facts)
    if args.json or backends.process_index() == 0:
        show_rows(Namespace(**vars(args), format=None), table, facts | documents)


def say_friedman(facts: dict[str, Any]) -> None:
    output.say(f"Friedman's statistic is {facts['statistic']:.4g}, with p = {facts['p']:.3g}.")


def _grid_values(text: str) -> list[Any]:
    if ":" not in text:
        return [setting_value(part.strip()) for part in text.split(",")]
    try:
        first, last, count = map(float, text.split(":"))
        check_count("the count", setting_value(text.split(":")[2]), most=10_000)
    except ValueError:
        raise InputError(f"a range is FIRST:LAST:COUNT, not {text!r}") from None
    values = [float(f"{value:.12g}") for value in np.linspace(first, last, int(count))]
    return [int(value) for value in values] if all(map(float.is_integer, values)) else values


def run_sweep(args: Namespace) -> None:
    given = output.pairs(args.grid, "--grid")
    named = {key.rpartition(".")[0] for key in given} - {""}
    algorithms = chosen_algorithms(args, ",".join(named) or "de")
    if len(algorithms) != 1 or named - {*algorithms, *(one.name for one in algorithms.values())}:
        raise InputError("a sweep takes one algorithm, and settings of that one")
    grid = {
        key.rpartition(".")[2].replace("-", "_"): _grid_values(text) for key, text in given.items()
    }
    (algorithm,) = algorithms.values()
    show(args, sweep(_problem(args.problem, args), algorithm, grid, **search_options(args)))


def show_rows(args: Namespace, table: Any, facts: dict[str, Any]) -> None:
    if args.json:
        return output.document(args, facts | {"rows": table.reset_index().to_dict("records")})
    output.table(table, args.format)


def run_reproduce(args: Namespace) -> None:
    table = reproduce(args.paper, quick=args.quick, announce=output.say)
    show_rows(args, table, {"paper": args.paper, "quick": args.quick})
