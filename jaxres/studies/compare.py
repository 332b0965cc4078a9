"""Studies: many runs of several optimisers, or of one optimiser's settings."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from jaxres import registry
from jaxres.errors import InputError, check_count
from jaxres.io.problem_file import Source
from jaxres.runner.plan import MAX_RUNS
from jaxres.search.algorithm import Algorithm
from jaxres.search.wrapper import Wrapper
from jaxres.studies.baseline import baseline
from jaxres.studies.options import Options
from jaxres.studies.running import run_study
from jaxres.studies.study import Study


def compare(
    problem: Source,
    algorithms: Iterable[Algorithm | str]
    | Mapping[str, Algorithm]
    | Algorithm
    | str = registry.DEFAULT,
    **options: Unpack[Options],
) -> Study:
    """Run several optimisers many times each, on the same budget.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        algorithms: Names, classes or instances, or a mapping from labels to those.
        **options: See below.

    Other Parameters:
        runs (int): Independent runs of each optimiser; 10 by default.
        evaluations (int): The most schedules that a run may score; 500,000 by default.
        seed (int): With the optimiser's name and the run's number, it sets all random numbers.
        precision (int): 64, or 32 for the search alone. Results are always checked in 64.
        constraints (str): "window" or "penalty".
        target (float): Each run stops when it reaches this objective.
        start (Any): Releases, a `Solution` or a `Study`, to put in each first population.
        polish (bool): Finish each run with the methods of `solve`.
        stretch (int | str): Search the record in stretches of this many periods, or "auto".
        out (str): A folder for checkpoints and results. The same call again resumes from it.
        overwrite (bool): Replace another study that is in that folder.
        extend (bool): Add runs or optimisers to the study in that folder, and run only those.
            What is not given is as that study has it.
        checkpoint_every (float): Seconds; 60 by default.
        time_limit (float | str): Seconds, or "H:M:S". It then saves, and raises `Interrupted`.
        shard (str): One part of a job array, such as "3/8".
        memory (float | str): The most for the search: GB, or a size such as "500M".
        device (str): "cpu" or "gpu". By default, a GPU if there is one.
        progress (bool): Whether to show a bar.
        command (str): A line that the report shows, for running it again.

    Examples:
        >>> import jaxres
        >>> study = jaxres.compare("de-jong", ["de", "pso"], runs=4, evaluations=4000)
        >>> study.summary()["feasible"].to_dict()
        {'de': 4, 'pso': 4}
    """
    is_left_to_the_study = algorithms is registry.DEFAULT and options.get("extend")
    named = {} if is_left_to_the_study else labelled(algorithms)
    return run_study(problem, named, [], options, baseline=baseline)


def labelled(algorithms: Any) -> dict[str, Algorithm]:
    """By label, from any of the forms that `compare` takes."""
    if isinstance(algorithms, str):
        algorithms = registry.expand(algorithms)
    if isinstance(algorithms, Mapping):
        given = [(str(label), registry.instance(one)) for label, one in algorithms.items()]
        named = [(_checked(label, one), one) for label, one in given]
    else:
        listed = algorithms if isinstance(algorithms, Iterable) else [algorithms]
        named = [(_name(one), one) for one in map(registry.instance, listed)]
    found: dict[str, Algorithm] = {}
    for name, algorithm in named:
        labels = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
        found[next(label for label in labels if label not in found)] = algorithm
    return found


def _method(algorithm: Algorithm) -> Algorithm:
    return _method(algorithm.optimiser) if isinstance(algorithm, Wrapper) else algorithm


def _name(algorithm: Algorithm) -> str:
    """A wrapper goes by its optimiser's, and a variant of a built-in by that of its class."""
    kind = type(_method(algorithm))
    names = (_method(algorithm).name, kind.__name__.lower(), f"my-{kind.__name__.lower()}")
    return next(name for name in names if registry.owner(name) in (None, kind))


def _checked(label: str, algorithm: Algorithm) -> str:
    if registry.owner(label) in (None, type(algorithm), type(_method(algorithm))):
        return label
    name = _name(algorithm)
    warnings.warn(
        f"{label!r} is another, built-in method, so this is listed as {name!r}", stacklevel=2
    )
    return name


def sweep(
    problem: Source,
    algorithm: Algorithm | str,
    grid: Mapping[str, Sequence[Any]],
    **options: Unpack[Options],
) -> Study:
    """Run one optimiser with every combination of some settings.

    Numeric settings share one compilation. Run k of every combination has the same random stream.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        algorithm: A name, a class or an instance, which gives the other settings.
        grid: The values to try, by setting.
        **options: As for `compare`.

    Examples:
        >>> import jaxres
        >>> grid = {"scale": [0.3, 0.6]}
        >>> jaxres.sweep("de-jong", "de", grid, runs=4, evaluations=4000).algorithms
        ['de scale=0.3', 'de scale=0.6']
    """
    base = registry.instance(algorithm)
    if not isinstance(grid, Mapping):
        raise InputError(
            f'a grid maps settings to values, as in {{"scale": [0.3, 0.5]}}, not {grid!r}'
        )
    axes = {name: _axis(values) for name, values in grid.items()}
    if not axes or not all(axes.values()):
        raise InputError("a sweep needs at least one setting, and values for each")
    check_count("the grid's size", math.prod(map(len, axes.values())), most=MAX_RUNS)
    entries = {}
    for values in itertools.product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        label = " ".join(f"{name}={value}" for name, value in changes.items())
        entries[f"{_name(base)} {label}"] = base.configure(changes)
    return run_study(problem, entries, list(axes), options, baseline=baseline)


def _axis(values: Any) -> list[Any]:
    """Without repeats. Among text, a number stays a number, so that an error names the text."""
    listed = np.ravel(np.array(values, object)).tolist()
    has_text = any(isinstance(value, str) for value in listed)
    return list(dict.fromkeys(listed if has_text else np.ravel(listed).tolist()))
