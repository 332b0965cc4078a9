"""A user's releases and links' flows, matched to a problem's places and periods."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located
from jaxres.io.schema import SeriesKeys
from jaxres.io.series import SeriesReader
from jaxres.model.scheduling import ReservoirProblem


def read_schedule(
    problem: ReservoirProblem, given: Any, reading: Mapping[str, Any] | None = None
) -> Floats:
    """Flows [place, period] from a file, a table, a mapping or an array.

    A junction needs no column, as it releases whatever is left to it. Its row is 0.
    """
    reading, river = dict(reading or {}), problem.system.river
    for key in reading.keys() & {"file", "values"}:
        raise InputError(f"{key!r} is no way of reading the releases, which are given already")
    for key in [key for key in reading if key.startswith("where.")]:  # as a command gives it
        reading["where"] = {
            **reading.get("where", {}),
            key.removeprefix("where."): reading.pop(key),
        }
    SeriesKeys.parse(reading)  # a mistaken key is then not blamed on the file
    reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path(), problem.names)
    decided = [*river.reservoirs, *river.links]
    names = [problem.names[n] for n in decided]
    if isinstance(given, Path):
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
