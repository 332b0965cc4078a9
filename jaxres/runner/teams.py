"""How a study's runs are dealt out.

A batch is runs of one family. A team is the batches that advance in one compiled program: a single
batch on a CPU, and one of every family on an accelerator. There, searches in stretches share one
program if their rounds are alike, and searches of the whole record another. Cards of one kind share
each of a team's batches equally.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxres._jax import platforms
from jaxres._jax.devices import Hardware, Lane
from jaxres.errors import InputError
from jaxres.pytree import take, to_host
from jaxres.runner import loop
from jaxres.runner.plan import Family, Plan


class Block(NamedTuple):
    """Runs of one family that stand at one generation. Once finished they keep no `search`."""

    family: Family
    rows: Any
    generation: int = 0
    runs: loop.Runs | None = None  # on a device it is padded to the batch's width
    seconds: Any = 0.0  # that each row had taken, in a block from a checkpoint

    @property
    def finished(self) -> bool:
        return self.runs is not None and self.runs.search is None

    def on_host(self) -> "Block":
        return self._replace(runs=take(to_host(self.runs), slice(len(self.rows))))


@dataclass(eq=False)
class Batch:
    """Its first block is the one that advances.

    Resuming on other devices can leave more, and each joins the first when that catches up.
    """

    family: Family
    width: int  # runs, on all of its lane's devices
    blocks: tuple[Block, ...]  # replaced whole, so that another thread sees consistent ones
    settings: Any = None  # on the device, once the first block is

    @property
    def finished(self) -> bool:
        return self.blocks[0].finished

    @property
    def generations_left(self) -> int:
        return self.family.generations - self.blocks[0].generation

    @property
    def generations_to_stop(self) -> int:
        """Until another block joins, or the budget is spent."""
        first, *later = self.blocks
        return later[0].generation - first.generation if later else self.generations_left

    @property
    def met_target(self) -> bool:
        first, *later = self.blocks
        if later or first.runs is None or self.family.plan.target is None:
            return False
        return bool((np.asarray(first.runs.tally.fitness) <= self.family.budget.target).all())

    @property
    def padded(self) -> Any:
        """Places in the first block. A short one repeats runs, to keep the compiled shape."""
        return np.resize(np.arange(len(self.blocks[0].rows)), self.width)

    @property
    def identity(self) -> Any:
        return self.family.identity(self.blocks[0].rows[self.padded])

    @property
    def entrant(self) -> loop.Entrant:
        first = self.blocks[0]
        assert first.runs is not None
        return loop.Entrant(
            self.settings, first.runs, self.family.budget, np.int32(first.generation)
        )

    def hold(self, runs: loop.Runs, generations: int = 0) -> None:
        """The first block's state, so many generations on."""
        first, *later = self.blocks
        self.blocks = (first._replace(generation=first.generation + generations, runs=runs), *later)

    def join_next(self) -> None:
        first, second = self.blocks[0].on_host(), self.blocks[1]
        runs = jax.tree.map(lambda *parts: np.concatenate(parts), first.runs, second.runs)
        joined = first._replace(rows=np.concatenate([first.rows, second.rows]), runs=runs)
        self.blocks, self.settings = (joined, *self.blocks[2:]), None

    def finish(self) -> None:
        (block,) = self.blocks
        assert block.runs is not None
        runs = block.runs._replace(search=None)
        done = block._replace(generation=self.family.generations, runs=runs).on_host()
        self.blocks, self.settings = (done,), None

    def outline(self) -> loop.Entrant:
        """The shapes with which the batch enters the loop."""
        family = self.family
        settings = family.settings(np.resize(self.blocks[0].rows, 1))
        settings, runs = jax.tree.map(
            lambda one: jax.ShapeDtypeStruct((self.width, *one.shape[1:]), one.dtype),
            (settings, family.template),
        )
        return loop.Entrant(settings, runs, family.budget, np.int32(0))


@dataclass(eq=False)
class Team:
    batches: list[Batch]
    lane: Lane
    chunk: int = 1  # generations in the next call

    @property
    def active(self) -> list[Batch]:
        return [batch for batch in self.batches if not batch.finished]

    @property
    def bytes(self) -> int:
        """On each device."""
        whole = sum(batch.width * batch.family.run_bytes for batch in self.batches)
        return whole // len(self.lane.devices)

    def line_ups(self) -> list[list[Batch]]:
        """The batches of each program in turn, as budgets run out."""
        ends = sorted({batch.generations_left for batch in self.active} - {0})
        return [[batch for batch in self.active if batch.generations_left >= end] for end in ends]

    def settle(self) -> None:
        """Join the blocks that have met, and let go of the batches that are done."""
        for batch in self.active:
            while len(batch.blocks) > 1 and not batch.generations_to_stop:
                batch.join_next()
            if not batch.generations_left:
                batch.finish()
        # Leaving costs the others a compilation, so those that met the target leave together.
        met = [batch for batch in self.active if batch.met_target]
        if 2 * len(met) >= len(self.active):
            for batch in met:
                batch.finish()


