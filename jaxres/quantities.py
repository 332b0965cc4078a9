"""Times, sizes and shards, as numbers or as people write them."""

import datetime
import math
import re
from typing import Any

from jaxres.errors import InputError, check_count

_GIGABYTES = {"k": 2.0**-20, "m": 2.0**-10, "g": 1.0, "t": 2.0**10}


def number(name: str, given: Any, wanted: str = "a number") -> float:
    try:
        value = float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if math.isnan(value) or isinstance(given, bool):
        raise InputError(f"{name} must be {wanted}, not {given!r:.60}")
    return value


def seconds(name: str, given: Any) -> float:
    """Seconds, or Slurm's M:S, H:M:S, D-H, D-H:M and D-H:M:S. Slurm's bare number is minutes."""
    if isinstance(given, datetime.timedelta):
        return given.total_seconds()
    text = given.strip() if isinstance(given, str) else ""
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        days, hours, minutes, rest = map(float, match.groups("0"))
    elif match := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+)", text):
        days, (hours, minutes, rest) = 0.0, map(float, match.groups("0"))
    else:
        return number(name, given, "seconds, or a time such as 10:00, 03:55:00 or 1-12")
    return ((days * 24 + hours) * 60 + minutes) * 60 + rest


def gigabytes(name: str, given: Any) -> float:
    """A number of GB, or a size such as 4GB, 4G or 500M. As in Slurm, 1G is 1,024M."""
    wanted = "a positive number of GB, or a size such as 500MB"
    match = isinstance(given, str) and re.fullmatch(r"(.+?)([kmgt])(?:i?b)?\s*", given.lower())
    size = (
        number(name, match[1], wanted) * _GIGABYTES[match[2]]
        if match
        else number(name, given, wanted)
    )
    if not 0 < size < 2**40:
        raise InputError(f"{name} must be {wanted}, not {given!r:.60}")
    return size


def shard(name: str, given: Any) -> tuple[int, int]:
    """A part and the number of parts, as a pair or as "3/8"."""
    if isinstance(given, str) and (
        match := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given)
    ):
        given = (int(match[1]), int(match[2]))
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"{name} must be a part and the number of parts, as in 3/8, not {given!r:.60}"
        )
    for value in given:
        check_count(f"each number of a {name}", value, 0)
    return int(given[0]), int(given[1])
