"""How a program is shaped for a CPU, and how for an accelerator.

A CPU is limited by its caches, and each core takes its own small batch. An accelerator is limited
by the few microseconds that it takes to launch a kernel, so it gets few, wide kernels.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxres._jax import backends, versions

Step = Callable[[Any, Any], tuple[Any, Any]]


@dataclass(frozen=True)
class Platform:
    # All algorithms advance in one program, and share one evaluation.
    together: bool
    # A branch is taken by computing both sides, as choosing one would wait for the host.
    branchless: bool
    # The most periods in one pass of a scan, where XLA can fuse them in a kernel; and the most
    # operations that this may write out in a whole program, which bounds the time to compile.
    fused_periods: int
    fused_operations: int
    # The most that are unrolled: a tree's dams, without and with curves, and a network's nodes.
    # More are scanned, which is slower, but compiles in constant time.
    unrolled_dams: int
    unrolled_curved_dams: int
    unrolled_nodes: int
    # XLA is told where a search's kernels begin and end. `kernels` says why.
    arranges_kernels: bool = False
    # A network's narrowed limits are each stored, or XLA works them out again for every use.
    stores_limits: bool = False
    # An optimiser's own code takes the runs of a batch in turn. `libraries` says why.
    runs_one_by_one: bool = False

    def over_runs(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function` for a batch of runs, each argument with the run as its first axis."""
        return _in_turn(function) if self.runs_one_by_one else jax.vmap(function)

    def over_stretches(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The same for stretches. Taken in turn, one stretch's flows stay in a CPU's cache."""
        if self.arranges_kernels and versions.LOOPS_ARE_KERNELS:
            return _in_turn(function)
        return jax.vmap(function)

    def shared_among(self, parts: int) -> Self:
        """For one of several parts of a program, which share its allowance of operations."""
        return replace(self, fused_operations=self.fused_operations // parts)

    def scan(self, step: Step, first: Any, series: Any, reverse: bool = False) -> tuple[Any, Any]:
        """`lax.scan` over periods. A gradient stores only the carry, and recomputes the rest."""
        body, unroll = jax.checkpoint(step, prevent_cse=False), 1
        if self.fused_periods > 1:
            rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), series)
            affordable = self.fused_operations // _operations(jax.make_jaxpr(body)(first, rows))
            periods = len(jax.tree.leaves(series)[0])
            unroll = _even_passes(periods, min(self.fused_periods, affordable))
        return lax.scan(body, first, series, reverse=reverse, unroll=unroll)

    def scan_range(self, step: Step, first: Any, periods: range) -> tuple[Any, Any]:
        """`scan` over the periods' numbers. A counter is faster, but adds a kernel to a pass."""
        numbers = jnp.arange(periods.start, periods.stop, dtype=jnp.uint32)
        if self.fused_periods > 1:
            return self.scan(step, first, numbers)

        def counted(carry: tuple[Any, Any], _: Any) -> tuple[Any, Any]:
            following, result = step(*carry)
            return (following, carry[1] + 1), result

        (last, _), results = self.scan(counted, (first, jnp.int32(periods.start)), numbers)
        return last, results


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jax.vmap`, but one row after another."""
    return lambda *arguments: lax.map(lambda row: function(*row), arguments)


def _operations(program: Any) -> int:
    """The primitives in a jaxpr, with those of the jaxprs that it calls."""
    total = 0
    for equation in program.eqns:
        called = [value for value in equation.params.values() if hasattr(value, "eqns")]
        total += sum(map(_operations, called)) if called else 1
    return max(total, 1)


def _even_passes(periods: int, most: int) -> int:
    """Periods in a pass. Those left over are compiled apart, so they count against `most` too."""
    counts = range(min(most, periods), 1, -1)
    return next((count for count in counts if count + periods % count <= most), 1)


CPU = Platform(
    together=False,
    branchless=False,
    fused_periods=1,
    fused_operations=0,
    unrolled_dams=10,
    unrolled_curved_dams=2,
    unrolled_nodes=16,
    arranges_kernels=True,
)
ACCELERATOR = Platform(
    together=True,
    branchless=True,
    fused_periods=16,
    fused_operations=16_000,
    unrolled_dams=10,
    unrolled_curved_dams=4,
    unrolled_nodes=16,
)

# On a CPU, a batch of fewer candidates is slowed by each kernel's fixed cost, and one of more
# candidates, or numbers, falls out of cache.
_WIDER = 1 if versions.LOOPS_ARE_KERNELS else 2
CPU_CANDIDATES, CPU_NUMBERS = (100 * _WIDER, 1000), 64_000 * _WIDER
# A block of fewer candidates leaves vectors part empty, or is mostly the launching of kernels.
_NARROWEST_BLOCK, _VECTOR = 24 if versions.LOOPS_ARE_KERNELS else 100, 4
# What cuBLAS takes for a product, however small: 4 MB on an A100, and 32 MB on an H100.
ACCELERATOR_WORKSPACE_BYTES = 64 * 2**20
# Each departure from a shared program compiles it again, so the time grows as this squared.
MOST_TOGETHER = 16

# JAX keeps a trace apart for each value of this, which it does not for a plain variable.
_chosen = jax.make_user_context(None)


def cpu_blocks(candidates: int, dimension: int) -> tuple[int, int]:
    """Into how many blocks a batch is cut, and the candidates in each."""
    blocks = math.ceil(candidates / max(2 * CPU_NUMBERS // dimension, _NARROWEST_BLOCK))
    return blocks, _VECTOR * math.ceil(candidates / blocks / _VECTOR)


def of(backend: str) -> Platform:
    return CPU if backend == "cpu" else ACCELERATOR


def default() -> Platform:
    """The one for which code is now traced."""
    chosen: Platform | None = _chosen.value
    return chosen or of(backends.default_device().platform)


@contextmanager
def on(device: Any, platform: Platform | None = None) -> Iterator[None]:
    """Compute on a device, and trace for its own platform or for another."""
    with jax.default_device(device), _chosen(platform):
        yield


def on_cpu() -> AbstractContextManager[None]:
    return on(backends.host())


@contextmanager
def on_host() -> Iterator[None]:
    """On the CPU, in float64. One schedule is too narrow for an accelerator."""
    with versions.x64(), on_cpu():
        yield
