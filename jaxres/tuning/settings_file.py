"""The file of settings that `tune` writes, and `compare --settings` reads."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from jaxres.errors import InputError, located
from jaxres.io.problem_file import parse_toml
from jaxres.io.schema import Keys, Whole
from jaxres.store.files import FORMAT, check_format
from jaxres.tables.cells.encodings import decode, read_bytes

NAME = "settings.toml"


class SettingsFile(Keys):
    format: Whole = FORMAT
    optimisers: dict[str, str] = Field(default_factory=dict)  # the name behind each label
    settings: dict[str, dict[str, Any]]  # by label


def text(names: Mapping[str, str], settings: Mapping[str, Any], remark: str) -> str:
    import tomlkit  # which a study that only reads the file need not wait for

    document = tomlkit.document().add(tomlkit.comment(remark))
    document.update(format=FORMAT, optimisers=dict(names), settings=dict(settings))
    return tomlkit.dumps(document)


def read(path: Path) -> SettingsFile:
    """From the file, its folder, or what `tune --json` printed."""
    path = path / NAME if os.path.isdir(path) else path
    raw = read_bytes(path)
    with located(path):
        keys = _from_json(raw) if path.suffix.lower() == ".json" else parse_toml(raw)
        if "settings" not in keys:
            raise InputError("it needs a table for each optimiser, headed as in [settings.de]")
    check_format(keys.get("format", FORMAT), path)
    with located(path):
        return SettingsFile.parse(keys)


def _from_json(raw: bytes) -> dict[str, Any]:
    try:
        document = json.loads(decode(raw))
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    known = document.keys() & SettingsFile.model_fields if isinstance(document, dict) else ()
    return {key: document[key] for key in known}
