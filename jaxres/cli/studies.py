"""The commands compare and sweep."""

from argparse import Namespace
from pathlib import Path
from typing import Any, cast

from jaxres import registry
from jaxres._jax import devices
from jaxres.cli import output, values
from jaxres.cli.optimisers import chosen_algorithms
from jaxres.cli.study_output import in_folder, show, show_one_of_several, show_ranks
from jaxres.errors import InfeasibleError, InputError
from jaxres.io.problem_file import load
from jaxres.model.scheduling import ReservoirProblem
from jaxres.search.algorithm import Algorithm
from jaxres.solvers.feasibility import diagnose
from jaxres.studies.compare import compare, sweep
from jaxres.studies.options import DEFAULTS, Options
from jaxres.studies.running import check_extension
from jaxres.tuning import settings_file


def _given(args: Namespace) -> Any:
    return {name: value for name in DEFAULTS if (value := getattr(args, name, None)) is not None}


def search_options(args: Namespace, saves_at_time_limit: bool = True) -> Options:
    given = _given(args)
    for flag in ("shard", "checkpoint_every", *["time_limit"] * saves_at_time_limit):
        if flag in given and args.out is None:
            raise InputError(f"--{flag.replace('_', '-')} needs --out, a folder to save into")
    if "time_limit" in given:
        given["time_limit"] = output.time_left(args)
    output.say(f"Devices: {devices.choose(args.device, may_warn=False).describe()}")
    return cast(Options, given | {"command": args.line})


def _problem(source: str, args: Namespace) -> Any:
    problem = load(source, scenario=args.scenario, shift=args.shift)
    if isinstance(problem, ReservoirProblem) and (fault := diagnose(problem)):
        raise InfeasibleError(fault)
    read = [] if args.settings is None else [args.settings, args.settings / settings_file.NAME]
    return problem.with_inputs(*read)


def feasible_problems(args: Namespace) -> list[Any]:
    """All are read before any work is done."""
    problems = []
    for source in args.problems:
        try:
            problems.append(_problem(source, args))
        except InfeasibleError as error:
            raise InfeasibleError(f"{source}: {error}") from None
    return problems


def run_compare(args: Namespace) -> None:
    # An extension has the study's own optimisers, unless others are named.
    algorithms = chosen_algorithms(args, "" if args.extend else ",".join(registry.DEFAULT))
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
    problems, studies = dict(zip(names, feasible_problems(args), strict=True)), {}
    for name, problem in problems.items() if args.extend else ():
        check_extension(problem, algorithms, _given(in_folder(args, name)))
    for name, problem in problems.items():
        own = in_folder(args, name)
        studies[name] = compare(problem, algorithms, **search_options(own))
        show_one_of_several(own, studies[name])
    show_ranks(args, studies)


def run_sweep(args: Namespace) -> None:
    given = output.pairs(args.grid, "--grid")
    named = {key.rpartition(".")[0] for key in given} - {""}
    algorithms = chosen_algorithms(args, ",".join(named) or "de")
    if len(algorithms) != 1 or named - {*algorithms, *(one.name for one in algorithms.values())}:
        raise InputError("a sweep takes one algorithm, and settings of that one")
    grid = {
        key.rpartition(".")[2].replace("-", "_"): values.grid(text) for key, text in given.items()
    }
    (algorithm,) = algorithms.values()
    show(args, sweep(_problem(args.problem, args), algorithm, grid, **search_options(args)))
