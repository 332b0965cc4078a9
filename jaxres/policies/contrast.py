"""Set two ways of operating one system side by side, from whatever stands for each."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.accounts import series
from jaxres.accounts.periods import lengths
from jaxres.errors import InputError, located
from jaxres.io.problem_file import Source, parse_toml
from jaxres.model.objectives.terms import has_plant
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies.policy import Policy
from jaxres.report import outputs
from jaxres.results import netcdf
from jaxres.results.contrast import CHANGE, ContrastResults, final_storage
from jaxres.results.study import stored_solution
from jaxres.rules.applying import check_suits
from jaxres.rules.following import follower_of
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import cut
from jaxres.rules.rule_file import load_rule
from jaxres.rules.scoring import judge
from jaxres.rules.standard import standard_rule
from jaxres.solvers.solution import GIVEN, Solution, reservoir_problem, score
from jaxres.solvers.solve import solve
from jaxres.store import manifest, trees
from jaxres.store.files import digest
from jaxres.store.manifest import REPORT, RULE, STUDY
from jaxres.studies import folders
from jaxres.studies.study import Study
from jaxres.tables.cells.encodings import read_bytes

OPTIMUM, STANDARD = "optimum", "standard"
# Of all the storage that there is. A larger difference at the end makes the comparison uneven.
_UNEVEN = 0.01


class Contrast(ContrastResults):
    """Two schedules over the same periods, as `contrast` returns them.

    Attributes:
        problem: The system that both were asked for.
        solutions: Each side's `Solution`, by its name.
        notes: Whatever makes the comparison uneven.
    """

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write contrast.csv and report.html, with both schedules on each plot, into a folder.

        Args:
            out: The folder.
            overwrite: Whether to replace another result that is there.
        """
        self._save(out, overwrite, command="")

    def _save(self, out: str | os.PathLike[str], overwrite: bool, command: str) -> None:
        sides = [[name, _digest(one)] for name, one in self.solutions.items()]
        spec = {"kind": "contrast", "sides": sides, **trees.identity(self.problem)}
        with folders.claim(out, spec, self.problem, overwrite) as claim:
            claim.publish(outputs.contrast_files(self, spec, command))


def contrast(
    problem: Source,
    first: Any,
    second: Any = OPTIMUM,
    *,
    names: Sequence[str] | None = None,
    time_limit: float | str | None = None,
    progress: bool = True,
    **reading: Any,
) -> Contrast:
    """Set two ways of operating side by side, such as last year's releases and the optimum.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        first: Releases, as `simulate` takes them; a `Solution`, a `Study`, a `Rule` or a
            `Policy`; a rule's file; a result's folder; "standard" for the standard rule; or
            "optimum" for what `solve` finds. A result may be for a changed system, if its
            periods and unit are the same.
        second: The same.
        names: For the two sides. By default they are named after what they are.
        time_limit: In seconds, for finding the optimum.
        progress: Whether a long solve shows its progress.
        **reading: How to read releases, by the keys of a series, such as `unit="m3/s"`.

    Examples:
        >>> import jaxres
        >>> both = jaxres.contrast("gorganrood", "standard")
        >>> list(both.table().columns)
        ['standard rule', 'optimum', '(change)']
    """
    river, given = reservoir_problem(problem), [first, second]
    if names is not None:
        _check_names(names)
    # The optimum comes last, so that a mistake in the other side costs no wait.
    sides = [None if _is_word(x, OPTIMUM) else _side(river, x, reading) for x in given]
    if reading and not any(side and side.is_read for side in sides):
        raise InputError(f"{', '.join(reading)}: neither side is a table of releases to read so")
    if None in sides:
        best = solve(river, time_limit=time_limit, progress=progress)
        sides = [side or _Side(OPTIMUM, best, _of_optimum(river)) for side in sides]
    one, other = (side for side in sides if side)
    labels = list(names or [one.name, other.name + " 2" * (one.name == other.name)])
    notes = [*dict.fromkeys(one.notes + other.notes), *_uneven(labels, one, other)]
    for label, side in zip(labels, (one, other), strict=True):
        if side.is_changed:
            notes.append(f"{label} is for a different problem, and is shown as it was there")
    solutions = dict(zip(labels, (one.solution, other.solution), strict=True))
    return Contrast(river.with_inputs(*one.files, *other.files), solutions, tuple(notes))


class _Side(NamedTuple):
    name: str
    solution: Solution
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # that saving must leave alone
    is_read: bool = False  # as a table of releases
    is_changed: bool = False  # its problem is not the one that was asked for


def _check_names(names: Any) -> None:
    are_words = not isinstance(names, str) and all(isinstance(x, str) and x for x in names)
    if not are_words or len(names) != 2 or len({*names, CHANGE}) != 3:
        raise InputError(f"the two sides need two different names, not {names!r:.60}")


def _is_word(given: Any, word: str) -> bool:
    if not isinstance(given, str) or given != word:
        return False
    if os.path.lexists(word):
        warnings.warn(f"{word} is taken as a word; for the file, write ./{word}", stacklevel=2)
    return True


