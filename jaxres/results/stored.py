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
from jaxres.errors import InputError, as_path, located
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import ScheduleTradeoff
from jaxres.results import merging, netcdf, stretching, timing, users_code
from jaxres.store.manifest import STUDY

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
    def search_seconds(self) -> dict[str, float]:
        """How long each optimiser's runs took in all, on one core or on the cards together.

        Optimisers that shared a program divide its time by their evaluations. NaN is not known.
        """
        return timing.seconds(self.data)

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
        if merging.MIXED_VERSIONS in self.data.attrs:
            of_the_search.append("Its runs were made with different versions of jaxres or JAX.")
        return of_the_search + users_code.notes(self.data)

    def _notes_as_html(self) -> str:
        return "".join(f"<p>{escape(note)}</p>" for note in self._notes())

    @classmethod
    def open(cls, path: Place, problem: Problem | None = None) -> Self:
        """A saved study, from its folder or its NetCDF file.

        Args:
            path: The folder or the file.
            problem: The one that was searched, for your own functions, which no file holds.
        """
        data, stored = netcdf.read(as_path(path))
        if data.attrs.get("kind") != cls.kind:
            raise InputError(f"{path} holds a {data.attrs.get('kind')}, not a {cls.kind}")
        if problem is None:
            return cls(stored, data)
        with located(path):
            return cls(users_code.restored(stored, problem, netcdf.stored_spec(data, stored)), data)

    @classmethod
    def merge(cls, *places: Place, problem: Problem | None = None) -> Self:
        """One study from the folders or files of its shards, or of studies of other optimisers.

        Args:
            *places: The folders or the files.
            problem: As for `open`.
        """
        files = [file for place in places for file in _parts_in(as_path(place), len(places) == 1)]
        whole = join([cls.open(file, problem) for file in files], [str(file) for file in files])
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


def _parts_in(place: Path, is_alone: bool) -> list[Path]:
    """A folder's shards come before its study, which is either theirs or older."""
    if os.path.isfile(place):
        return [place]
    has_study = not is_alone and os.path.isfile(place / STUDY)
    if found := shards_in(place) or [place / STUDY] * has_study:
        return found
    raise InputError(f"there is no finished shard{'' if is_alone else ' or study'} in {place}")


def join(parts: Sequence[S], origins: Sequence[str]) -> S:
    """One study from parts that must hold every run of every optimiser."""
    if not parts:
        raise InputError("name the shards to merge")
    named = zip(origins, parts, strict=True)
    data = merging.merged([merging.Part(origin, one.spec, one.data) for origin, one in named])
    return replace(parts[0], data=data)
