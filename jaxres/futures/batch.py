"""Follow rules through many traces and changed rivers, in chunks that fit the devices."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from functools import cache, partial
from itertools import cycle
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxres import quantities
from jaxres._jax import devices, kernels, options, platforms, versions
from jaxres._jax.devices import Lane
from jaxres._jax.platforms import Platform
from jaxres.futures.cases import Case
from jaxres.futures.chunks import Owner, Piece, stacks
from jaxres.futures.planning import Plans
from jaxres.model.stepping.trimming import summarised_on_host, trimmed_basin
from jaxres.pytree import take, to_host
from jaxres.rules import operation
from jaxres.rules.outline import Outline
from jaxres.rules.trials import Trials
from jaxres.runner.progress import ProgressBar

_BRIEF = 2_000_000  # places × periods × simulations, which take longer to compile well than to run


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
        found: list[dict[int, Any]] = [{} for _ in range(count)]  # by the first trace of a piece
        running: deque[tuple[list[Owner], Future[Any]]] = deque()

        def collect() -> None:
            owners, task = running.popleft()
            with devices.memory_explained():
                results = task.result()
            for k, (case, traces) in enumerate(owners):
                found[case][traces[0]] = take(results, np.s_[k, ..., : len(traces)])
                self._done += len(traces)
            if not self._plans.has_begun:
                self._bar.update(self._done, max(self._done, self._simulations))

        wholes = (self._whole(self._plans.carried_out(case)) for case in cases)
        for stack, lane in zip(
            stacks(wholes, count, self._hardware, self._bytes), cycle(self._lanes)
        ):
            running.append((stack.owners, self._pool.submit(self._run, lane, stack.pieces)))
            if len(running) > 2 * len(self._lanes):
                collect()
        while running:
            collect()
        in_order = ([own[first] for first in sorted(own)] for own in found)
        return [jax.tree.map(lambda *parts: np.concatenate(parts, -1), *own) for own in in_order]

    def _run(self, lane: Lane, stack: Piece) -> Any:
        platform, each = (
            self._hardware.platform,
            len(stack.basin.river.places) * stack.traces.shape[1],
        )
        is_brief = self._simulations * each < _BRIEF
        with versions.x64(), platforms.on(lane.devices[0], platform):
            placed = stack if len(lane.devices) == 1 else lane.put(stack, by_run=True)
            return to_host(_program(lane, platform, is_brief)(placed))

    def _whole(self, case: Case) -> Piece:
        problem, platform = case.problem, self._hardware.platform
        self._simulations = self._cases * case.size
        with platforms.on_host():
            system = summarised_on_host(problem.system, problem.objective)
        basin = operation.basin_for(case.rule, system, platform)
        if not self._sizes_vary:
            basin = trimmed_basin(basin)
        # Where periods are fused, a launch costs more than arithmetic that is repeated.
        basin = basin.replace(shares_steps=platform.fused_periods == 1)
        return Piece(basin, Outline.of(problem), case.rule, case.measure, case.traces)
