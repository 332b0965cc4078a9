"""Follow rules through many traces and changed rivers, in chunks that fit the devices."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import cache, partial
from itertools import cycle
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxres import quantities
from jaxres._jax import devices, kernels, options, platforms, versions
from jaxres._jax.devices import Lane
from jaxres._jax.platforms import Platform
from jaxres.arrays import Floats
from jaxres.futures.cases import Case, Measure
from jaxres.futures.planning import Plans
from jaxres.machine import host_memory
from jaxres.model.network.basin import Basin
from jaxres.model.stepping.trimming import summarised_on_host, trimmed_basin
from jaxres.pytree import take, to_host
from jaxres.rules import operation
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline
from jaxres.rules.trials import Trials
from jaxres.runner.progress import ProgressBar

_CPU_WIDTH = 128  # simulations at once: fewer leave vectors empty, and more fall out of cache
_BRIEF = 2_000_000  # places × periods × simulations, which take longer to compile well than to run
_WORKING, _KEPT = 64, 20  # numbers for each place in a simulation, and in each period that is kept


class Piece(NamedTuple):
    """Some of one case's traces, with all that the compiled code needs."""

    basin: Basin
    outline: Outline
    rule: Rule
    measure: Measure
    traces: Floats  # [period, node, trace]


class Chunk(NamedTuple):
    pieces: int
    traces: int  # in each piece


def measured(platform: Platform, _: None, pieces: Piece) -> Any:
    """The one program. Each array that it gives is [piece, ..., trace]."""

    def of(piece: Piece) -> Any:
        measure, trials = (
            piece.measure,
            Trials(platform, piece.basin, piece.outline, piece.traces, 0),
        )
        whole = measure.whole if measure.keeps_flows else None
        outcome = trials.followed(piece.rule, measure.charge, measure.form(piece.basin), whole)
        return measure.joined(outcome.charged, outcome.whole)

    def of_all(pieces: Piece) -> Any:
        return take(of(take(pieces, 0)), None) if len(pieces.traces) == 1 else jax.vmap(of)(pieces)

    if not platform.arranges_kernels:
        return of_all(pieces)
    unravels = []

    def in_one_array(pieces: Piece) -> Array:
        flat, unravel = ravel_pytree(of_all(pieces))
        unravels.append(unravel)
        return flat

    # On a CPU, the whole loop as one kernel is four times as fast.
    with kernels.arranged(True):
        flat = kernels.as_one(in_one_array, pieces)
    return unravels[-1](flat)


@cache
def _program(lane: Lane, platform: Platform, is_brief: bool) -> Callable[..., Any]:
    backend = lane.devices[0].platform
    chosen = options.for_speed(backend, alone=False)
    if backend == "cpu" and is_brief:
        chosen, platform = options.for_quick_compiling(), replace(platform, arranges_kernels=False)
    elif backend == "cpu" and platform.together:
        chosen = options.for_standing_in(alone=True)

    def futures(pieces: Piece) -> Any:
        return lane.spread(partial(measured, platform), None, pieces)

    return jax.jit(futures, compiler_options=chosen)


