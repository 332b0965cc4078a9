"""Keep every core or device busy with teams of runs, a short chunk at a time.

Teams never talk to each other, so a study can stop on one set of devices and go on with another.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxres import platforms
from jaxres.compiling import cache
from jaxres.compiling.calls import Programs, on_numpy
from jaxres.errors import InputError
from jaxres.model.problem import Problem
from jaxres.pytree import take
from jaxres.runner import devices, loop
from jaxres.runner.memory import host_memory
from jaxres.runner.plan import HISTORY_MARKS, Plan
from jaxres.runner.programs import runnable
from jaxres.runner.teams import Batch, Block, Team, deal

_CHUNK_SECONDS = 0.2
# Each call maps its buffers afresh, which in a large problem costs as much as a few generations.
_FEW_GENERATIONS, _LONGEST_CHUNK_SECONDS = 32, 2.0
_IN_FLIGHT = 16  # teams that share a lane by turns


class Runner:
    """Runs the plan's `run_numbers`, going on from `saved` blocks where there are any."""

    def __init__(
        self,
        plan: Plan,
        run_numbers: Any,
        hardware: devices.Hardware,
        saved: Iterable[Block] = (),
        memory: float | None = None,
    ) -> None:
        self.plan, self.hardware, self.halt = plan, hardware, threading.Event()
        each = plan.problem.dimension * max(plan.archive, 1) + HISTORY_MARKS
        kept = len(plan.algorithms) * len(run_numbers) * each
        if 32 * kept > host_memory():
            raise InputError(
                f"the results alone need about {32 * kept / 2**30:.3g} GB, over this machine's "
                f"limit of {host_memory() / 2**30:.3g} GB; use fewer runs, or shards"
            )
        platform = hardware.platform.shared_among(plan.simulators)
        with self._precision(), platforms.on_host():
            self._problem = plan.typed(plan.problem.unlabelled()).prepared(platform)
            # These are on each device once, however many runs there are.
            self.fixed_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(self._problem))
            self.fixed_bytes += platforms.ACCELERATOR_WORKSPACE_BYTES * (hardware.backend != "cpu")
            taken = self.fixed_bytes if platform.together else 0
            self._room = max(hardware.lane_memory(memory) - taken, 0)
            self.teams, self._done = deal(plan, run_numbers, hardware, self._room, saved)
        batches = (batch for team in self.teams for batch in team.batches)
        sizes = (batch.width * batch.family.algorithm.population for batch in batches)
        self._most_first_points = max(sizes, default=0)
        self._placed_problems: dict[Any, Any] = {}
        self._programs = Programs()

    def _precision(self) -> Any:
        """JAX's switch is per thread, so the user's own setting is untouched."""
        return jax.enable_x64(self.plan.precision == 64)

    @contextmanager
    def _on(self, device: Any) -> Iterator[None]:
        with self._precision(), jax.default_device(device):
            yield

    def _all_blocks(self) -> list[Block]:
        batches = (batch for team in self.teams for batch in team.batches)
        return self._done + [block for batch in batches for block in batch.blocks]

    @property
    def blocks(self) -> list[Block]:
        """Those that have begun."""
        return [block for block in self._all_blocks() if block.runs is not None]

    @property
    def finished(self) -> bool:
        return not any(team.active for team in self.teams)

    @property
    def evaluations(self) -> tuple[int, int]:
        """Done and planned, over all runs. A run that met its target has done all."""
        done = sum(len(b.rows) * b.family.evaluations(b.generation) for b in self.blocks)
        blocks = self._all_blocks()
        planned = sum(len(b.rows) * b.family.evaluations(b.family.generations) for b in blocks)
        return int(done), int(planned)

    def lowered(
        self, batches: Sequence[Batch], device: Any, platform: platforms.Platform
    ) -> jax.stages.Lowered:
        """The program that advances `batches`. It needs only a description of the device."""
        place = devices.placement(device)
        with self._precision():
            arguments = jax.tree.map(
                lambda one: jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=place),
                self._outline(batches),
            )
            jitted = self._jitted(_advancing(batches))
            lowered: jax.stages.Lowered = jitted.lower(platform, *arguments)
        return lowered

    def compile(self, watch: Callable[[], None]) -> None:
        """Compile every program that can be foreseen, side by side."""
        firsts = {_kind(team.batches, team.device): team for team in reversed(self.teams)}
        # Who will meet a target, and so leave early, cannot be foreseen.
        foreseen = slice(None if self.plan.target is None else 1)
        tasks: dict[Any, tuple[Callable[[], Any], Any]] = {}
        for team in firsts.values():
            for batches in team.line_ups()[foreseen]:
                task = partial(self._program, batches, team.device)
                tasks[_kind(batches, team.device)] = (task, team.device)
            tasks[team] = (partial(self._place, team), team.device)

        def perform(task: Callable[[], Any], device: Any) -> None:
            with self._on(device):
                if not self.halt.is_set():
                    task()

        self._together([partial(perform, *task) for task in tasks.values()], devices.cores(), watch)

    def run(self, watch: Callable[[], None]) -> None:
        """Search until finished or halted, calling `watch` ten times a second."""
        used = dict.fromkeys(team.device for team in self.teams)
        queues = {d: deque(team for team in self.teams if team.device is d) for d in used}
        turns: dict[Any, deque[Team]] = {device: deque() for device in queues}
        largest = max((team.bytes for team in self.teams), default=1)
        room = max(1, min(_IN_FLIGHT, self._room // largest))

        def work(device: Any) -> None:
            waiting, active = queues[device], turns[device]
            with self._on(device):
                while not self.halt.is_set():
                    try:
                        fresh = bool(waiting) and len(active) < room
                        team = (waiting if fresh else active).popleft()
                    except IndexError:
                        if fresh:  # another lane took the last one
                            continue
                        return
                    self._chunk(team)
                    if team.active:
                        active.append(team)

        lanes = [partial(work, device) for device in self.hardware.lanes if device in queues]
        self._together(lanes, len(self.hardware.lanes), watch)

    def _together(
        self, tasks: Sequence[Callable[[], None]], threads: int, watch: Callable[[], None]
    ) -> None:
        with ThreadPoolExecutor(threads) as pool:
            try:
                pending = {pool.submit(task) for task in tasks}
                while pending:
                    done, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    watch()
            except BaseException:
                self.halt.set()
                raise

    @property
    def _is_alone(self) -> bool:
        """A round is always compiled as if in company, or its sums would round by the shard."""
        has_rounds = any(family.round for family in self.plan.families)
        return len(self.teams) + len(self._done) == 1 and not has_rounds

    def _jitted(self, function: Callable[..., Any]) -> Any:
        codes = tuple(self.plan.codes.values())
        return loop.compiled(function, self.hardware.backend, self._is_alone, codes)

    def _outline(self, batches: Sequence[Batch]) -> tuple[Any, ...]:
        """The arguments of `loop.advance`, or their shapes."""
        return self._problem, [batch.outline() for batch in batches], np.int32(0)

    def _runnable(
        self, function: Callable[..., Any], arguments: Any, device: Any, lower: Any
    ) -> Any:
        platform = self.hardware.platform
        parts = (function, platform, self._is_alone, cache.types_of(arguments))
        return runnable(lower, platform, cache.entry(parts, device))

    def _program(self, batches: Sequence[Batch], device: Any) -> Any:
        def make() -> Any:
            lower = partial(self.lowered, batches, device)
            return self._runnable(_advancing(batches), self._outline(batches), device, lower)

        return self._programs.once(_kind(batches, device), make)

    def _call(self, function: Callable[..., Any], device: Any, *arguments: Any) -> Any:
        """One of the functions with which runs begin."""
        is_host, jitted = device.platform == "cpu", self._jitted(function)
        placed = arguments if is_host else jax.device_put(arguments, device)

        def make() -> Any:
            # Each is called once for a batch, and only the simulator is worth compiling.
            simulates = any(isinstance(argument, Problem) for argument in arguments)
            if is_host and not simulates:
                traced = jitted.trace(self.hardware.platform, *placed)
                if translated := on_numpy(traced, math.inf):
                    return translated
            return self._runnable(function, placed, device, lambda one: jitted.lower(one, *placed))

        return self._programs.once((function, device, cache.types_of(placed)), make)(*placed)

    def _first_costs(self, positions: list[Any], device: Any) -> list[Any]:
        """Batches that run apart are all made as long as the longest, to share one program."""
        score = partial(self._call, loop.score, device, self._problem_on(device))
        if self.hardware.platform.together:
            return list(score(positions))
        (points,) = map(np.asarray, positions)
        count = math.prod(points.shape[:2])
        (costs,) = score([np.resize(points, (self._most_first_points, points.shape[2]))])
        return [np.asarray(costs)[:count].reshape(points.shape[:2] + costs.shape[1:])]

    def _problem_on(self, device: Any) -> Any:
        if device not in self._placed_problems:
            self._placed_problems[device] = jax.device_put(self._problem, device)
        return self._placed_problems[device]

    def _place(self, team: Team) -> None:
        """Put the batches on their device. A short one repeats runs, to keep the compiled shape."""

        def hold(batch: Batch, runs: loop.Runs) -> None:
            batch.blocks = (batch.blocks[0]._replace(runs=runs), *batch.blocks[1:])

        device, starts = team.device, {}
        for batch in team.active:
            if batch.settings is not None:
                continue
            family, rows, _, runs = batch.blocks[0]
            padded = np.resize(np.arange(len(rows)), batch.width)
            batch.settings = jax.device_put(family.settings(rows[padded]), device)
            if runs is not None:
                hold(batch, jax.device_put(take(runs, padded), device))
            else:
                identity, given = family.identity(rows[padded]), self.plan.typed(self.plan.start)
                first = partial(self._call, loop.first_positions, device)
                starts[batch] = first(batch.settings, identity, given)
        if starts:
            costs = self._first_costs([position for _, position, _ in starts.values()], device)
            for (batch, start), cost in zip(starts.items(), costs, strict=True):
                problem = self._problem_on(device) if batch.family.round else None
                given = (problem, batch.settings, *start, cost, batch.family.budget)
                hold(batch, self._call(loop.begin, device, *given))

    def _advance(self, team: Team, generations: int) -> None:
        batches, entrants = team.active, []
        for batch in batches:
            family, _, generation, runs = batch.blocks[0]
            assert runs is not None
            entrants.append(loop.Entrant(batch.settings, runs, family.budget, np.int32(generation)))
        program = self._program(batches, team.device)
        in_rounds = batches[0].family.round
        count = in_rounds.generations if in_rounds else generations
        advanced = program(self._problem_on(team.device), entrants, np.int32(count))
        for batch, runs in zip(batches, advanced, strict=True):
            first, *later = batch.blocks
            first = first._replace(generation=first.generation + generations, runs=runs)
            batch.blocks = (first, *later)

    def _chunk(self, team: Team) -> None:
        self._place(team)
        if generations := min(team.chunk, *(batch.generations_to_stop for batch in team.active)):
            began = time.perf_counter()
            self._advance(team, generations)
            rate = generations / (time.perf_counter() - began)
            least = min(_FEW_GENERATIONS, rate * _LONGEST_CHUNK_SECONDS)
            most = 1 if team.batches[0].family.round else 8 * team.chunk
            team.chunk = int(np.clip(max(least, rate * _CHUNK_SECONDS), 1, most))
        team.settle()


def _advancing(batches: Sequence[Batch]) -> Callable[..., list[loop.Runs]]:
    return loop.advance_round if batches[0].family.round else loop.advance


def _kind(batches: Sequence[Batch], device: Any) -> tuple[Any, ...]:
    """What decides a program. A family's batches all have one width."""
    return device, *(batch.family for batch in batches)
