"""`tune`: the same effort for each optimiser."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Unpack

import numpy as np

from jaxres import registry
from jaxres.errors import InputError, check_count, unknown
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem
from jaxres.results import users_code
from jaxres.runner import cluster
from jaxres.runner.progress import ProgressBar
from jaxres.search.algorithm import Algorithm
from jaxres.search.wrapper import Wrapper
from jaxres.store.manifest import CODE, Spec
from jaxres.studies import folders, running
from jaxres.studies.compare import labelled
from jaxres.studies.options import Options, checked
from jaxres.tuning import halving
from jaxres.tuning.findings import NAMES, Tuning
from jaxres.tuning.space import Space
from jaxres.tuning.trials import Trials

_TRIALS = 12 * halving.WIDTH
_OF_EACH_ROUND = ("evaluations", "seed", "precision", "stretch", "memory", "device")
_OF_THE_WHOLE = ("constraints", "out", "overwrite", "time_limit", "progress", "command")


def tune(
    problems: Source | Sequence[Source],
    algorithms: Any = registry.DEFAULT,
    *,
    trials: int = _TRIALS,
    ranges: Mapping[str, Mapping[str, tuple[float, float]]] | None = None,
    **options: Unpack[Options],
) -> Tuning:
    """Find settings for each optimiser, with the same number of runs for each.

    Every numeric setting is tuned, but those that were given a value. An optimiser keeps its own
    settings unless the best that are found beat them on fresh seeds.

    Args:
        problems: One, or a list of them, on all of which the settings should do well.
        algorithms: As for `compare`.
        trials: The runs of each optimiser on each problem: 160 or more, in rounds of 32.
        ranges: The least and the most to try, by label and setting, in place of what is declared.
        **options: As for `compare`: `evaluations`, which should be those of the study to come,
            `seed`, `precision`, `constraints`, `stretch`, `out`, `overwrite`, `time_limit`,
            `memory`, `device` and `progress`.

    Examples:
        >>> import jaxres
        >>> tuning = jaxres.tune("de-jong", "de", trials=160, evaluations=2000)
        >>> study = jaxres.compare("de-jong", tuning.algorithms, runs=16, evaluations=2000)
        >>> sorted(tuning.settings["de"])
        ['crossover', 'dither', 'scale']
    """
    for name in options.keys() - {*_OF_EACH_ROUND, *_OF_THE_WHOLE}:
        raise unknown("option of tune", name, (*_OF_EACH_ROUND, *_OF_THE_WHOLE))
    check_count("trials", trials, (halving.CLOSING_ROUNDS + 1) * halving.WIDTH, 100_000)
    options, rounds = checked(options), trials // halving.WIDTH
    loaded = _loaded(problems, options["constraints"])
    spaces = _spaces(labelled(algorithms), ranges or {})
    spec = _described(loaded, spaces, options)
    spec["trials"] = rounds * halving.WIDTH
    tunable = {label: space for label, space in spaces.items() if space.ranges}

    with ExitStack() as stack:
        stop, claim = cluster.Stop(options["time_limit"]), None
        if options["out"] is not None:
            inputs = [path for problem in loaded[1:] for path in problem.labels.inputs]
            reads = loaded[0].with_inputs(*inputs)
            claiming = folders.claim(options["out"], spec, reads, options["overwrite"])
            claim = stack.enter_context(claiming)
            claim.check(NAMES)
            stack.enter_context(stop.on_signals())
        bar = stack.enter_context(closing(ProgressBar(options["progress"], "tuning", "rounds")))
        done = itertools.count(1)
        each: Any = {name: value for name, value in options.items() if name in _OF_EACH_ROUND}
        # With a command, a round in which no run is feasible gives no warning.
        each |= {"progress": False, "command": "tune"}
        runs = Trials(
            loaded, each, stop, lambda: bar.update(next(done), rounds * len(tunable)), claim
        )
        if not any(map(users_code.hidden, spec["studies"].values())):
            runs.resume()
        verdicts = {}
        for number, (label, space) in enumerate(tunable.items()):
            random = np.random.default_rng(options["seed"])
            verdicts[label] = halving.search(space, partial(runs.run, number), rounds, random)
        tuning = Tuning(loaded, spaces, verdicts, spec)
        if claim is not None:
            claim.publish(tuning._files())
    return tuning


def _loaded(sources: Any, constraints: str | None) -> list[Problem]:
    is_one = isinstance(sources, str | os.PathLike | Mapping | Problem)
    problems = [load(one, constraints=constraints) for one in ([sources] if is_one else sources)]
    if not problems:
        raise InputError("name at least one problem")
    return problems


def _spaces(algorithms: Mapping[str, Algorithm], ranges: Mapping[str, Any]) -> dict[str, Space]:
    for label in ranges.keys() - algorithms.keys():
        raise unknown("algorithm", label, algorithms)
    if any(isinstance(one, Wrapper) for one in algorithms.values()):
        raise InputError("give tune the optimiser itself, and ask for stretches with stretch=")
    spaces = {label: Space.of(one, ranges.get(label, {})) for label, one in algorithms.items()}
    if not any(space.ranges for space in spaces.values()):
        raise InputError("there is nothing to tune: no optimiser has a numeric setting left free")
    return spaces


def _described(problems: Sequence[Problem], spaces: Mapping[str, Space], options: Options) -> Spec:
    """Planning a study of each problem also finds any mistake before the work begins."""
    usual, studies = {label: space.usual for label, space in spaces.items()}, dict[str, Spec]()
    for number, problem in enumerate(problems, 1):
        plan = running.planned(problem, usual, options, np.zeros((0, problem.dimension)))
        studies[str(number)] = {CODE: {}} | running.describe(plan, options)
        del studies[str(number)]["presets"]
    return {
        "kind": "tuning",
        "problems": ", ".join(problem.labels.name for problem in problems),
        "evaluations": options["evaluations"],
        "seed": options["seed"],
        "ranges": {label: str(space.ranges) for label, space in spaces.items()},
        "studies": studies,
    }
