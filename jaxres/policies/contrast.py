"""Set ways of operating a system side by side, from whatever stands for each."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.accounts import series
from jaxres.accounts.periods import lengths
from jaxres.errors import InputError, located, unknown
from jaxres.io.problem_file import Source, parse_toml, reservoir_problem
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
from jaxres.rules.outline import whole_record
from jaxres.rules.rule_file import load_rule
from jaxres.rules.scoring import judge
from jaxres.rules.standard import standard_rule
from jaxres.solvers.replay import score
from jaxres.solvers.solution import GIVEN, Solution
from jaxres.solvers.solve import solve
from jaxres.store import manifest, trees
from jaxres.store.files import digest
from jaxres.store.manifest import REPORT, RULE, STUDY
from jaxres.studies import folders
from jaxres.studies.study import Study
from jaxres.tables.cells.encodings import read_bytes

OPTIMUM, STANDARD, _AS_IT_IS = "optimum", "standard", "as it is"
# Of all the storage that there is. A larger difference at the end makes the comparison uneven.
_UNEVEN = 0.01


class Contrast(ContrastResults):
    """Schedules over the same periods, as `contrast` returns them.

    Attributes:
        problem: The system that all were asked for.
        solutions: Each side's `Solution`, by its name.
        notes: Whatever makes the comparison uneven.
    """

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write contrast.csv and report.html, with every schedule on each plot, into a folder.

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
    first: Any = None,
    second: Any = None,
    *more: Any,
    scenarios: bool = False,
    names: Sequence[str] | None = None,
    time_limit: float | str | None = None,
    progress: bool = True,
    **reading: Any,
) -> Contrast:
    """Set ways of operating side by side, such as last year's releases and the optimum.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        first: Releases, as `simulate` takes them; a `Solution`, a `Study`, a `Rule` or a
            `Policy`; a rule's file; a result's folder; "standard" for the standard rule; or
            "optimum" for what `solve` finds. A scenario's name, or another problem, stands for
            its own optimum. A side may be for a changed system, if its periods and unit are the
            same.
        second: The same. By default it is the optimum.
        *more: Further sides.
        scenarios: Whether the sides are the problem as it is and each of its scenarios, all
            operated as `first` says. By default that is the optimum of each.
        names: For the sides. By default they are named after what they are.
        time_limit: In seconds, for finding each optimum.
        progress: Whether a long solve shows its progress.
        **reading: How to read releases, by the keys of a series, such as `unit="m3/s"`.

    Examples:
        >>> import jaxres
        >>> both = jaxres.contrast("gorganrood", "standard")
        >>> list(both.table().columns)
        ['standard rule', 'optimum', '(change)']
    """
    river, given = reservoir_problem(problem), [x for x in (first, second, *more) if x is not None]
    if scenarios:
        asked = _under_each_scenario(problem, river, given)
    elif given:
        asked = [_asked(problem, river, one) for one in given + [OPTIMUM] * (len(given) == 1)]
    else:
        raise InputError("give a side, such as a rule or a table of releases, or ask for scenarios")
    if names is not None:
        _check_names(names, len(asked))
    # An optimum comes last, so that a mistake in another side costs no wait.
    found = [None if _is_word(x.way, OPTIMUM) else _side(x.problem, x.way, reading) for x in asked]
    if reading and not any(side and side.is_read for side in found):
        raise InputError(f"{', '.join(reading)}: no side is a table of releases to read so")

    @cache
    def optimum(k: int) -> _Side:
        own = asked[k].problem
        return _Side(
            OPTIMUM, solve(own, time_limit=time_limit, progress=progress), _of_optimum(own)
        )

    problems = [id(one.problem) for one in asked]
    sides = [side or optimum(problems.index(problems[k])) for k, side in enumerate(found)]
    usual = (one.name or side.name for one, side in zip(asked, sides, strict=True))
    by_name = dict(zip(names or _numbered(usual), sides, strict=True))
    notes = [*dict.fromkeys(note for side in sides for note in side.notes), *_uneven(by_name)]
    for label, side in by_name.items():
        if side.is_changed:
            notes.append(f"{label} is for a different problem, and is shown as it was there")
    files = [file for one in asked for file in one.problem.labels.inputs]
    river = river.with_inputs(*files, *(file for side in sides for file in side.files))
    return Contrast(river, {name: side.solution for name, side in by_name.items()}, tuple(notes))


class _Asked(NamedTuple):
    problem: ReservoirProblem
    way: Any  # of operating it
    name: str = ""  # if it is named after its problem


def _under_each_scenario(source: Source, river: ReservoirProblem, given: list[Any]) -> list[_Asked]:
    if not river.labels.scenarios:
        raise InputError(f"{river.labels.name} has no [[scenario]] tables to set side by side")
    way = given[0] if given else OPTIMUM
    if len(given) > 1 or isinstance(way, Study | Solution) or _asked(source, river, way).name:
        raise InputError(
            "the scenarios are the sides, so give at most one rule or table of releases"
        )
    changed = (
        _Asked(reservoir_problem(source, name), way, name) for name in river.labels.scenarios
    )
    return [_Asked(river, way, _AS_IT_IS), *changed]


def _asked(source: Source, river: ReservoirProblem, given: Any) -> _Asked:
    """A scenario or another problem stands for its own optimum."""
    is_path = isinstance(given, str | os.PathLike)
    if isinstance(given, str) and given in set(river.labels.scenarios) - {OPTIMUM, STANDARD}:
        _warn_of_file(given)
        return _Asked(reservoir_problem(source, given), OPTIMUM, given)
    if not isinstance(given, ReservoirProblem) and not (is_path and _is_problem_file(Path(given))):
        return _Asked(river, given)
    other = reservoir_problem(given)
    name = Path(given).stem if isinstance(given, str | os.PathLike) else other.labels.name
    with located(name):
        _check_frames(river, other)
    return _Asked(other, OPTIMUM, name)


def _numbered(names: Iterable[str]) -> list[str]:
    """No two alike."""
    found = [CHANGE]
    for name in names:
        forms = (name if k == 1 else f"{name} {k}" for k in count(1))
        found.append(next(form for form in forms if form not in found))
    return found[1:]


class _Side(NamedTuple):
    name: str
    solution: Solution
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # that saving must leave alone
    is_read: bool = False  # as a table of releases
    is_changed: bool = False  # its problem is not the one that was asked for


def _check_names(names: Any, sides: int) -> None:
    are_words = not isinstance(names, str) and all(isinstance(x, str) and x for x in names)
    if not are_words or not len(names) == len({*names} - {CHANGE}) == sides:
        many = "two" if sides == 2 else sides
        raise InputError(f"the {many} sides need {many} different names, not {names!r:.60}")


def _is_word(given: Any, word: str) -> bool:
    if not isinstance(given, str) or given != word:
        return False
    _warn_of_file(word)
    return True


def _warn_of_file(word: str) -> None:
    if os.path.lexists(word):
        warnings.warn(f"{word} is taken as a word; for the file, write ./{word}", stacklevel=2)


def _of_optimum(problem: ReservoirProblem) -> tuple[str, ...]:
    notes = ["the optimum knows every inflow in advance, which no operator does"]
    objective = problem.objective
    if has_plant(problem.system).any() and objective.built_in and not objective.uses("power"):
        notes.append("the objective does not count energy, so the optimum's is incidental")
    return tuple(notes)


def _side(problem: ReservoirProblem, given: Any, reading: Mapping[str, Any]) -> _Side:
    if _is_word(given, STANDARD):
        return _of_rule(problem, standard_rule(whole_record(problem)))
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
        scenarios = problem.labels.scenarios
        raise InputError(
            f"there is no {path}. A side is a table of releases, a rule's or a problem's file, "
            f"a result's folder, a scenario, {STANDARD!r} or {OPTIMUM!r}"
            + f"; {unknown('scenario', str(path), scenarios)}"
            * bool(scenarios)
        )
    name = Path(os.path.abspath(path)).name if is_folder else path.stem
    rule = path / RULE if is_folder else path
    if rule.suffix.lower() == ".toml" and os.path.lexists(rule):
        side = _of_rule(problem, load_rule(whole_record(problem), rule))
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
    if path.suffix.lower() != ".toml" or not os.path.isfile(path):
        return False
    with located(path):
        return {"time", "objective"} <= parse_toml(read_bytes(path)).keys()


def _of_rule(problem: ReservoirProblem, rule: Rule) -> _Side:
    check_suits(problem, rule)
    follower, name = follower_of(rule, whole_record(problem)), f"{rule.kind} rule"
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
        _check_frames(problem, own)
    wanted, saved = (trees.identity(x.replace(constraints="window")) for x in (problem, own))
    changes = manifest.differences(saved["problem"], wanted["problem"], "problem")
    return _Side(name, solution, is_changed=bool(changes) or own.names != problem.names)


def _check_frames(problem: ReservoirProblem, other: ReservoirProblem) -> None:
    ours, theirs = _frame(problem), _frame(other)
    if ours != theirs or not _have_same_lengths(problem, other):
        raise InputError(f"it is for other periods or another unit: {theirs}, not {ours}")


def _frame(problem: ReservoirProblem) -> str:
    calendar = problem.calendar
    return f"{calendar.periods} from {calendar.describe(0)}, in {problem.labels.volume_unit}"


def _have_same_lengths(one: ReservoirProblem, other: ReservoirProblem) -> bool:
    ours, theirs = one.calendar, other.calendar
    return ours.has_lengths == theirs.has_lengths and np.array_equal(lengths(ours), lengths(theirs))


def _uneven(sides: Mapping[str, _Side]) -> list[str]:
    system = next(iter(sides.values())).solution._system
    room = sum(np.max(system.storage_max[n]) for n in series.lakes(system))
    left = {name: final_storage(side.solution) for name, side in sides.items()}
    if max(left.values()) - min(left.values()) <= _UNEVEN * room:
        return []
    return [
        f"{min(left, key=left.__getitem__)} ends with less in storage, so it had more water to use"
    ]


def _digest(solution: Solution) -> str:
    return digest(np.r_[solution.schedule.to_numpy().ravel(), solution.objective].tobytes())
