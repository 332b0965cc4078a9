"""A study begun under release 0.1 goes on with the settings that it stored.

Some defaults and presets have changed since, so the same command would now name another study.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxres.errors import InputError
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import presets
from jaxres.search.algorithm import DEFAULT_PRESET, Algorithm, Origin, with_origin
from jaxres.store import manifest, trees
from jaxres.store.manifest import ADDED_SETTINGS, INHERITED, NARROWING, STUDY, Spec

# What the papers' presets held, where it differs. `tuned` holds what the defaults were.
_PRESETS_WERE: dict[tuple[str, str], dict[str, Any]] = {
    ("water-cycle", "paper"): {"climb": 1000, "least_draws": 1.0},
}


def inherit(
    algorithms: Mapping[str, Algorithm], spec: Spec, folder: Path, overwrite: bool
) -> dict[str, Algorithm] | None:
    """The optimisers as the folder's study has them, if only the release sets it apart."""
    for saved in _earlier_studies(folder, overwrite):
        saved = {key: value for key, value in saved.items() if key != "labels"}
        stored = saved.get("settings", {})
        if stored.keys() != algorithms.keys() or not manifest.differences(saved, spec):
            continue
        earlier = {label: _as_stored(one, stored[label]) for label, one in algorithms.items()}
        settings = {label: trees.fingerprint(one) for label, one in earlier.items()}
        if not manifest.differences(saved, spec | {"settings": settings}):
            return earlier
    return None


def windows_as_begun(problem: Any, folder: Path, overwrite: bool) -> Any:
    """Checkpoints hold points of the cube, so they need the windows that they were made under."""
    if not isinstance(problem, ReservoirProblem) or problem.system.minded is None:
        return problem
    described = trees.identity(problem)["problem"]
    for saved in _studies(folder, overwrite):
        stored = saved.get("problem", {})
        is_same = stored and not manifest.differences(stored, described, "problem")
        if saved.get("kind") == "study" and is_same and NARROWING not in stored:
            return problem.unnarrowed()
    return problem


def holds_fit_without(field: str, folder: Path, overwrite: bool) -> bool:
    """Whether a rule was being fitted there, before its problem had this field.

    Its points are the parameters of such a rule, so it must go on as one.
    """
    stored = (spec.get("problem", {}) for spec in _studies(folder, overwrite))
    return any(one.get("class") == "RuleProblem" and field not in one for one in stored)


def _earlier_studies(folder: Path, overwrite: bool) -> list[Spec]:
    return [
        spec for spec in _studies(folder, overwrite) if "presets" not in spec or INHERITED in spec
    ]


def _studies(folder: Path, overwrite: bool) -> list[Spec]:
    """With `overwrite`, one that is finished is to be replaced."""
    with suppress(InputError, OSError):  # the claim on the folder says what is wrong with it
        specs = (manifest.read(folder) or manifest.Manifest()).specs
        replaced = specs.get("results") if overwrite and (folder / STUDY).exists() else None
        return [spec for spec in specs.values() if spec != replaced]
    return []


def _as_stored(algorithm: Algorithm, stored: Mapping[str, Any]) -> Algorithm:
    """Only a setting that was left to the preset, then and now, takes the stored value."""
    kind, (preset, chosen) = type(algorithm), algorithm._origin
    now, given = presets.values(kind, preset), trees.fingerprint(algorithm)
    was = dict(ADDED_SETTINGS)
    if preset == DEFAULT_PRESET:
        was |= kind.presets.get(presets.TUNED, {})
    was |= _PRESETS_WERE.get((algorithm.name, preset), {})
    inherited = {}
    for name, earlier in was.items():
        if name not in now or name in chosen:
            continue
        is_left_to_the_preset_now = given.get(name) == now[name]
        was_left_to_it_then = stored.get(name, earlier) == earlier
        if is_left_to_the_preset_now and was_left_to_it_then and earlier != now[name]:
            inherited[name] = earlier
    if not inherited:
        return algorithm
    if preset == DEFAULT_PRESET and presets.TUNED in kind.presets:
        preset = presets.TUNED
    return with_origin(algorithm.replace(**inherited), Origin(preset, chosen))
