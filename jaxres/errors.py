"""What can go wrong, in words a user can act on."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """A mistake in a file, an argument or a folder. The command exits 2."""


class InfeasibleError(Exception):
    """No schedule keeps every limit. The command exits 3."""


class Interrupted(Exception):
    """A study stopped on a signal or at its time limit. The command exits 75."""


class Disagreement(Exception):
    """A saved study came out otherwise when it was run again. The command exits 1."""


class BudgetSpent(Exception):
    """A `Counted` function was asked for more than its evaluations."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where an input error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a misspelt name, offering the nearest right one."""
    names = {option.casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), names, n=1)
    hint = f"did you mean {names[nearest[0]]!r}? " if nearest else ""
    listed = ", ".join(list(names.values())[:60])
    return InputError(f"unknown {kind} {name!r}; {hint}Choose from: {listed}")


def as_path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"expected the path of a file or a folder, not {given!r:.60}")
    return Path(given)


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Refuse anything but a whole number within bounds."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = value.__index__()
    if number < least:
        raise InputError(f"{name} must be at least {least:,}, not {number:,}")
    if most is not None and number > most:
        raise InputError(f"{name} must be at most {most:,}, not {number:,}")
