"""A user's releases and links' flows, matched to a problem's places and periods."""

import csv
import io
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located
from jaxres.io.schema import SeriesKeys
from jaxres.io.series import SeriesReader
from jaxres.model.scheduling import ReservoirProblem
from jaxres.store import manifest
from jaxres.store.files import digest
from jaxres.tables.cells.encodings import read_bytes
from jaxres.tables.cells.sheet import TEXT, kind_of
from jaxres.tables.cells.spellings import month_number
from jaxres.tables.headings import role


def read_schedule(
    problem: ReservoirProblem, given: Any, reading: Mapping[str, Any] | None = None
) -> Floats:
    """Flows [place, period] from a file, a table, a mapping or an array.

    A junction or a fixed share needs no column, as nothing is decided there. Its row is 0.
    """
    reading, river = dict(reading or {}), problem.system.river
    for key in reading.keys() & {"file", "values"}:
        raise InputError(f"{key!r} is no way of reading the releases, which are given already")
    for key in [key for key in reading if key.startswith("where.")]:
        reading["where"] = {
            **reading.get("where", {}),
            key.removeprefix("where."): reading.pop(key),
        }
    SeriesKeys.parse(reading)  # a mistaken key is then not blamed on the file
    reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path(), problem.names)
    decided = river.choices
    names = [problem.names[n] for n in decided]
    if isinstance(given, Path) and (keys := _as_written(given, problem, reader)):
        columns = [keys | {"column": n + 2} for n in decided]
    elif isinstance(given, Path):
        columns = _in_file(given, names, reader, reading)
    elif isinstance(given, Mapping) or hasattr(given, "columns"):
        by_name = {str(name): given[name] for name in given}
        for n in [n for n in decided if problem.names[n] not in by_name][:1]:
            hint = ". A solution's `schedule` has its links too" if n in river.links else ""
            raise InputError(
                f"there are no releases for {problem.names[n]!r}, only for {list(by_name)}{hint}"
            )
        columns = [{"values": by_name[name]} for name in names]
    elif len(names) == 1 and np.ndim(given) == 1:
        columns = [{"values": given}]
    elif np.shape(given) == problem.system.shape[::-1]:
        columns = [{"values": column} for column in np.asarray(given).T[decided]]
    else:
        axes = "[period, place]" if problem.system.branches else "[period, reservoir]"
        shape = problem.system.shape[::-1]
        raise InputError(f"releases must be {axes} = {shape}, not {np.shape(given)}")
    release = np.zeros(problem.system.shape)
    with located("releases"):
        for n, column in zip(decided, columns, strict=True):
            release[n] = reader.read(column | reading, "flow").values
        if not np.isfinite(release).all():
            raise InputError("they must be finite")
    return release


def _in_file(
    path: Path, names: list[str], reader: SeriesReader, reading: Mapping[str, Any]
) -> list[dict[str, Any]]:
    with located(path):
        try:
            reader.table(reader.keys({"file": path, **reading}), names)
        except InputError:
            if len(names) > 1:
                raise
            return [{"file": path}]  # one reservoir needs no heading of its own name
    return [{"file": path, "column": name} for name in names]


def _as_written(
    path: Path, problem: ReservoirProblem, reader: SeriesReader
) -> dict[str, Any] | None:
    """How to read a file that has just the headings of a release.csv; None for any other.

    A name may look like a date, a unit or another name, so its columns then go by position.
    """
    raw, first = read_bytes(path), "period" if problem.calendar.start is None else "date"
    try:
        stream = io.StringIO(raw.decode("utf-8-sig"), newline="")
        headings = next(csv.reader(stream), [])
    except (UnicodeDecodeError, csv.Error):
        return None
    pairs = zip(headings, (first, *problem.names), strict=False)
    # A name that a spreadsheet would run as a formula is written after an apostrophe.
    if len(headings) != 1 + len(problem.names) or any(x not in (y, f"'{y}") for x, y in pairs):
        return None
    neutral = ",".join([first, *map(_plain_heading, problem.names, count(1))])
    reader.files.stand_in(path, f"{neutral}\n{stream.read()}")
    keys = {"file": path, "separator": ","}
    with suppress(InputError, OSError):
        listed = manifest.read(path.parent)
        if listed is not None and listed.files.get(path.name) == digest(raw):
            return keys | {"missing": []}  # 9999 is no marker in a file that jaxres wrote
    return keys


def _plain_heading(name: str, number: int) -> str:
    is_plain = (
        name.isalpha() and kind_of(name) == TEXT and not (role(name) or month_number(name.lower()))
    )
    return name if is_plain else f"place {number}'s flow"
