"""What a study consists of."""

import zlib
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxres._jax import platforms, versions
from jaxres._jax.tracing import Code
from jaxres.arrays import Floats, Indices
from jaxres.errors import InputError, check_count
from jaxres.model.problem import Problem
from jaxres.runner import loop, starts
from jaxres.search import foreign, protocol
from jaxres.search.algorithm import Algorithm
from jaxres.search.stretched import Stretched

HISTORY_MARKS = 128
MAX_RUNS = 1_000_000
_COPIES = 4  # of its population in an optimiser's state


def history_marks(last: int) -> Indices:
    """They crowd toward the start, where the best changes fastest."""
    return np.ceil(np.linspace(0, 1, HISTORY_MARKS) ** 2 * last).astype(np.int64)


class Round(NamedTuple):
    length: int  # of a stretch
    generations: int


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's numbers. Row `entry × runs + run` is one run."""

    problem: Problem
    algorithms: dict[str, Algorithm]
    runs: int
    evaluations: int
    seed: int
    precision: int
    target: float | None
    start: Floats  # [point, dimension], often empty
    archive: int = 0  # the slots of each run's archive, for a problem with several goals
    held: tuple[int, ...] = ()  # by entry: its first runs that exist already, and are left out

    def __post_init__(self) -> None:
        check_count("runs", self.runs)
        check_count("runs × settings", self.runs * len(self.algorithms), most=MAX_RUNS)
        check_count("seed", self.seed, 0, 2**64 - 1)
        if self.precision not in (32, 64):
            raise InputError(f"precision must be 32 or 64, not {self.precision!r}")
        if self.target is not None and not np.isfinite(self.target):
            raise InputError(f"target must be a finite number, not {self.target}")
        check_count("evaluations", self.evaluations)
        for label, algorithm in self.algorithms.items():
            if algorithm.finds_fronts and not self.archive:
                raise InputError(f"{label} finds a front of several objectives; use pareto")
            most = (2**31 - 1) * algorithm.batch
            check_count(
                f"evaluations, for {label}'s population,",
                self.evaluations,
                algorithm.population,
                most,
            )
        for algorithm in (family.algorithm for family in self.families):
            if foreign.is_foreign(algorithm):
                protocol.check(foreign.unwrapped(algorithm), self.problem, self.precision)

    @property
    def dtype(self) -> Any:
        return np.dtype(f"float{self.precision}")

    @cached_property
    def families(self) -> list["Family"]:
        """Entries that differ only in numeric settings share a compilation."""
        groups: dict[Any, list[int]] = {}
        for entry, algorithm in enumerate(self.algorithms.values()):
            leaves, structure = jax.tree.flatten(algorithm)
            groups.setdefault((structure, tuple(map(np.shape, leaves))), []).append(entry)
        return [Family(self, entries) for entries in groups.values()]

    @cached_property
    def codes(self) -> dict[str, Code]:
        """Of the users' own optimisers, by label."""
        labels, found = list(self.algorithms), dict[str, Code]()
        for family in self.families:
            if foreign.is_foreign(family.algorithm):
                code = foreign.present_code(family.algorithm, self.problem)
                found |= {labels[entry]: code for entry in family.entries}
        return found

    @property
    def simulators(self) -> int:
        """About how many copies of the problem's code a program of all the families holds."""
        algorithms = [family.algorithm for family in self.families]
        own = [4 if one.uses_gradients else 1 for one in algorithms if one.steps_alone]
        return sum(own) + (len(own) < len(algorithms))

    @cached_property
    def entries(self) -> list[Algorithm]:
        return list(self.algorithms.values())

    def first_run(self, entry: int) -> int:
        return self.held[entry] if self.held else 0

    def typed(self, tree: Any) -> Any:
        """Host arrays in the search's precision."""
        leaves = jax.tree.map(np.asarray, tree)
        return jax.tree.map(lambda x: x.astype(self.dtype) if x.dtype.kind == "f" else x, leaves)


