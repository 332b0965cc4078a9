"""The values of flags that several commands share."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxres.cli import output
from jaxres.errors import InputError, check_count


def number_or_text(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def grid(text: str) -> list[Any]:
    """A list, or FIRST:LAST:COUNT."""
    if ":" not in text:
        return [number_or_text(part.strip()) for part in text.split(",")]
    try:
        first, last, count = map(float, text.split(":"))
        check_count("the count", number_or_text(text.split(":")[2]), most=10_000)
    except ValueError:
        raise InputError(f"a range is FIRST:LAST:COUNT, not {text!r}") from None
    values = [float(f"{value:.12g}") for value in np.linspace(first, last, int(count))]
    return [int(value) for value in values] if all(map(float.is_integer, values)) else values


def named(texts: list[str], flag: str, names: Sequence[str]) -> dict[str, str]:
    """NAME=VALUE, where the name may be left out if there is only one."""
    if len(names) == 1:
        texts = [text if "=" in text else f"{names[0]}={text}" for text in texts]
    return output.pairs(texts, flag)


def volumes(texts: list[str], flag: str, names: Sequence[str]) -> dict[str, float]:
    given = named(texts, flag, names)
    try:
        return {name: float(text) for name, text in given.items()}
    except ValueError:
        raise InputError(
            f"{flag} takes NAME=VOLUME with a number, not {' '.join(texts)!r}"
        ) from None


def _lists(texts: list[str], flag: str) -> dict[str, list[float]]:
    given = output.pairs(texts, flag)
    try:
        return {name: list(map(float, text.split(","))) for name, text in given.items()}
    except ValueError:
        raise InputError(f"{flag} takes NAME=VOLUME,VOLUME, not {' '.join(texts)!r}") from None


def before_today(args: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {
        "in_transit": _lists(args.in_transit, "--in-transit"),
        "previous": volumes(args.previous, "--previous", names),
        "used": _lists(args.used, "--used"),
    }


def forecast(args: Namespace) -> Any:
    reading = output.reading(args.read)
    if reading and args.forecast is None:
        raise InputError("--read is for the file of --forecast")
    return {**reading, "file": args.forecast} if reading else args.forecast


def ensemble(args: Namespace) -> dict[str, Any]:
    """One word is a generator's name, or a file."""
    source = args.ensemble[0] if args.ensemble and len(args.ensemble) == 1 else args.ensemble
    return {"ensemble": source, "traces": args.traces, "trace_unit": args.trace_unit}
