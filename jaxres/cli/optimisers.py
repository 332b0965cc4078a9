"""The optimisers that -a, --preset, --settings, --population and --set ask for."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jaxres import plugins, registry
from jaxres.cli import output
from jaxres.cli.values import number_or_text
from jaxres.errors import InputError, located, unknown
from jaxres.search.algorithm import Algorithm
from jaxres.studies.compare import labelled
from jaxres.tuning import settings_file
from jaxres.tuning.settings_file import SettingsFile


class _Named(NamedTuple):
    label: str  # in the results
    typed: str  # by which --set knows it too
    algorithm: Algorithm


def chosen_algorithms(
    args: Namespace, default: str, adapted: Callable[[Algorithm], Algorithm] = lambda same: same
) -> dict[str, Algorithm]:
    """By label. Each is `adapted` before its settings are changed."""
    file = None if args.settings is None else settings_file.read(args.settings)
    if file is not None and args.algorithms is None and args.command in ("compare", "tune"):
        chosen = _in_file(file, args)
    else:
        chosen = _named(default if args.algorithms is None else args.algorithms, args.preset)
    if not chosen and (args.preset or args.population is not None):
        raise InputError("--preset and --population need -a, to say which optimisers they are for")
    if file is not None:
        chosen = _with_settings(chosen, file, args.settings)
    sized = {} if args.population is None else {"population": args.population}
    changes: dict[str, dict[str, Any]] = {one.label: dict(sized) for one in chosen}
    labels = {one.typed: one.label for one in chosen} | {label: label for label in changes}
    for key, text in output.pairs(args.set, "--set").items():
        name, _, setting = key.rpartition(".")
        if not name and len(chosen) == 1:
            name = chosen[0].label
        if name not in labels:
            raise InputError(f"--set {key}: {unknown('algorithm in this study', name, changes)}")
        changes[labels[name]][setting.replace("-", "_")] = number_or_text(text)
    return {one.label: adapted(one.algorithm).configure(changes[one.label]) for one in chosen}


def named_classes(text: str) -> dict[str, Algorithm]:
    """By label, with their default settings."""
    return {one.label: one.algorithm for one in _named(text, None)}


def _in_file(file: SettingsFile, args: Namespace) -> list[_Named]:
    """Only built-in optimisers, since jaxres runs no code that a file names."""
    chosen = []
    for label in file.settings:
        if (kind := registry.owner(file.optimisers.get(label, label))) is None:
            raise InputError(
                f"{args.settings}: {label!r} is not built in, so name them all with -a"
            )
        chosen.append(_Named(label, label, kind.preset(args.preset) if args.preset else kind()))
    return chosen


def _with_settings(chosen: list[_Named], file: SettingsFile, path: Path) -> list[_Named]:
    """A variant with no settings of its own in the file takes those of its optimiser."""
    found, lacking = [], []
    for label, typed, algorithm in chosen:
        key = next((key for key in (label, algorithm.name) if key in file.settings), None)
        if key is None:
            lacking.append(label)
        elif (owner := file.optimisers.get(key, algorithm.name)).lower() != algorithm.name.lower():
            raise InputError(f"{path}: {key!r} has settings of {owner}, not of {algorithm.name}")
        else:
            with located(path):
                algorithm = algorithm.configure(file.settings[key])
        found.append(_Named(label, typed, algorithm))
    if len(lacking) == len(chosen):
        raise InputError(
            f"{path} has settings for none of these, only for: {', '.join(file.settings)}"
        )
    if lacking:
        warnings.warn(f"{path} has no settings for {', '.join(lacking)}", stacklevel=2)
    return found


def _named(text: str, preset: str | None) -> list[_Named]:
    """From a list such as "all,slow=de,mine.py:Hybrid"."""
    find = cache(registry.find)  # so that variants of a user's optimiser share its class
    typed = [entry.strip() for entry in text.split(",")]
    of_all = registry.expand("all") if "all" in typed else []
    chosen: dict[str, _Named] = {}
    for entry in registry.expand(text):
        label, equals, name = (part.strip() for part in entry.rpartition("="))
        if equals and not (label and name):
            raise InputError(f"-a takes NAME or LABEL=NAME, not {entry!r}")
        kind = find(name)
        algorithm = kind.preset(preset) if preset else kind()
        (listed,) = labelled({label: algorithm} if label else algorithm)
        if listed in chosen and not label and listed in of_all:
            continue
        if listed in chosen:
            raise InputError(
                f"-a names {listed!r} twice. Give each variant a label of its own, as in "
                f"-a first={name},second={name}"
            )
        is_plain = not label and not plugins.is_path(name)
        chosen[listed] = _Named(listed, name.lower() if is_plain else label or listed, algorithm)
    return list(chosen.values())
