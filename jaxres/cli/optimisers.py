"""The optimisers that -a, --preset, --population and --set ask for."""

from argparse import Namespace
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from jaxres import plugins, registry
from jaxres.cli import output
from jaxres.errors import InputError, unknown
from jaxres.search.algorithm import Algorithm
from jaxres.studies.compare import labelled


class _Named(NamedTuple):
    label: str  # in the results
    typed: str  # by which --set knows it too
    algorithm: Algorithm


def setting_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def chosen_algorithms(
    args: Namespace, default: str, adapted: Callable[[Algorithm], Algorithm] = lambda same: same
) -> dict[str, Algorithm]:
    """By label. Each is `adapted` before its settings are changed."""
    chosen = _named(default if args.algorithms is None else args.algorithms, args.preset)
    sized = {} if args.population is None else {"population": args.population}
    changes: dict[str, dict[str, Any]] = {one.label: dict(sized) for one in chosen}
    labels = {one.typed: one.label for one in chosen} | {label: label for label in changes}
    for key, text in output.pairs(args.set, "--set").items():
        name, _, setting = key.rpartition(".")
        if not name and len(chosen) == 1:
            name = chosen[0].label
        if name not in labels:
            raise InputError(f"--set {key}: {unknown('algorithm in this study', name, changes)}")
        changes[labels[name]][setting.replace("-", "_")] = setting_value(text)
    return {one.label: adapted(one.algorithm).configure(changes[one.label]) for one in chosen}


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
