"""A study's executables. Each is made once, however many threads or cards need it."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxres._jax import backends, libraries, options, platforms, versions
from jaxres._jax.devices import Hardware, Lane
from jaxres._jax.platforms import Platform
from jaxres._jax.tracing import Code
from jaxres.model.problem import Problem
from jaxres.pytree import to_host
from jaxres.runner import loop, starts
from jaxres.runner.plan import Plan
from jaxres.runner.teams import Batch
from jaxres.search.stretched import Stretched

_KEPT = 128  # functions that JAX has traced


class Call(NamedTuple):
    """`function(platform, shared, own)`. Each array of `own` has the run as its first axis."""

    function: Callable[..., Any]
    shared: Any
    own: Any
    is_brief: bool = False  # on a CPU it takes far longer to compile than to run


class Executables:
    def __init__(
        self, plan: Plan, hardware: Hardware, problem: Problem, is_alone: bool, most_members: int
    ) -> None:
        """`most_members` is of all the runs in any one batch."""
        self._plan, self._hardware, self._problem = plan, hardware, problem
        self._is_alone, self._most_members = is_alone, most_members
        self._made: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = defaultdict(threading.Lock)

    @contextmanager
    def _settings(self) -> Iterator[None]:
        """JAX keeps these by thread."""
        platform = self._hardware.platform
        with versions.x64(self._plan.precision == 64), platforms.on(backends.host(), platform):
            yield

    def _once(self, kind: Any, make: Callable[[], Any]) -> Any:
        with self._locks[kind], self._settings():
            if kind not in self._made:
                self._made[kind] = make()
            return self._made[kind]

    def _problem_on(self, lane: Lane) -> Problem:
        placed: Problem = self._once(lane, partial(lane.put, self._problem))
        return placed

    def put(self, lane: Lane, own: Any) -> Any:
        """Arrays with the run as their first axis."""
        with self._settings():
            return lane.put(own, by_run=True)

    def lowered(self, call: Call, lane: Lane, platform: Platform) -> jax.stages.Lowered:
        """It needs only the arguments' shapes, and a description of the devices."""
        jitted = _jitted(call.function, lane, platform, tuple(self._plan.codes.values()))
        with self._settings():
            arguments = lane.outline(call.shared), lane.outline(call.own, by_run=True)
            lowered: jax.stages.Lowered = jitted.lower(*arguments)
        return lowered

    def _compiled(self, call: Call, lane: Lane) -> Callable[..., Any]:
        backend = self._hardware.backend
        if call.is_brief:
            chosen = options.for_quick_compiling()
        elif backend == "cpu" and self._hardware.platform.together:
            chosen = options.for_standing_in(self._is_alone)
        else:
            chosen = options.for_speed(backend, self._is_alone)
        lower = partial(self.lowered, call, lane)
        return libraries.runnable(lower, self._hardware.platform, backend, chosen)

    def _run(self, call: Call, lane: Lane) -> Any:
        leaves, structure = jax.tree.flatten((call.shared, call.own))
        kind = (call.function, lane, structure, *((one.shape, one.dtype) for one in leaves))
        executable = self._once(kind, partial(self._compiled, call, lane))
        with self._settings():
            return executable(call.shared, call.own)

    def started(self, batches: Sequence[Batch], lane: Lane) -> list[loop.Runs]:
        """The first state of batches that have none."""
        problem, given = self._problem_on(lane), self._plan.typed(self._plan.start)
        newcomers = [starts.Newcomers(one.settings, one.identity) for one in batches]
        if self._hardware.platform.together:
            shared = (problem, given, [batch.family.budget for batch in batches])
            return list(self._run(Call(starts.start, shared, newcomers), lane))
        # Batches that run apart share the program that holds the simulator.
        family = batches[0].family
        drawn = self._run(Call(starts.draw, given, newcomers[0], is_brief=True), lane)
        drawn = drawn._replace(cost=self._first_costs(to_host(drawn.position), lane))
        setting = (problem if family.round else None, family.budget)
        return [self._run(Call(starts.begin, setting, drawn, is_brief=True), lane)]

    def _first_costs(self, points: Any, lane: Lane) -> Any:
        """Every batch is made as long as the longest."""
        padded = np.resize(points, (self._most_members, points.shape[2]))
        (costs,) = to_host(self._run(Call(loop.score, self._problem_on(lane), [padded]), lane))
        return costs[: math.prod(points.shape[:2])].reshape(points.shape[:2] + costs.shape[1:])

    def advancing(self, batches: Sequence[Batch]) -> Call:
        """The shapes of the call that advances these batches."""
        return _advancing(self._problem, [batch.outline() for batch in batches], 0)

    def advancer(self, batches: Sequence[Batch], lane: Lane) -> Any:
        """A family's batches all have one width, so the families decide the program."""
        kind = (lane, *(batch.family for batch in batches))
        return self._once(kind, lambda: self._compiled(self.advancing(batches), lane))

    def advanced(self, batches: Sequence[Batch], lane: Lane, generations: int) -> list[loop.Runs]:
        """The state of each batch's first block, so many generations or one round later."""
        in_rounds = batches[0].family.round
        count = in_rounds.generations if in_rounds else generations
        call = _advancing(self._problem_on(lane), [one.entrant for one in batches], count)
        executable = self.advancer(batches, lane)
        with self._settings():
            return list(executable(call.shared, call.own))


def _advancing(problem: Problem, entrants: Sequence[loop.Entrant], count: int) -> Call:
    clocks = [(one.budget, one.generation) for one in entrants]
    states = [(one.algorithm, one.runs) for one in entrants]
    return Call(advance, (problem, clocks, np.int32(count)), states)


def advance(platform: Platform, shared: Any, states: Any) -> list[loop.Runs]:
    problem, clocks, count = shared
    entrants = [loop.Entrant(*state, *clock) for state, clock in zip(states, clocks, strict=True)]
    in_rounds = isinstance(entrants[0].algorithm, Stretched)
    return (loop.advance_round if in_rounds else loop.advance)(platform, problem, entrants, count)


@lru_cache(_KEPT)
def _jitted(
    function: Callable[..., Any], lane: Lane, platform: Platform, codes: tuple[Code, ...]
) -> Any:
    """JAX keeps a function's traces, so each set of users' `codes` gets a function of its own."""

    def spread(shared: Any, own: Any) -> Any:
        return lane.spread(partial(function, platform), shared, own)

    spread.__name__ = function.__name__
    return jax.jit(spread)