class Batch:
    """Follows so many `cases` in all, each with traces of one shape, and shows its progress.

    Cases that differ only in their numbers share a program. Where `sizes_vary`, each lake's tables
    are kept whole, or each size would need its own.
    """

    def __init__(
        self,
        cases: int,
        device: str | None = None,
        memory: float | str | None = None,
        progress: bool = True,
        sizes_vary: bool = False,
    ) -> None:
        self._hardware, self._cases, self._sizes_vary = devices.choose(device), cases, sizes_vary
        self._bytes = self._hardware.memory_each(
            None if memory is None else quantities.gigabytes("memory", memory)
        )
        self._lanes, self._done, self._progress = self._hardware.lanes, 0, progress

    def __enter__(self) -> Self:
        self._bar = ProgressBar(self._progress, "compiling", "simulations")
        self._plans, self._pool = Plans(self._cases, self._bar), devices.Threads(len(self._lanes))
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._bar.close()

    @property
    def notes(self) -> list[str]:
        return self._plans.notes

    @property
    def devices(self) -> str:
        return self._hardware.describe()

    def follow(self, cases: Iterable[Case], count: int) -> list[Any]:
        """What each case's measure gives, as arrays [..., trace]. Each is made when it is due."""
        found: dict[int, dict[int, Any]] = defaultdict(dict)
        running: deque[tuple[list[_Owner], Future[Any], int]] = deque()

        def collect() -> None:
            owners, task, traces = running.popleft()
            with devices.memory_explained():
                results = task.result()
            for k, (case, first, stop) in enumerate(owners):
                found[case][first] = take(results, np.s_[k, ..., : stop - first])
                self._done += stop - first
            if not self._plans.has_begun:
                self._bar.update(self._done, max(self._done, self._cases * traces))

        for (owners, stack, case), lane in zip(self.stacks(cases, count), cycle(self._lanes)):
            task = self._pool.submit(self._run, lane, stack, self._is_brief(case))
            running.append((owners, task, case.count))
            if len(running) > 2 * len(self._lanes):
                collect()
        while running:
            collect()
        in_order = ([found[k][first] for first in sorted(found[k])] for k in range(count))
        return [jax.tree.map(lambda *parts: np.concatenate(parts, -1), *own) for own in in_order]

    def _run(self, lane: Lane, stack: Piece, is_brief: bool) -> Any:
        platform = self._hardware.platform
        with versions.x64(), platforms.on(lane.devices[0], platform):
            placed = stack if len(lane.devices) == 1 else lane.put(stack, by_run=True)
            return to_host(_program(lane, platform, is_brief)(placed))

    def _is_brief(self, case: Case) -> bool:
        return self._cases * case.count * case.problem.system.shape[0] * case.periods < _BRIEF

    def stacks(
        self, cases: Iterable[Case], count: int
    ) -> Iterator[tuple[list["_Owner"], Piece, Case]]:
        """Pieces of one shape are stacked, and the last stack of each is filled with repeats."""
        waiting: dict[Any, list[tuple[_Owner, Piece]]] = defaultdict(list)
        chunk = None

        def stacked(shape: Any, size: int) -> tuple[list[_Owner], Piece, Case]:
            owners, pieces = zip(*waiting.pop(shape), strict=True)
            pieces += pieces[-1:] * (size - len(pieces))
            return list(owners), jax.tree.map(lambda *leaves: np.array(leaves), *pieces), case

        for number, case in enumerate(cases):
            whole = self._whole(case := self._plans.carried_out(case))
            chunk = chunk or self._chunk(whole, case, count)
            for first in range(0, case.count, chunk.traces):
                piece = _some_traces(whole, first, chunk.traces)
                leaves, structure = jax.tree.flatten(piece)
                shape = (structure, *map(np.shape, leaves))
                owner = _Owner(number, first, min(first + chunk.traces, case.count))
                waiting[shape].append((owner, piece))
                if len(waiting[shape]) == chunk.pieces:
                    yield stacked(shape, chunk.pieces)
        for shape in list(waiting):
            yield stacked(shape, chunk.pieces if chunk else 0)

    def _whole(self, case: Case) -> Piece:
        problem, platform = case.problem, self._hardware.platform
        with platforms.on_host():
            system = summarised_on_host(problem.system, problem.objective)
        basin = operation.basin_for(case.rule, system, platform)
        if not self._sizes_vary:
            basin = trimmed_basin(basin)
        # Where periods are fused, a launch costs more than arithmetic that is repeated.
        basin = basin.replace(shares_steps=platform.fused_periods == 1)
        return Piece(basin, Outline.of(problem), case.rule, case.measure, case.traces)

    def _chunk(self, whole: Piece, case: Case, count: int) -> Chunk:
        places, sharers = case.problem.system.shape[0], sum(len(x.devices) for x in self._lanes)
        in_a_period = 2 * len(case.traces[0]) + _KEPT * places * case.measure.keeps_flows
        of_trace = 8 * (_WORKING * places + in_a_period * case.periods)
        of_case = 2 * sum(np.asarray(x).nbytes for x in jax.tree.leaves(whole._replace(traces=())))
        # A stack is made in the host's memory, and a few more wait their turn there.
        room = min(self._bytes, host_memory() // 8 // sharers)
        width = math.inf if self._hardware.platform.together else _CPU_WIDTH
        most = max(1, min((room - of_case) // of_trace, 2 * width))
        parts = min(case.count, max(math.ceil(case.count / most), sharers // count))
        traces = math.ceil(case.count / parts)
        each = min(room // (of_case + traces * of_trace), width / traces)
        each = min(each, math.ceil(count * parts / sharers))
        return Chunk(max(1, int(each)) * math.lcm(*(len(x.devices) for x in self._lanes)), traces)


class _Owner(NamedTuple):
    case: int
    first: int  # trace
    stop: int


def _some_traces(whole: Piece, first: int, count: int) -> Piece:
    """Past the last trace, it is repeated."""
    if count == whole.traces.shape[-1]:
        return whole
    chosen: Array | Any = np.minimum(np.arange(first, first + count), whole.traces.shape[-1] - 1)
    return whole._replace(
        rule=Plans.of_traces(whole.rule, chosen), traces=whole.traces[..., chosen]
    )
