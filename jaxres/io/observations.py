"""A user's recorded storages or levels, matched to a problem's lakes and periods."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.accounts import series
from jaxres.accounts.fit import Observed
from jaxres.errors import InputError, located, unknown
from jaxres.io import levels
from jaxres.io.series import SeriesReader
from jaxres.model.scheduling import ReservoirProblem
from jaxres.tables.text import folded
from jaxres.tables.units import parse_unit

_STORAGE = r"\b(storage|volume|contents?)\b"
_LEVEL = r"\b(level|elevation|elev|stage)\b|[(\[](m|ft|feet|met(re|er)s|masl)[)\]]"
_GAP = -1e200  # fills what was not recorded, until it has been laid on the periods


def read_observed(problem: ReservoirProblem, given: Any) -> Observed:
    """From a file, `{"file": ..., "unit": ...}`, or a table with a column for each lake."""
    reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path(), problem.names)
    keys = {"file": given} if isinstance(given, str | os.PathLike) else given
    if not isinstance(keys, Mapping) and not hasattr(keys, "columns"):
        raise InputError(f"what was observed is a file, or a table by name, not {given!r:.60}")
    with located("observed"):
        columns = _columns(reader, keys)
    shape = (len(problem.system.river.reservoirs), problem.calendar.periods)
    observed = Observed(np.full(shape, np.nan), np.full(shape, np.nan))
    for n, heading in _headings(problem, list(columns)).items():
        own = {"fill": _GAP, **columns[heading]}
        is_level = bool(re.search(_LEVEL, _without(heading, problem.names[n])))
        with located(f"observed {heading!r}"):
            if "unit" in own:
                is_level = parse_unit(own["unit"], "volume", "length").kind == "length"
            values = reader.read(own, "level" if is_level else "stock").values
            if (is_gap := values < _GAP / 1e50).all():
                raise InputError("it has no value in any of the problem's periods")
            values = np.where(is_gap, np.nan, values)
            if is_level:
                observed.level[n] = values
                values[~is_gap] = levels.storage_of(problem.system, n, values[~is_gap])
            observed.storage[n] = values
    return observed


def _columns(reader: SeriesReader, given: Any) -> dict[str, dict[str, Any]]:
    """The keys that read each series, by its heading."""
    if not isinstance(given, Mapping) or "file" not in given:
        return {str(name): {"values": given[name]} for name in given}
    keys = reader.keys(given)
    with located(keys.file):
        table = reader.table(keys, [keys.column] if isinstance(keys.column, str) else [])
        chosen = table.value_columns() if keys.column is None else [keys.column]
        return {table.title(column): {**given, "column": column} for column in chosen}


def _without(heading: str, name: str) -> str:
    return folded(heading).replace(folded(name), " ", 1)


def _headings(problem: ReservoirProblem, headings: list[str]) -> dict[int, str]:
    """Each lake's column. One that is headed by its name alone comes first, and then a storage."""
    lakes, found = series.lakes(problem.system), {}

    def named_in(heading: str) -> int | None:
        forms = {
            n: rf"(?<!\w){re.escape(folded(name))}(?!\w)" for n, name in enumerate(problem.names)
        }
        named = [n for n, form in forms.items() if re.search(form, folded(heading))]
        return max(named, key=lambda n: len(problem.names[n]), default=None)

    for n in lakes:
        own = [heading for heading in headings if named_in(heading) == n]
        is_alone = len(lakes) == 1
        candidates = own or headings * is_alone
        forms = (r"^\s*([(\[].*[)\]])?\s*$", _STORAGE, _LEVEL, *[""] * (len(candidates) == 1))
        for form in forms:
            fitting = [
                one for one in candidates if re.search(form, _without(one, problem.names[n]))
            ]
            if len(fitting) > 1:
                raise InputError(
                    f"observed: {fitting} could each be {problem.label(n)}; set column"
                )
            if fitting:
                found[n] = fitting[0]
                break
    if not headings:
        raise InputError("observed: it has no column of numbers")
    if not found:
        error = unknown("reservoir", headings[0], [problem.names[n] for n in lakes])
        raise InputError(f"observed: no column is headed by a lake's name: {error}")
    return found
