"""Compile a program so that any thread can safely call it, whatever libraries it calls.

On a CPU, XLA runs a program's kernels on the threads of one pool. A LAPACK or FFT kernel then deals
its batch to that same pool, and waits. With such a kernel on every thread, none is left to do the
work, and all wait for ever. A LAPACK kernel with a batch of one does its own work, and is safe.
"""

import math
import re
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import jax

from jaxres._jax.platforms import Platform

# The dimensions of a LAPACK call's first operand, which is a batch of matrices.
_LAPACK_CALL = re.compile(r"@lapack_.* : \(tensor<((?:\d+x)*)")
_turn = threading.Lock()


class _OneBlasThread:
    """While any program runs. Each core has a run, and BLAS's own threads would only spin."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1, "blas")
            self._users += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def runnable(
    lower: Callable[[Platform], jax.stages.Lowered],
    platform: Platform,
    backend: str,
    options: dict[str, Any],
) -> Callable[..., Any]:
    """A call returns when its results are ready."""
    lowered = lower(platform)
    text = lowered.as_text() if backend == "cpu" else ""
    calls_lapack, waits = bool(_LAPACK_CALL.search(text)), _waits_for_the_pool(text)
    if waits or calls_lapack:
        lowered = lower(replace(platform, runs_one_by_one=True))
        # A batch that is left is the optimiser's or the problem's own. Such programs take turns.
        waits = _waits_for_the_pool(lowered.as_text())
    executable = lowered.compile(options)

    def run(*arguments: Any) -> Any:
        with _ONE_BLAS_THREAD if calls_lapack else nullcontext():
            return jax.block_until_ready(executable(*arguments))

    def run_in_turn(*arguments: Any) -> Any:
        with _turn:
            return run(*arguments)

    return run_in_turn if waits else run


def _waits_for_the_pool(text: str) -> bool:
    batches = (shape.split("x")[:-3] for shape in _LAPACK_CALL.findall(text))
    return "stablehlo.fft" in text or any(math.prod(map(int, batch)) > 1 for batch in batches)
