"""Cut cases into pieces of one shape, and stack as many of those as suit a device."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxres._jax.devices import Hardware
from jaxres.futures import planning
from jaxres.futures.cases import Measure
from jaxres.machine import host_memory
from jaxres.model.network.basin import Basin
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline

_CPU_WIDTH = 128  # simulations at once: fewer leave vectors empty, and many more fall out of cache
_WORKING, _KEPT = 64, 20  # numbers for each place in a simulation, and in each period that is kept


class Piece(NamedTuple):
    """Some of one case's traces, with all that the compiled code needs."""

    basin: Basin
    outline: Outline
    rule: Rule
    measure: Measure
    traces: Any  # [period, node, trace]


class Owner(NamedTuple):
    case: int
    traces: range


class Stack(NamedTuple):
    owners: list[Owner]  # of its first pieces. The rest are repeats
    pieces: Piece  # each array with the piece as its first axis


class _Size(NamedTuple):
    pieces: int  # in a stack
    traces: int  # in a piece


def stacks(cases: Iterable[Piece], count: int, hardware: Hardware, room: int) -> Iterator[Stack]:
    """From so many whole cases, each asked for when it is due. `room` is each device's bytes."""
    waiting: dict[Any, list[tuple[Owner, Piece]]] = defaultdict(list)

    def stacked(shape: Any) -> Stack:
        owners, pieces = zip(*waiting.pop(shape), strict=True)
        pieces += pieces[-1:] * (size.pieces - len(pieces))
        return Stack(list(owners), jax.tree.map(lambda *leaves: np.array(leaves), *pieces))

    for number, whole in enumerate(cases):
        if not number:
            size = _size(whole, count, hardware, room)
        traces = range(whole.traces.shape[-1])
        for first in traces[:: size.traces]:
            piece = _some_traces(whole, first, size.traces)
            leaves, structure = jax.tree.flatten(piece)
            shape = (structure, *map(np.shape, leaves))
            waiting[shape].append((Owner(number, traces[first : first + size.traces]), piece))
            if len(waiting[shape]) == size.pieces:
                yield stacked(shape)
    yield from map(stacked, list(waiting))


def _size(whole: Piece, cases: int, hardware: Hardware, room: int) -> _Size:
    (periods, nodes, traces), places = whole.traces.shape, len(whole.basin.river.places)
    in_a_period = 2 * nodes + _KEPT * places * whole.measure.keeps_flows
    trace_bytes = 8 * (_WORKING * places + in_a_period * periods)
    case_bytes = 2 * np.sum([np.asarray(x).nbytes for x in jax.tree.leaves(whole[:-1])])
    sharers = [len(lane.devices) for lane in hardware.lanes]
    # A stack is made in the host's memory, and a few more wait their turn there.
    room = min(room, host_memory() // 8 // sum(sharers))
    width = math.inf if hardware.platform.together else _CPU_WIDTH

    most = max(1, min((room - case_bytes) // trace_bytes, 2 * width))
    parts = min(traces, max(math.ceil(traces / most), sum(sharers) // cases))
    in_a_piece = math.ceil(traces / parts)

    fitting = room // (case_bytes + in_a_piece * trace_bytes)
    fair_share = math.ceil(cases * parts / sum(sharers))
    on_a_device = max(1, int(min(fitting, fair_share, width / in_a_piece)))
    return _Size(on_a_device * math.lcm(*sharers), in_a_piece)


def _some_traces(whole: Piece, first: int, count: int) -> Piece:
    """Past the last trace, it is repeated."""
    if count == whole.traces.shape[-1]:
        return whole
    chosen = np.minimum(np.arange(first, first + count), whole.traces.shape[-1] - 1)
    rule = planning.of_traces(whole.rule, chosen)
    return whole._replace(rule=rule, traces=whole.traces.take(chosen, -1))