def by_progress(saved: Iterable[Block]) -> list[Block]:
    """Several checkpoints may hold a run. The one that counts comes last."""
    return sorted(saved, key=lambda block: (block.finished, block.generation))


def deal(
    plan: Plan, run_numbers: Any, hardware: Hardware, memory: int, saved: Iterable[Block] = ()
) -> tuple[list[Team], list[Block]]:
    """Teams that each fit in `memory` bytes of a device, and the saved blocks that are finished."""
    furthest = {}
    for block in by_progress(saved):
        furthest.update({int(row): (block, k) for k, row in enumerate(block.rows)})
    rows = {family: family.rows(run_numbers) for family in plan.families}
    lanes = hardware.lanes
    teams: list[Team] = []
    done: list[Block] = []
    wanted = [family for family in plan.families if len(rows[family])]
    for company in _companies(wanted, hardware.platform.together, memory):
        counts = {family: len(rows[family]) for family in company}
        if hardware.platform.together:
            widths = _shared_widths(counts, len(hardware.devices), memory)
        else:
            widths = {one: _cpu_width(one, counts[one], len(lanes), memory) for one in company}
        while any(len(rows[family]) for family in company):
            lane, batches = lanes[len(teams) % len(lanes)], []
            for family in company:
                width = widths[family] * len(lane.devices)
                taken, rows[family] = np.split(rows[family], [width])
                blocks = _restored(family, taken, furthest)
                done += [block for block in blocks if block.finished]
                if going := tuple(block for block in blocks if not block.finished):
                    batches.append(Batch(family, width, going))
            if batches:
                teams.append(Team(batches, lane))
    return teams, done


def _companies(families: Sequence[Family], together: bool, memory: int) -> list[list[Family]]:
    """The families that share a program: as many as may, while a run of each fits."""
    most = platforms.MOST_TOGETHER if together else 1
    companies: list[list[Family]] = [[]]
    for family in sorted(families, key=lambda family: family.round or ()):
        if family.run_bytes > memory:
            raise InputError(
                f"one run of {family.algorithm.name} needs about "
                f"{family.run_bytes / 2**30:.3g} GB, over the limit of {memory / 2**30:.3g} GB; "
                "use a smaller population, or solve"
            )
        taken = sum(one.run_bytes for one in companies[-1])
        is_out_of_step = any(one.round != family.round for one in companies[-1])
        if len(companies[-1]) == most or taken + family.run_bytes > memory or is_out_of_step:
            companies.append([])
        companies[-1].append(family)
    return [company for company in companies if company]


def _shared_widths(counts: dict[Family, int], cards: int, memory: int) -> dict[Family, int]:
    """A card's runs of each family: the fewest equal teams that fit, and fill every card."""

    def widths(rounds: int) -> dict[Family, int]:
        return {family: -(-count // (rounds * cards)) for family, count in counts.items()}

    def fits(rounds: int) -> bool:
        return sum(width * family.run_bytes for family, width in widths(rounds).items()) <= memory

    return widths(1 + bisect_left(range(1, max(counts.values()) + 1), True, key=fits))


def _cpu_width(family: Family, count: int, lanes: int, memory: int) -> int:
    """Runs in a batch: the fewest equal batches that fit memory and cache, and fill the lanes."""
    if family.round:  # its stretches are batch enough
        return 1
    batch, plan = family.algorithm.batch, family.plan
    fewest, most_candidates = platforms.CPU_CANDIDATES
    candidates = np.clip(platforms.CPU_NUMBERS // plan.problem.dimension, fewest, most_candidates)
    most = min(memory // family.run_bytes, max(1, int(candidates) // batch))
    if count * batch < fewest * lanes:  # other families can fill the lanes
        lanes = min(lanes, -(-2 * lanes // len(plan.families)))
    rounds = -(-count // (most * lanes))
    # XLA multiplies a batch of one matrix in another way, and so rounds differently.
    fewest_runs = min(most, 2) if family.algorithm.pairwise else 1
    return max(-(-count // (rounds * lanes)), fewest_runs)


def _restored(family: Family, rows: Any, saved: dict[int, tuple[Block, int]]) -> list[Block]:
    """A batch's rows, grouped by how far they had come. On the same devices that is one group."""
    unstarted = (-1, False)
    groups: dict[tuple[int, bool], list[int]] = {}
    for row in rows.tolist():
        stage = (saved[row][0].generation, saved[row][0].finished) if row in saved else unstarted
        groups.setdefault(stage, []).append(row)
    blocks = []
    for stage, members in sorted(groups.items()):
        block = Block(family, np.array(members))
        if stage != unstarted:
            states = [take(saved[row][0].runs, saved[row][1]) for row in members]
            runs = jax.tree.map(lambda *leaves: np.stack(leaves), *states)
            block = block._replace(generation=stage[0], runs=runs)
        blocks.append(block)
    return blocks