def _of_optimum(problem: ReservoirProblem) -> tuple[str, ...]:
    notes = ["the optimum knows every inflow in advance, which no operator does"]
    objective = problem.objective
    if has_plant(problem.system).any() and objective.built_in and not objective.uses("power"):
        notes.append("the objective does not count energy, so the optimum's is incidental")
    return tuple(notes)


def _side(problem: ReservoirProblem, given: Any, reading: Mapping[str, Any]) -> _Side:
    if _is_word(given, STANDARD):
        return _of_rule(problem, standard_rule(_whole_record(problem)))
    if isinstance(given, Policy | Rule):
        return _of_rule(problem, given.rule if isinstance(given, Policy) else given)
    if isinstance(given, Study | Solution):
        solution = given.best() if isinstance(given, Study) else given
        return _of_result(problem, solution.method, solution)
    if isinstance(given, str | os.PathLike):
        return _of_path(problem, Path(given), reading)
    return _Side("given", score(problem, given, reading), is_read=True)


def _of_path(problem: ReservoirProblem, path: Path, reading: Mapping[str, Any]) -> _Side:
    is_folder = os.path.isdir(path)
    files = tuple(path / name for name in (STUDY, RULE, REPORT)) if is_folder else (path,)
    if not is_folder and not os.path.lexists(path):
        raise InputError(
            f"there is no {path}. A side is a table of releases, a rule's file, "
            f"a result's folder, {STANDARD!r} or {OPTIMUM!r}"
        )
    name = Path(os.path.abspath(path)).name if is_folder else path.stem
    name = name if name != CHANGE else str(path)
    rule = path / RULE if is_folder else path
    if rule.suffix.lower() == ".toml" and os.path.lexists(rule):
        if _is_problem_file(rule):
            raise InputError(
                f"{rule} is a problem, and a side is a way of operating. To set two problems side "
                "by side, solve each with --out DIR, and give those folders"
            )
        side = _of_rule(problem, load_rule(_whole_record(problem), rule))
        return side._replace(name=side.name if path.name == RULE else name, files=files)
    if not is_folder and path.suffix.lower() != ".nc":
        return _Side(name, score(problem, path, reading), files=files, is_read=True)
    data, stored = netcdf.read(path)
    if data.attrs["kind"] not in ("solution", Study.kind):
        raise InputError(f"{path} holds a front; take a point out of it with jaxres pick")
    is_study = data.attrs["kind"] == Study.kind
    solution = Study(stored, data).best() if is_study else stored_solution(data, stored)
    return _of_result(problem, name, solution)._replace(files=files)


def _is_problem_file(path: Path) -> bool:
    with located(path):
        return {"time", "objective"} <= parse_toml(read_bytes(path)).keys()


def _whole_record(problem: ReservoirProblem) -> ReservoirProblem:
    """As a rule meets it, with no end to plan for."""
    return cut(problem, 0, problem.calendar.periods)


def _of_rule(problem: ReservoirProblem, rule: Rule) -> _Side:
    check_suits(problem, rule)
    follower, name = follower_of(rule, _whole_record(problem)), f"{rule.kind} rule"
    flows = follower.follow()
    notes = follower.notes
    if rule.kind != STANDARD:
        notes.append("a rule runs over the whole record, with any years that it was fitted to")
    solution = Solution.of(problem, judge(problem, flows), name)
    return _Side(name, replace(solution, _ending=GIVEN), tuple(notes))


def _of_result(problem: ReservoirProblem, name: str, solution: Solution) -> _Side:
    own = solution.problem
    with located(name):
        if not isinstance(own, ReservoirProblem):
            raise InputError("it holds no schedule of a reservoir system")
        ours, theirs = _frame(problem), _frame(own)
        if ours != theirs or not _have_same_lengths(problem, own):
            raise InputError(f"it is for other periods or another unit: {theirs}, not {ours}")
    wanted, saved = (trees.identity(x.replace(constraints="window")) for x in (problem, own))
    changes = manifest.differences(saved["problem"], wanted["problem"], "problem")
    return _Side(name, solution, is_changed=bool(changes) or own.names != problem.names)


def _frame(problem: ReservoirProblem) -> str:
    calendar = problem.calendar
    return f"{calendar.periods} from {calendar.describe(0)}, in {problem.labels.volume_unit}"


def _have_same_lengths(one: ReservoirProblem, other: ReservoirProblem) -> bool:
    ours, theirs = one.calendar, other.calendar
    return ours.has_lengths == theirs.has_lengths and np.array_equal(lengths(ours), lengths(theirs))


def _uneven(names: Sequence[str], one: _Side, other: _Side) -> list[str]:
    system = one.solution._system
    room = sum(np.max(system.storage_max[n]) for n in series.lakes(system))
    more = final_storage(other.solution) - final_storage(one.solution)
    if abs(more) <= _UNEVEN * room:
        return []
    emptier = names[0] if more > 0 else names[1]
    return [f"{emptier} ends with less in storage, so it had more water to use"]


def _digest(solution: Solution) -> str:
    return digest(np.r_[solution.schedule.to_numpy().ravel(), solution.objective].tobytes())
