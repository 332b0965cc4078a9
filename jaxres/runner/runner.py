"""Keep every core or device busy with teams of runs, a short chunk at a time.

Teams never talk to each other, so a study can stop on one set of devices and go on with another.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxres._jax import devices, mappings, platforms, versions
from jaxres.errors import InputError
from jaxres.machine import cores, host_memory
from jaxres.pytree import take
from jaxres.runner.executables import Executables
from jaxres.runner.plan import HISTORY_MARKS, Plan
from jaxres.runner.teams import Block, Team, by_progress, deal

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
        self.seconds = np.zeros(len(plan.algorithms) * plan.runs)  # of a lane's time, by row
        saved = list(saved)
        for block in by_progress(saved):
            self.seconds[block.rows] = block.seconds
        each = plan.problem.dimension * max(plan.archive, 1) + HISTORY_MARKS
        kept = len(plan.algorithms) * len(run_numbers) * each
        if 32 * kept > host_memory():
            raise InputError(
                f"the results alone need about {32 * kept / 2**30:.3g} GB, over this machine's "
                f"limit of {host_memory() / 2**30:.3g} GB; use fewer runs, or shards"
            )
        mappings.make_room()
        platform = hardware.platform.shared_among(plan.simulators)
        with versions.x64(plan.precision == 64), platforms.on_cpu():
            problem = plan.typed(plan.problem.unlabelled()).prepared(platform)
            # These are on each device once, however many runs there are.
            self.fixed_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(problem))
            self.fixed_bytes += platforms.ACCELERATOR_WORKSPACE_BYTES * platform.together
            taken = self.fixed_bytes if platform.together else 0
            self._room = max(hardware.memory_each(memory) - taken, 0)
            self.teams, self._done = deal(plan, run_numbers, hardware, self._room, saved)
        batches = (batch for team in self.teams for batch in team.batches)
        members = max((one.width * one.family.algorithm.population for one in batches), default=0)
        # A round is always compiled as if in company, or its sums would round by the shard.
        has_rounds = any(family.round for family in plan.families)
        is_alone = len(self.teams) + len(self._done) == 1 and not has_rounds
        self.executables = Executables(plan, hardware, problem, is_alone, members)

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

    @property
    def shares_programs(self) -> bool:
        """Whether one program may hold the runs of several entries."""
        programs = 1 if self.hardware.platform.together else len(self.plan.families)
        return len(self.plan.algorithms) > programs

    def compile(self, watch: Callable[[], None]) -> None:
        """Compile every program that can be foreseen, side by side."""
        firsts: dict[Any, Team] = {}
        for team in self.teams:
            firsts.setdefault((team.lane, *(batch.family for batch in team.batches)), team)
        # Who will meet a target, and so leave early, cannot be foreseen.
        foreseen = slice(None if self.plan.target is None else 1)
        tasks: list[Callable[[], Any]] = []
        for team in firsts.values():
            line_ups = team.line_ups()[foreseen]
            tasks += [partial(self.executables.advancer, one, team.lane) for one in line_ups]
            tasks.append(partial(self._place, team))

        def unless_halted(task: Callable[[], Any]) -> None:
            if not self.halt.is_set():
                task()

        self._together([partial(unless_halted, task) for task in tasks], cores(), watch)

    def run(self, watch: Callable[[], None]) -> None:
        """Search until finished or halted, calling `watch` ten times a second."""
        used = dict.fromkeys(team.lane for team in self.teams)
        queues = {lane: deque(team for team in self.teams if team.lane == lane) for lane in used}
        turns: dict[devices.Lane, deque[Team]] = {lane: deque() for lane in queues}
        largest = max((team.bytes for team in self.teams), default=1)
        room = max(1, min(_IN_FLIGHT, self._room // largest))

        def work(lane: devices.Lane) -> None:
            waiting, active = queues[lane], turns[lane]
            while not self.halt.is_set():
                try:
                    fresh = bool(waiting) and len(active) < room
                    team = (waiting if fresh else active).popleft()
                except IndexError:
                    if fresh:  # another core took the last one
                        continue
                    return
                self._chunk(team)
                if team.active:
                    active.append(team)

        workers = [partial(work, lane) for lane in self.hardware.lanes if lane in queues]
        self._together(workers, len(self.hardware.lanes), watch)

    def _together(
        self, tasks: Sequence[Callable[[], None]], threads: int, watch: Callable[[], None]
    ) -> None:
        with devices.memory_explained(), ThreadPoolExecutor(threads) as pool:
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

    def _place(self, team: Team) -> None:
        """Put the batches on their devices, and start those that have not begun."""
        put, newcomers = partial(self.executables.put, team.lane), []
        for batch in team.active:
            if batch.settings is None:
                family, rows, _, runs, _ = batch.blocks[0]
                batch.settings = put(family.settings(rows[batch.padded]))
                if runs is None:
                    newcomers.append(batch)
                else:
                    batch.hold(put(take(runs, batch.padded)))
        if newcomers:
            for batch, runs in zip(
                newcomers, self.executables.started(newcomers, team.lane), strict=True
            ):
                batch.hold(runs)

    def _advance(self, team: Team, generations: int) -> None:
        advanced = self.executables.advanced(team.active, team.lane, generations)
        for batch, runs in zip(team.active, advanced, strict=True):
            batch.hold(runs, generations)

    def _charge(self, team: Team, seconds: float) -> None:
        """The runs that have just advanced divide the time by their evaluations."""
        blocks = [batch.blocks[0] for batch in team.active]
        evaluations = sum(len(block.rows) * block.family.step_cost for block in blocks)
        for block in blocks:
            self.seconds[block.rows] += seconds * block.family.step_cost / evaluations

    def _chunk(self, team: Team) -> None:
        self._place(team)
        if generations := min(team.chunk, *(batch.generations_to_stop for batch in team.active)):
            self.executables.advancer(team.active, team.lane)  # so that no compiling is timed
            began = time.perf_counter()
            self._advance(team, generations)
            seconds = time.perf_counter() - began
            self._charge(team, seconds)
            rate = generations / seconds
            least = min(_FEW_GENERATIONS, rate * _LONGEST_CHUNK_SECONDS)
            most = 1 if team.batches[0].family.round else 8 * team.chunk
            team.chunk = int(np.clip(max(least, rate * _CHUNK_SECONDS), 1, most))
        team.settle()
