"""A user's releases, matched to a problem's reservoirs and periods."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.errors import InputError, located
from jaxres.io.schema import SeriesKeys
from jaxres.io.series import SeriesReader
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import Floats


def read_schedule(
    problem: ReservoirProblem, given: Any, reading: Mapping[str, Any] | None = None
) -> Floats:
    """Releases [reservoir, period] from a file, a table, a mapping or an array."""
    names, reading = problem.names, dict(reading or {})
    for key in reading.keys() & {"file", "values"}:
        raise InputError(f"{key!r} is no way of reading the releases, which are given already")
    for key in [key for key in reading if key.startswith("where.")]:  # as a command gives it
        reading["where"] = {
            **reading.get("where", {}),
            key.removeprefix("where."): reading.pop(key),
        }
    SeriesKeys.parse(reading)  # a mistaken key is then not blamed on the file
    reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path(), names)
    if isinstance(given, Path):
        columns: list[dict[str, Any]] = [{"file": given, "column": name} for name in names]
        with located(given):
            try:
                reader.table(reader.keys({"file": given, **reading}), list(names))
            except InputError:
                if len(names) > 1:
                    raise
                columns = [{"file": given}]  # one reservoir needs no heading of its own name
    elif isinstance(given, Mapping) or hasattr(given, "columns"):
        by_name = {str(name): given[name] for name in given}
        if missing := [name for name in names if name not in by_name]:
            raise InputError(f"there are no releases for {missing[0]!r}, only for {list(by_name)}")
        columns = [{"values": by_name[name]} for name in names]
    elif len(names) == 1 and np.ndim(given) == 1:
        columns = [{"values": given}]
    elif np.shape(given) == problem.system.shape[::-1]:
        columns = [{"values": column} for column in np.transpose(given)]
    else:
        shape = problem.system.shape[::-1]
        raise InputError(f"releases must be [period, reservoir] = {shape}, not {np.shape(given)}")
    with located("releases"):
        release = np.array([reader.read(column | reading, "flow")[0] for column in columns])
        if not np.isfinite(release).all():
            raise InputError("they must be finite")
    return release
