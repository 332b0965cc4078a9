"""What a saved study was run with, so that it can be extended or run again.

Nothing is imported by a name that the study holds. A user's optimiser must be given.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres import registry
from jaxres.errors import InputError
from jaxres.model.problem import Problem
from jaxres.problems import FUNCTIONS, benchmark_function
from jaxres.results import presets
from jaxres.results.stored import Stored
from jaxres.results.users_code import code_key
from jaxres.search.algorithm import Algorithm, Origin, with_origin
from jaxres.search.stretched import Stretched
from jaxres.store import trees
from jaxres.store.manifest import ADDED_SETTINGS, CODE, Spec, differences
from jaxres.studies.options import Options, Points

START = "start"  # the attribute that holds a study's starting points
TEST_POINT = "value at a test point"  # in the spec of a problem that has a Python function
_STORED_WHOLE = ("ReservoirProblem", "RuleProblem")


def options_of(study: Stored) -> Options:
    """Those that bear on its numbers."""
    spec = study.spec
    names = ("runs", "evaluations", "seed", "precision", "target", "polish")
    options: Any = {name: spec[name] for name in names}
    if START in study.data.attrs:
        options["start"] = Points(
            np.reshape(study.data.attrs[START], (-1, study.problem.dimension))
        )
    lengths = {settings.get("stretch.length") for settings in spec["settings"].values()}
    if len(lengths) == 1:
        options["stretch"] = lengths.pop()
    found: Options = options
    return found


def problem_of(study: Stored) -> Problem:
    """A saved study holds all of its problem but any Python function."""
    problem, saved = study.problem, dict(study.spec["problem"])
    if saved.pop(TEST_POINT, None) is None and saved["class"] in _STORED_WHOLE:
        return problem
    name, _, shift = problem.labels.name.partition(", shift ")
    if name in FUNCTIONS:
        built_in: Problem = benchmark_function(name, int(shift) if shift.isdecimal() else None)
        if not differences(saved, trees.identity(built_in)["problem"]):
            return built_in
    raise InputError(
        "the study's problem has a Python function of its own, which no folder holds. "
        "Run the program that made the study"
    )


def optimiser_of(spec: Spec, label: str, given: Mapping[str, Algorithm]) -> Algorithm:
    """With the settings that the study stored. Its class is built in, or among those `given`."""
    stored = dict(spec["settings"][label])
    sizes = {name: stored.pop(f"stretch.{name}", None) for name in ("length", "generations")}
    stored["class"] = stored["class"].removeprefix("Stretched(").removesuffix(")")
    usual = _of_class(spec, label, stored["class"], given)
    known = {**ADDED_SETTINGS, **stored} if "presets" not in spec else stored
    plain = {
        name: known[name]
        for name, value in usual.settings.items()
        if name in known and isinstance(value, str | int | float)
    }
    # As if each had been chosen, so that no wrapper changes one.
    origin = Origin(presets.of_study(spec)[label]["preset"], frozenset(plain))
    rebuilt = with_origin(usual.replace(**plain), origin)
    if changed := differences(stored, trees.fingerprint(rebuilt)):
        raise InputError(f"{label} cannot be made again from what the study stored: {changed[0]}")
    return rebuilt if sizes["length"] is None else Stretched(optimiser=rebuilt, **sizes)


def _of_class(spec: Spec, label: str, name: str, given: Mapping[str, Algorithm]) -> Algorithm:
    """Two classes may share a name, so one that is given under the same label comes first."""
    if not name:
        raise InputError(f"{label} ran outside jaxres, which cannot make more of its runs")
    offered = [*([given[label]] if label in given else []), *given.values()]
    if code_key(label) not in spec.get(CODE, {}):
        offered = [kind() for kind in registry.built_in().values()] + offered
    for one in offered:
        if type(one).__name__ == name:
            return one
    raise InputError(
        f"{label} is not built in, and jaxres runs no code that a folder names. "
        f"Give its class, as in -a FILE.py:{name}"
    )
