"""Compile a function for a device, so that any of the runner's threads can safely call it."""

import re
import threading
from collections.abc import Callable
from typing import Any

import jax

# On a CPU, XLA runs a program on one of its pool's threads. LAPACK and FFT kernels then deal their
# batch to that same pool and wait. With such a program on every thread, none is left to do the
# work, and all wait for ever. So these programs take turns, and each has the pool to itself.
_WAITS_FOR_THE_POOL = re.compile(r"@lapack_|stablehlo\.fft")
_turn = threading.Lock()


def runnable(lowered: jax.stages.Lowered, backend: str) -> Callable[..., Any]:
    """The compiled program. A call returns when its results are ready."""
    program = lowered.compile()

    def run(*arguments: Any) -> Any:
        return jax.block_until_ready(program(*arguments))

    def run_in_turn(*arguments: Any) -> Any:
        with _turn:
            return run(*arguments)

    takes_turns = backend == "cpu" and _WAITS_FOR_THE_POOL.search(lowered.as_text())
    return run_in_turn if takes_turns else run
