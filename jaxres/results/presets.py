"""Which preset each optimiser of a study came from, and what was changed from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxres import registry
from jaxres.deferred import pd
from jaxres.search.algorithm import DEFAULT_PRESET, Algorithm
from jaxres.store import trees
from jaxres.store.manifest import ADDED_SETTINGS, Spec

TUNED = "tuned"  # the defaults of release 0.1


def values(kind: type[Algorithm], preset: str) -> dict[str, Any]:
    """Every setting that has a value under a preset, written as a study stores it."""
    defaults = {}
    for field in dataclasses.fields(kind):
        if field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = field.default_factory()
        elif field.default is not dataclasses.MISSING:
            defaults[field.name] = field.default
    stored = trees.fingerprint(defaults | dict(kind.presets.get(preset, {})))
    return {key.removeprefix("mapping."): value for key, value in stored.items()}


def describe(kind: type[Algorithm], preset: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """For a study's spec, from an optimiser's settings as they are stored."""
    usual = {"class": kind.__name__} | values(kind, preset)
    changes = {key: x for key, x in settings.items() if key not in usual or usual[key] != x}
    return {"preset": preset, "changes": changes}


def _nearest(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Release 0.1 stored no preset's name, so this takes the one that needs the fewest changes."""
    kinds = {kind.__name__: kind for kind in registry.built_in().values()}
    if (kind := kinds.get(settings["class"])) is None:
        return {"preset": "not stored", "changes": {}}
    added = {key: x for key, x in ADDED_SETTINGS.items() if key in values(kind, DEFAULT_PRESET)}
    options = [describe(kind, name, added | dict(settings)) for name in (TUNED, *kind.presets)]
    return min(options, key=lambda option: len(option["changes"]))


def of_study(spec: Spec) -> dict[str, dict[str, Any]]:
    """By label."""
    if "presets" in spec:
        return dict(spec["presets"])
    return {label: _nearest(settings) for label, settings in spec["settings"].items()}


def written(key: str, value: Any) -> str:
    return f"{key}={'(an array)' if str(value).startswith('sha256:') else value}"


def table(spec: Spec) -> pd.DataFrame:
    """A row for each label. What a sweep varies has columns of its own, so is left out."""
    rows = {}
    for label, one in of_study(spec).items():
        changes = [written(key, x) for key, x in one["changes"].items() if key not in spec["swept"]]
        rows[label] = (one["preset"], " ".join(changes))
    return pd.DataFrame.from_dict(rows, "index", columns=["preset", "changes"])


def appended(summary: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """A table by label with its presets, and its changes and stretches if there are any."""
    origins = table(spec)
    shown = origins if (origins["changes"] != "").any() else origins[["preset"]]
    stretches = _stretches(spec)
    if stretches:
        summary = summary.assign(stretch=[stretches.get(label, "none") for label in summary.index])
    return summary.assign(**shown)


def _stretches(spec: Spec) -> dict[str, str]:
    """Such as "57 × 9 periods", for each label that searched in stretches."""
    used = {label: one["stretch"] for label, one in of_study(spec).items() if "stretch" in one}
    return {label: f"{one['stretches']} × {one['length']} periods" for label, one in used.items()}


def phrases(spec: Spec) -> dict[str, str]:
    """Such as "paper with population=30", by label."""
    found, stretches = {}, _stretches(spec)
    for label, preset, changes in table(spec).itertuples():
        phrase = f"{preset} with {changes}" if changes else preset
        found[str(label)] = f"{phrase}, in stretches" if label in stretches else phrase
    return found
