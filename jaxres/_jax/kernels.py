"""Say where a CPU's kernels begin and end. None of this changes an accelerator's code.

XLA fuses too much in one way, and too little in another. One step that has no vector form, such as
a gather, slows all the arithmetic that is fused with it. And each pass of a loop launches a kernel
for every result, which costs as much as a small batch's arithmetic.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres._jax import versions

F = TypeVar("F", bound=Callable[..., Any])

# The operations that XLA can write inside one kernel. Any other may need a library or a thread.
_PLAIN_NAMES = """
    abs add add_any and broadcast_in_dim concatenate convert_element_type copy div dynamic_slice
    dynamic_update_slice eq gather ge gt integer_pow iota is_finite le lt max min mul ne neg not or
    pad pow reduce_and reduce_max reduce_min reduce_or reduce_sum rem reshape rev select_n sign
    slice split sqrt square squeeze stack stop_gradient sub tile transpose unstack
    closed_call custom_jvp_call jit remat2 scan
"""
_PLAIN = frozenset(_PLAIN_NAMES.split())
_arranging = ContextVar("arranging", default=False)


@contextmanager
def arranged(is_wanted: bool) -> Iterator[None]:
    """While a program for a CPU is traced. Elsewhere, as in a user's own code, nothing is asked."""
    token = _arranging.set(is_wanted)
    try:
        yield
    finally:
        _arranging.reset(token)


def are_arranged() -> bool:
    return _arranging.get()


def apart(function: F) -> F:
    """`function`, fused with nothing outside it.

    It must use each of its arguments, and close over no array. XLA may write the loop around it as
    one kernel, and then ends the process if an argument is unused.
    """
    return cast(F, versions.not_inlined(function)) if are_arranged() else function


def as_one(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)` in one kernel, if it has loops of plain arithmetic.

    The result is one floating array, and must not be differentiated. The program must be compiled
    with `options.for_speed`, since XLA would otherwise hand a long sum to a library.
    """
    adds_inputs = jax.config.values.get("jax_use_simplified_jaxpr_constants")  # past our barrier
    if adds_inputs or not versions.ASKS_FOR_ONE_KERNEL:
        return function(*arguments)
    traced = jax.make_jaxpr(function)(*arguments)
    inputs = [*traced.consts, *jax.tree.leaves(arguments)]

    def evaluated(*inputs: Any) -> Array:
        count = len(traced.consts)
        (result,) = jax.core.eval_jaxpr(traced.jaxpr, inputs[:count], *inputs[count:])
        return cast(Array, result)

    used = {equation.primitive.name for equation in equations(traced.jaxpr)}
    is_suitable = "scan" in used and used <= _PLAIN and all(map(jnp.size, inputs))
    return _one_kernel(evaluated, inputs) if is_suitable else evaluated(*inputs)


def _one_kernel(function: Callable[..., Array], inputs: list[Any]) -> Array:
    """XLA ends the process if such a kernel does not read one of its inputs.

    An input can fall out of use in two ways. The function may ignore it, so the kernel also sums a
    number from each. Or it may be a constant, which XLA copies into the kernel. So all go through
    a barrier, which XLA removes only when it has done with constants.
    """

    def kernel(*inputs: Array) -> tuple[Array, Array]:
        firsts = (lax.slice(one, [0] * one.ndim, [1] * one.ndim).reshape(()) for one in inputs)
        return function(*inputs), reduce(lax.add, (first.astype(jnp.float32) for first in firsts))

    marked = versions.not_inlined(kernel, xla_cpu_small_call="true")
    result, total = marked(*lax.optimization_barrier(inputs))
    never = total * total < 0  # which XLA cannot tell, so it keeps the sum
    return jnp.where(never, total.astype(result.dtype), result)


def equations(jaxpr: Any) -> Iterator[Any]:
    """Those of a jaxpr, and of all the jaxprs that it calls."""
    for equation in jaxpr.eqns:
        yield equation
        for called in equation.params.values():
            if hasattr(called, "eqns"):
                yield from equations(called)
