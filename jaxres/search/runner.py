"""Keep every core or device busy with batches of runs, a short chunk at a time.

Batches never talk to each other, so a study can stop on one set of devices and go on with another.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxres.errors import InputError
from jaxres.pytree import take, to_host
from jaxres.search import devices, loop
from jaxres.search.plan import HISTORY_MARKS, Family, Plan

_CHUNK_SECONDS = 0.2
# Each call maps its buffers afresh, which in a large problem costs as much as a few generations.
_FEW_GENERATIONS, _LONGEST_CHUNK_SECONDS = 32, 2.0
_IN_FLIGHT = 16  # batches that share a lane by turns


class Block(NamedTuple):
    """Runs of one family that stand at one generation. Once finished they keep no `search`."""

    family: Family
    rows: Any
    generation: int = 0
    runs: loop.Runs | None = None  # on a device it is padded to the batch's width

    @property
    def finished(self) -> bool:
        return self.runs is not None and self.runs.search is None

    def on_host(self) -> "Block":
        return self._replace(runs=take(to_host(self.runs), slice(len(self.rows))))


@dataclass
class _Batch:
    block: Block  # replaced whole, so that another thread always sees a consistent one
    width: int
    device: Any = None
    settings: Any = None
    chunk: int = 1


class Runner:
    """Runs the plan's `run_numbers`, going on from `saved` blocks where there are any."""

    def __init__(
        self, plan: Plan, run_numbers: Any, saved: Iterable[Block] = (), memory: float | None = None
    ) -> None:
        self.plan, self.lanes = plan, devices.lanes()
        self.memory = devices.lane_memory(memory)
        self.halt = threading.Event()
        kept = len(plan.algorithms) * len(run_numbers) * (plan.problem.dimension + HISTORY_MARKS)
        if 32 * kept > devices.host_memory():
            raise InputError(
                f"the results alone need about {32 * kept / 2**30:.3g} GB, over this machine's "
                f"limit of {devices.host_memory() / 2**30:.3g} GB; use fewer runs, or shards"
            )
        furthest = {}
        for block in sorted(saved, key=lambda block: (block.finished, block.generation)):
            furthest.update({int(row): (block, k) for k, row in enumerate(block.rows)})
        self.batches = []
        with self._precision():
            for family in plan.families:
                rows = family.rows(run_numbers)
                width = family.width(len(rows), self.lanes, self.memory)
                for first in range(0, len(rows), width):
                    blocks = _restored(family, rows[first : first + width], furthest)
                    self.batches += [_Batch(block, width) for block in blocks]
        self._open = [batch for batch in self.batches if not batch.block.finished]
        for k, batch in enumerate(self._open):
            batch.device = self.lanes[k % len(self.lanes)]
        problem = plan.typed(plan.problem.unlabelled())
        with self._precision():
            self._problems = {device: jax.device_put(problem, device) for device in self._used()}

    def _precision(self) -> Any:
        """JAX's switch is per thread, so the user's own setting is untouched."""
        return jax.enable_x64(self.plan.precision == 64)

    def _used(self) -> list[Any]:
        return list(dict.fromkeys(batch.device for batch in self._open))

    @property
    def blocks(self) -> list[Block]:
        return [batch.block for batch in self.batches if batch.block.runs is not None]

    @property
    def finished(self) -> bool:
        return all(batch.block.finished for batch in self.batches)

    @property
    def evaluations(self) -> tuple[int, int]:
        """Done and planned, over all runs. A run that met its target has done all."""
        done = sum(len(b.rows) * b.family.evaluations(b.generation) for b in self.blocks)
        blocks = (batch.block for batch in self.batches)
        planned = sum(len(b.rows) * b.family.evaluations(b.family.generations) for b in blocks)
        return int(done), int(planned)

    def compile(self, watch: Callable[[], None]) -> None:
        """Compile every family for every device, side by side."""
        firsts = {(b.block.family, b.device): b for b in reversed(self._open)}

        def warm(batch: _Batch) -> None:
            """No generations of a blank state, so that the loop need not wait for a real one."""
            family, rows = batch.block.family, np.resize(batch.block.rows, batch.width)
            blank = jax.tree.map(
                lambda x: np.zeros((batch.width, *x.shape[1:]), x.dtype), family.template
            )
            self._advance(
                _Batch(
                    Block(family, rows, 0, blank), batch.width, batch.device, family.settings(rows)
                ),
                0,
            )

        def perform(task: tuple[Callable[[_Batch], None], _Batch]) -> None:
            with self._precision():
                if not self.halt.is_set():
                    task[0](task[1])

        tasks = [(step, batch) for batch in firsts.values() for step in (warm, self._place)]
        self._together(perform, tasks, devices.cores(), watch)

    def run(self, watch: Callable[[], None]) -> None:
        """Search until finished or halted, calling `watch` ten times a second."""
        queues = {d: deque(b for b in self._open if b.device is d) for d in self._used()}
        turns: dict[Any, deque[_Batch]] = {device: deque() for device in queues}
        largest = max((b.width * b.block.family.run_bytes for b in self._open), default=1)
        room = max(1, min(_IN_FLIGHT, self.memory // largest))

        def work(device: Any) -> None:
            waiting, active = queues[device], turns[device]
            with self._precision():
                while not self.halt.is_set():
                    try:
                        fresh = bool(waiting) and len(active) < room
                        batch = (waiting if fresh else active).popleft()
                    except IndexError:
                        if fresh:  # another lane took the last one
                            continue
                        return
                    if batch.settings is None:
                        self._place(batch)
                    self._chunk(batch)
                    if not batch.block.finished:
                        active.append(batch)

        lanes = [device for device in self.lanes if device in queues]
        self._together(work, lanes, len(self.lanes), watch)

    def _together(
        self, task: Callable[[Any], None], items: list[Any], threads: int, watch: Callable[[], None]
    ) -> None:
        with ThreadPoolExecutor(threads) as pool:
            try:
                pending = {pool.submit(task, item) for item in items}
                while pending:
                    done, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    watch()
            except BaseException:
                self.halt.set()
                raise

    def _call(self, function: Callable[..., Any], batch: _Batch, *arguments: Any) -> Any:
        program = loop.compiled(function, batch.device.platform, len(self.batches) == 1)
        return program(*jax.device_put(arguments, batch.device))

    def _place(self, batch: _Batch) -> None:
        """Put a batch on its device. A short one repeats runs, to keep the compiled shape."""
        family, rows, _, runs = batch.block
        padded = np.resize(np.arange(len(rows)), batch.width)
        batch.settings = jax.device_put(family.settings(rows[padded]), batch.device)
        if runs is not None:
            runs = jax.device_put(take(runs, padded), batch.device)
        else:
            given = (family.identity(rows[padded]), self.plan.typed(self.plan.start))
            key, position = self._call(loop.first_positions, batch, batch.settings, *given)
            cost = self._call(loop.score, batch, self._problems[batch.device], position)
            runs = self._call(loop.begin, batch, batch.settings, key, position, cost, family.budget)
        batch.block = batch.block._replace(runs=runs)

    def _advance(self, batch: _Batch, generations: int) -> Block:
        family, _, first, runs = batch.block
        stop = min(first + generations, family.generations)
        arguments = (batch.settings, self._problems[batch.device], runs, family.budget)
        runs = self._call(loop.advance, batch, *arguments, np.int32(first), np.int32(stop))
        return batch.block._replace(generation=stop, runs=jax.block_until_ready(runs))

    def _chunk(self, batch: _Batch) -> None:
        began = time.perf_counter()
        block = self._advance(batch, batch.chunk)
        rate = batch.chunk / (time.perf_counter() - began)
        least = min(_FEW_GENERATIONS, rate * _LONGEST_CHUNK_SECONDS)
        batch.chunk = int(np.clip(max(least, rate * _CHUNK_SECONDS), 1, 8 * batch.chunk))
        assert block.runs is not None
        budget = block.family.budget
        met = (
            self.plan.target is not None
            and (np.asarray(block.runs.tally.fitness) <= budget.target).all()
        )
        if met or block.generation == budget.generations:
            runs = block.runs._replace(search=None)
            block = Block(block.family, block.rows, int(budget.generations), runs).on_host()
            batch.settings = None
        batch.block = block


def _restored(family: Family, rows: Any, saved: dict[int, tuple[Block, int]]) -> list[Block]:
    """A batch's rows, grouped by how far they had come. On the same devices that is one group."""
    groups: dict[Any, list[int]] = {}
    for row in rows.tolist():
        stage = (saved[row][0].generation, saved[row][0].finished) if row in saved else None
        groups.setdefault(stage, []).append(row)
    blocks = []
    for stage, members in groups.items():
        block = Block(family, np.array(members))
        if stage is not None:
            states = [take(saved[row][0].runs, saved[row][1]) for row in members]
            block = block._replace(
                generation=stage[0], runs=jax.tree.map(lambda *x: np.stack(x), *states)
            )
        blocks.append(block)
    return blocks
