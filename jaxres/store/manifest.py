"""A folder's study.json: which study it holds, and every file that jaxres wrote there."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxres.errors import InputError

MANIFEST = "study.json"
CHECKPOINTS = "checkpoints"
STUDY, REPORT, RULE = "study.nc", "report.html", "rule.toml"
WORKBOOK, PAPER = "results.xlsx", "paper"  # the second is a folder
SHEET = "sheet_{}.csv"  # a table that is too large for the workbook
_LATER_TABLES = "level energy annual balance against best_runs best_indices schedules effects"
_OPTIONAL = (WORKBOOK, *(f"{table}.csv" for table in _LATER_TABLES.split()))
# Format 1 names the study, but lists no files.
_FORMAT = 2
_LISTS = ("files", "replacing", "unfinished")

# What a study leaves, from the most finished to the least. While one study replaces another, each
# stage can belong to either.
STAGES = ("results", "shards", "checkpoints")
_NAMES = {
    "shards": r"shard-\d+-of-\d+\.nc",
    "checkpoints": rf"{CHECKPOINTS}/part-\d+-of-\d+/\d{{8}}\.npz",
    "results": rf"\w+\.(nc|csv|md|tex|html|toml|xlsx)|{PAPER}/\w+\.(tex|pdf)",
}

Spec = dict[str, Any]
# Settings that release 0.1 did not store, each with the value that does what that release did.
ADDED_SETTINGS: Mapping[str, Any] = {
    "penalty_form": "relative",
    "swarm_share": 0.2,
    "keep_mutation": "always",
    "climbing": "turning",
    "most_failures": 1000.0,
}
INDEX_LABELS = ("failure_threshold", "vulnerability_kind")  # stored only if a file sets them
# Parts of a problem that earlier releases did not store, though their files may give rise to them.
NARROWING, LOOKAHEAD = "system.minded", "system.lookahead"
_DERIVED = (NARROWING, LOOKAHEAD, "system.surface.")
CODE = "code"  # a user's own, which the first releases did not describe
# These keys of a spec say how its settings were arrived at, and not which study it is.
INHERITED = "inherited"
_REMARKS = ("presets", INHERITED)


def is_optional(name: str) -> bool:
    """The first release did not write it, so a user's file of that name is no fault, and stays."""
    return name in _OPTIONAL or name.startswith((f"{PAPER}/", SHEET.partition("{")[0]))


def stage_of(name: str) -> str | None:
    """None for a name that jaxres never writes, so no manifest can point outside its folder."""
    return next((stage for stage, form in _NAMES.items() if re.fullmatch(form, name)), None)


@dataclass
class Manifest:
    specs: dict[str, Spec] = field(default_factory=dict)  # by stage
    # Each file's SHA-256 as it was written. Checkpoints carry their own checksums, and have "".
    files: dict[str, str] = field(default_factory=dict)
    # The earlier hashes of files that are being replaced. Only a kill leaves any.
    replacing: dict[str, str] = field(default_factory=dict)
    lists_files: bool = True

    def names(self, stage: str) -> list[str]:
        return [name for name in self.files | self.replacing if stage_of(name) == stage]

    def to_json(self) -> str:
        stages = [stage for stage in STAGES if self.names(stage)]
        spec = self.specs[stages[0]] if stages else {}
        unfinished = {stage: self.specs[stage] for stage in stages if self.specs[stage] != spec}
        extra = {"replacing": self.replacing, "unfinished": unfinished}
        document = {"format": _FORMAT, **spec, "files": self.files}
        return json.dumps(document | {key: x for key, x in extra.items() if x}, indent=1)


def read(folder: Path) -> Manifest | None:
    """Empty where there is no study.json, and None where that is damaged."""
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return Manifest()
    try:
        document: Any = json.loads(path.read_bytes()) if path.is_file() else None
    except (ValueError, RecursionError):
        return None
    is_ours = isinstance(document, dict) and {"format", "kind"} <= document.keys()
    if not is_ours or not all(isinstance(document.get(key, {}), dict) for key in _LISTS):
        raise InputError(f"{path} was not written by jaxres. Choose another folder, or move it")
    version = document["format"]
    files, replacing, unfinished = (document.get(key, {}) for key in _LISTS)
    if version not in (1, _FORMAT):
        raise InputError(f"{path} has format {version!r}, and this jaxres reads 1 and {_FORMAT}")
    spec = {key: value for key, value in document.items() if key not in ("format", *_LISTS)}
    if version == 1:
        return Manifest(dict.fromkeys(STAGES, spec), lists_files=False)
    manifest = Manifest({}, files, replacing)
    manifest.specs = {one: unfinished.get(one, spec) for one in STAGES if manifest.names(one)}
    return manifest


def differences(saved: Any, wanted: Any, place: str = "") -> list[str]:
    """Where two descriptions of a study part."""
    if not (isinstance(saved, Mapping) and isinstance(wanted, Mapping)):
        if saved == wanted:
            return []
        is_readable = "sha256:" not in f"{saved}{wanted}" and len(f"{saved}{wanted}") < 160
        return [
            f"{place} was {saved}, and is now {wanted}" if is_readable else f"{place} has changed"
        ]
    prefix, lines = "the code " if place == CODE else place and f"{place}.", []
    added = {key: x for key, x in ADDED_SETTINGS.items() if key in saved or key in wanted}
    saved, wanted = {**added, **saved}, {**added, **wanted}
    for key, value in saved.items():
        if not place and key in _REMARKS:
            continue
        if value is None and any(str(other).startswith(f"{key}.") for other in wanted):
            lines.append(f"{prefix}{key} has been added")
        else:
            lines += differences(value, wanted.get(key), prefix + key)
    if place == "labels":
        added_labels = [key for key in INDEX_LABELS if key in wanted and key not in saved]
        lines += [f"{prefix}{key} has been added" for key in added_labels]
    if place == "problem" and not lines:
        new = [key for key in wanted if key not in saved and wanted[key] is not None]
        own = [key for key in new if not key.removeprefix("problem.").startswith(_DERIVED)]
        lines += [f"{prefix}{key} has been added" for key in own]
    return lines
