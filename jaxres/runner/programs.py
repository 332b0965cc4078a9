"""Compile a function for a device, so that any of the runner's threads can safely call it.

On a CPU, XLA runs a program's kernels on the threads of one pool. A LAPACK or FFT kernel then deals
its batch to that same pool, and waits. With such a kernel on every thread, none is left to do the
work, and all wait for ever. A LAPACK kernel with a batch of one does its own work, and is safe.
"""

import math
import re
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax

from jaxres.platforms import Platform

# The dimensions of a LAPACK call's first operand, which is a batch of matrices.
_LAPACK_CALL = re.compile(r"@lapack_.* : \(tensor<((?:\d+x)*)")
_turn = threading.Lock()


def runnable(
    lower: Callable[[Platform], jax.stages.Lowered], platform: Platform, backend: str
) -> Callable[..., Any]:
    """The compiled program. A call returns when its results are ready."""
    lowered = lower(platform)
    waits = backend == "cpu" and _waits_for_the_pool(lowered)
    if waits:
        lowered = lower(replace(platform, runs_one_by_one=True))
        # A batch that is left is the optimiser's or the problem's own. Such programs take turns.
        waits = _waits_for_the_pool(lowered)
    program = lowered.compile()

    def run(*arguments: Any) -> Any:
        return jax.block_until_ready(program(*arguments))

    def run_in_turn(*arguments: Any) -> Any:
        with _turn:
            return run(*arguments)

    return run_in_turn if waits else run


def _waits_for_the_pool(lowered: jax.stages.Lowered) -> bool:
    text = lowered.as_text()
    batches = (shape.split("x")[:-3] for shape in _LAPACK_CALL.findall(text))
    return "stablehlo.fft" in text or any(math.prod(map(int, batch)) > 1 for batch in batches)
