"""Studies: many runs of several optimisers, or of one optimiser's settings."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from jaxres.algorithms import Decomposition
from jaxres.errors import InputError, check_count
from jaxres.io.problem_file import Source
from jaxres.runner.plan import MAX_RUNS
from jaxres.search.algorithm import Algorithm
from jaxres.studies import registry
from jaxres.studies.options import Options
from jaxres.studies.running import run_study
from jaxres.studies.solve import yardstick
from jaxres.studies.study import Study


def compare(
    problem: Source,
    algorithms: Iterable[Algorithm | str]
    | Mapping[str, Algorithm]
    | Algorithm
    | str = registry.DEFAULT,
    **options: Unpack[Options],
) -> Study:
    """Run each algorithm `runs` (10) times, for at most `evaluations` (500,000) a run.

    Algorithms are instances, classes or names, or a mapping from labels to those. With `out`, the
    study is checkpointed and saved there, and the same call again resumes it.
    """
    return run_study(problem, labelled(algorithms), [], options, yardstick=yardstick)


def labelled(algorithms: Any) -> dict[str, Algorithm]:
    """By label, from any of the forms that `compare` takes."""
    if isinstance(algorithms, Mapping):
        return {str(label): registry.instance(one) for label, one in algorithms.items()}
    if isinstance(algorithms, str):
        algorithms = registry.expand(algorithms)
    found: dict[str, Algorithm] = {}
    for given in algorithms if isinstance(algorithms, Iterable) else [algorithms]:
        algorithm = registry.instance(given)
        name = (algorithm.optimiser if isinstance(algorithm, Decomposition) else algorithm).name
        labels = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
        found[next(label for label in labels if label not in found)] = algorithm
    return found


def sweep(
    problem: Source,
    algorithm: Algorithm | str,
    grid: Mapping[str, Sequence[Any]],
    **options: Unpack[Options],
) -> Study:
    """`compare` over every combination of the settings in `grid`.

    Numeric settings share one compilation. Run k of every combination has the same random stream.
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
        entries[f"{base.name} {label}"] = base.configure(changes)
    return run_study(problem, entries, list(axes), options, yardstick=yardstick)


def _axis(values: Any) -> list[Any]:
    """Without repeats. Among text, a number stays a number, so that an error names the text."""
    listed = np.ravel(np.array(values, object)).tolist()
    has_text = any(isinstance(value, str) for value in listed)
    return list(dict.fromkeys(listed if has_text else np.ravel(listed).tolist()))