@dataclass(frozen=True, eq=False)
class Family:
    plan: Plan
    entries: list[int]

    @property
    def algorithm(self) -> Algorithm:
        return self.plan.entries[self.entries[0]]

    @property
    def round(self) -> Round | None:
        """For a search in stretches, whose every step is a round."""
        one = self.algorithm
        return Round(int(one.length), int(one.generations)) if isinstance(one, Stretched) else None

    @property
    def step_cost(self) -> int:
        return self.algorithm.step_cost

    @property
    def generations(self) -> int:
        return (self.plan.evaluations - self.algorithm.population) // self.step_cost

    def evaluations(self, generations: Any) -> Any:
        return self.algorithm.population + np.asarray(generations, np.int64) * self.step_cost

    @cached_property
    def budget(self) -> loop.Budget:
        marks = history_marks(self.generations).astype(np.int32)
        target = -np.inf if self.plan.target is None else self.plan.problem.sign * self.plan.target
        slots = np.zeros(self.plan.archive, bool) if self.plan.archive else None
        return loop.Budget(np.int32(self.generations), marks, self.plan.dtype.type(target), slots)

    def rows(self, run_numbers: Any) -> Any:
        entries = np.array(self.entries)[:, None]
        firsts = np.array([self.plan.first_run(entry) for entry in self.entries])[:, None]
        return (entries * self.plan.runs + run_numbers)[run_numbers >= firsts]

    def settings(self, rows: Any) -> Algorithm:
        """The algorithm with a value of each setting for each row."""
        chosen = [self.plan.entries[row // self.plan.runs] for row in rows]
        stacked: Algorithm = self.plan.typed(jax.tree.map(lambda *x: np.array(x), *chosen))
        return stacked

    def identity(self, rows: Any) -> Any:
        """What a run's random stream depends on: the seed, the algorithm and its number."""
        seed, name = divmod(int(self.plan.seed), 2**32), zlib.crc32(self.algorithm.name.encode())
        return np.array([[*seed, name, row % self.plan.runs] for row in rows], np.uint32)

    @cached_property
    def template(self) -> loop.Runs:
        """The shapes of one run's state, behind a first axis of length 1."""
        shape = (1, self.algorithm.population, self.plan.problem.dimension)
        problem = self.plan.typed(self.plan.problem.unlabelled()) if self.round else None
        drawn = starts.Drawn(
            self.settings([self.entries[0] * self.plan.runs]),
            jax.ShapeDtypeStruct((1, 2), np.uint32),
            jax.ShapeDtypeStruct(shape, self.plan.dtype),
            np.zeros(1, np.int32) if foreign.is_foreign(self.algorithm) else None,
            jax.ShapeDtypeStruct(shape[:2] + self.plan.problem.cost_shape, self.plan.dtype),
        )
        # A checkpoint may be the first to ask, before the runner has set the precision.
        with versions.x64(self.plan.precision == 64):
            begin = partial(starts.begin, platforms.CPU)
            runs: loop.Runs = jax.eval_shape(begin, (problem, self.budget), drawn)
        return runs

    @cached_property
    def run_bytes(self) -> int:
        """A generous estimate: copies of the state, the evaluation's arrays, and pairs."""
        state = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self.template))
        members = max(self.algorithm.population, self.algorithm.batch)
        problem = self.plan.problem
        each = problem.gradient_size if self.algorithm.uses_gradients else problem.working_size
        working = members * each
        pairs = members * (members if self.algorithm.pairwise else min(members, 512))
        if self.round:  # each stretch has a search, and weighs every other's gain in each lake
            layout = problem.layout(self.round.length)
            of_searches = layout.count * (pairs + _COPIES * members * layout.dimension)
            pairs = of_searches + layout.count**2 * (members + layout.dimension // layout.length)
        pairs += (self.plan.archive + members) ** 2 if self.plan.archive else 0
        return int(8 * state + (working + 3 * pairs) * self.plan.dtype.itemsize)
