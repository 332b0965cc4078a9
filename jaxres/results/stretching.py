"""Searches in stretches within a study: which they are, and what its results say of them."""

from collections.abc import Mapping
from typing import Any

from jaxres.errors import InputError
from jaxres.model.problem import Problem
from jaxres.results import presets
from jaxres.search.algorithm import Algorithm
from jaxres.search.stretched import AUTO, Stretched, count_in
from jaxres.store import trees
from jaxres.store.manifest import Spec

EVALUATION = "one candidate on each stretch counts as one evaluation of the whole record"
_LONG = 4  # stretches, from which a record counts as long
_FAR = 0.02  # the gap from which a search counts as far from the optimum


def fitted(
    algorithms: Mapping[str, Algorithm], problem: Problem, evaluations: int, stretch: Any
) -> dict[str, Algorithm]:
    """With all wrapped if `stretch` is given, and each wrapper's sizes chosen for the problem."""
    found = {}
    for label, one in algorithms.items():
        if stretch is not None and not isinstance(one, Stretched):
            one = Stretched(optimiser=one, length=stretch)
        elif isinstance(one, Stretched) and stretch not in (None, AUTO, one.length):
            if one.length != AUTO:
                raise InputError(f"{label} has stretches of {one.length} periods, not {stretch}")
            one = one.replace(length=stretch)
        found[label] = one.fitted(problem, evaluations) if isinstance(one, Stretched) else one
    return found


def described(search: Stretched, problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a study's spec: the settings under the optimiser's own names, and their origin."""
    optimiser, layout = search.optimiser, problem.layout(int(search.length))
    own = trees.fingerprint(optimiser)
    sizes = {"length": layout.length, "generations": int(search.generations)}
    # The class sets it apart from the same optimiser's search of the whole record.
    settings = own | {"class": f"Stretched({own['class']})"}
    settings |= {f"stretch.{name}": size for name, size in sizes.items()}
    facts = sizes | {"stretches": layout.count, "population": search.population}
    origin = presets.describe(type(optimiser), optimiser._origin.preset, own)
    return settings, origin | {"stretch": facts | {"evaluation": EVALUATION}}


def notes(spec: Spec) -> list[str]:
    """Sentences to stand beside a table of results."""
    origins = presets.of_study(spec)
    whole = [label for label, origin in origins.items() if "stretch" not in origin]
    if len(whole) == len(origins):
        return []
    counted = f"Searched in stretches: {EVALUATION}."
    if not whole:
        return [f"{counted} That tells an optimiser more than a search of the whole record does."]
    return [
        counted,
        f"These searches are not alike: {', '.join(whole)} searched the whole record, and so "
        "learned less from each evaluation than the others.",
    ]


def hint(problem: Problem, worst_gap: float) -> list[str]:
    """One line, for a plain study of a long record that ended far from the optimum."""
    if not worst_gap > _FAR or count_in(problem) < _LONG:
        return []
    return ["On a record this long, --stretch auto usually comes much nearer to the optimum."]
