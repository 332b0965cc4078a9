"""A study begun under release 0.1 goes on with the settings that it stored.

Some defaults and presets have changed since, so the same command would now name another study.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxres.errors import InputError
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import ScheduleTradeoff
from jaxres.results import presets
from jaxres.search.algorithm import DEFAULT_PRESET, Algorithm, Origin, with_origin
from jaxres.store import manifest, trees
from jaxres.store.manifest import ADDED_SETTINGS, INHERITED, LOOKAHEAD, NARROWING, STUDY, Spec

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


def windows_as_begun(searched: Any, folder: Path, overwrite: bool) -> Any:
    """Checkpoints hold points of the cube, so they need the windows that they were made under.

    Earlier releases did not narrow them on every river, and never set a `lookahead`.
    """
    is_front = isinstance(searched, ScheduleTradeoff)
    problem = searched.problem if is_front else searched
    if not isinstance(problem, ReservoirProblem) or problem.system.minded is None:
        return searched
    described, prefix = trees.identity(searched)["problem"], "problem." * is_front
    for saved in begun_in(folder, overwrite):
        stored = saved.get("problem", {})
        if "settings" not in saved or manifest.differences(stored, described, "problem"):
            continue
        if prefix + NARROWING not in stored:
            problem = problem.unnarrowed()
        elif prefix + LOOKAHEAD not in stored:
            problem = problem.replace(system=problem.system.replace(lookahead=None))
    return searched.replace(problem=problem) if is_front else problem


def _earlier_studies(folder: Path, overwrite: bool) -> list[Spec]:
    return [
        spec for spec in begun_in(folder, overwrite) if "presets" not in spec or INHERITED in spec
    ]


def begun_in(folder: Path, overwrite: bool) -> list[Spec]:
    """The studies in a folder. With `overwrite`, one that is finished is to be replaced."""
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
