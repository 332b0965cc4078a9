"""What a study and a front share: runs of algorithms, which can be saved, opened and merged."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from jaxres.deferred import pd, xr
from jaxres.errors import InputError, as_path
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import ScheduleTradeoff
from jaxres.results import netcdf, stretching, users_code
from jaxres.store.manifest import CODE, differences

Place = str | os.PathLike[str]


@dataclass(frozen=True, repr=False, eq=False)
class Stored:
    """`data` holds every run's results, by algorithm and run number."""

    kind: ClassVar[str]

    problem: Problem
    data: xr.Dataset
    resumed_from: int = 0  # evaluations that the mean run had already done

    @property
    def algorithms(self) -> list[str]:
        """The optimisers' labels."""
        return [str(label) for label in self.data["algorithm"].to_numpy()]

    @property
    def spec(self) -> dict[str, Any]:
        """Everything that decided the numbers: settings, budget, seed and the problem's hashes."""
        return netcdf.stored_spec(self.data, self.problem)

    @property
    def seconds(self) -> dict[str, float]:
        """The time taken to "compile" and to "run"."""
        return {phase: float(self.data.attrs[f"seconds_{phase}"]) for phase in ("compile", "run")}

    @property
    def violation(self) -> str:
        """If no run is feasible, what the least violating one breaks."""
        raise NotImplementedError

    def _ranked_costs(self) -> pd.DataFrame:
        """For rank tests: a row for each run, and a column for each algorithm."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        """What a reader of the summary should know."""
        if "presets" not in self.spec:  # an exact front, or a study of release 0.1
            return users_code.notes(self.data)
        of_the_search = stretching.notes(self.spec) + _notes_on_windows(self.problem)
        return of_the_search + users_code.notes(self.data)

    def _notes_as_html(self) -> str:
        return "".join(f"<p>{escape(note)}</p>" for note in self._notes())

    @classmethod
    def open(cls, path: Place) -> Self:
        """A saved study, from its folder or its NetCDF file."""
        data, problem = netcdf.read(as_path(path))
        if data.attrs.get("kind") != cls.kind:
            raise InputError(f"{path} holds a {data.attrs.get('kind')}, not a {cls.kind}")
        return cls(problem, data)

    @classmethod
    def merge(cls, *places: Place) -> Self:
        """The whole study from the folders or files of its shards."""
        files = []
        for place in map(as_path, places):
            if not (found := [place] if os.path.isfile(place) else shards_in(place)):
                raise InputError(f"there is no finished shard in {place}")
            files += found
        whole = join([cls.open(file) for file in files], [str(file) for file in files])
        if doubt := users_code.hidden(whole.spec):
            warnings.warn(f"the shards may be of different studies: {doubt}", stacklevel=2)
        return whole


S = TypeVar("S", bound=Stored)


def _notes_on_windows(searched: Problem) -> list[str]:
    problem = searched.problem if isinstance(searched, ScheduleTradeoff) else searched
    if not isinstance(problem, ReservoirProblem) or problem.constraints != "window":
        return []
    if (nodes := problem.system.lookahead) is None:
        return []
    return [
        f"The river is long, so a release's window follows its water through the next {nodes} "
        "reservoirs and junctions, and minds the limits beyond those only loosely. The search may "
        "be slower to find a feasible schedule."
    ]


def shards_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("shard-*-of-*.nc")) if os.path.isdir(folder) else []


def join(parts: Sequence[S], origins: Sequence[str]) -> S:
    """One study from parts that must hold each of its runs exactly once."""
    if not parts:
        raise InputError("name the shards to merge")
    holder: dict[int, str] = {}
    # A shard of an earlier release says nothing of a user's code, and so suits any.
    model = max(range(len(parts)), key=lambda k: CODE in parts[k].spec)
    for part, origin in zip(parts, origins, strict=True):
        known = {key: x for key, x in parts[model].spec.items() if key != CODE or key in part.spec}
        if changed := differences(known, part.spec):
            raise InputError(f"{origin} is not of the same study as {origins[model]}: {changed[0]}")
        for run in part.data["run"].to_numpy().tolist():
            if run in holder:
                raise InputError(
                    f"a shard is repeated: run {run} is in {holder[run]} and in {origin}"
                )
            holder[run] = origin
    if missing := [run for run in range(parts[0].spec["runs"]) if run not in holder]:
        count = int(parts[0].data.attrs["parts"])
        shards = ", ".join(f"{index}/{count}" for index in sorted({run % count for run in missing}))
        raise InputError(f"missing shards: {shards} ({len(missing)} runs of each algorithm)")
    datasets = [part.data for part in parts]
    for name, none in (("repaired", False), (users_code.STRAYS, 0)):  # earlier releases lack these
        if any(name in one for one in datasets):
            datasets = [
                one.assign({name: one.get(name, one["feasible"] & none)}) for one in datasets
            ]
    data = xr.concat(datasets, "run", "minimal", "minimal", "override", join="exact")
    data = data.sortby("run").assign_attrs(parts=1)
    for phase in ("compile", "run"):
        data.attrs[f"seconds_{phase}"] = max(part.seconds[phase] for part in parts)
    return replace(parts[0], data=data)
