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

try:
    from jax.experimental.scheduling_groups import xla_metadata_call
except ImportError:  # JAX may move it, and then only speed is lost

    def xla_metadata_call(f: Any = None, **meta: Any) -> Any:
        return f


F = TypeVar("F", bound=Callable[..., Any])

# XLA ends the process when it cannot write a function as one kernel. So it is asked only in the
# releases of JAX that have been tried, and only for these operations.
_TRIED_RELEASES = ((0, 10),)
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
    """`function`, fused with nothing outside it. It must use each of its arguments."""
    return cast(F, xla_metadata_call(function, inlineable="false")) if are_arranged() else function


def as_one(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)` in one kernel, if it has loops of plain arithmetic. For a CPU only.

    The result is one floating array, and must not be differentiated.
    """
    program = jax.make_jaxpr(function)(*arguments)
    leaves = [*program.consts, *jax.tree.leaves(arguments)]
    used = {equation.primitive.name for equation in equations(program.jaxpr)}
    is_safe = jax.__version_info__[:2] in _TRIED_RELEASES and used <= _PLAIN

    def evaluated(*leaves: Any) -> Array:
        count = len(program.consts)
        (result,) = jax.core.eval_jaxpr(program.jaxpr, leaves[:count], *leaves[count:])
        return cast(Array, result)

    if not is_safe or "scan" not in used or not all(map(jnp.size, leaves)):
        return evaluated(*leaves)

    def kernel(*leaves: Array) -> tuple[Array, Array]:
        firsts = [lax.slice(leaf, [0] * leaf.ndim, [1] * leaf.ndim).reshape(()) for leaf in leaves]
        return evaluated(*leaves), reduce(lax.add, (one.astype(jnp.float32) for one in firsts))

    # Nor can XLA write a kernel with an unused argument. So all go into a sum, which is chosen
    # under a condition that never holds, though XLA cannot tell that.
    one_kernel = xla_metadata_call(kernel, inlineable="false", xla_cpu_small_call="true")
    result, total = one_kernel(*leaves)
    return jnp.where(total * total < 0, total.astype(result.dtype), result)


def equations(program: Any) -> Iterator[Any]:
    """Those of a jaxpr, and of all the jaxprs that it calls."""
    for equation in program.eqns:
        yield equation
        for called in equation.params.values():
            if hasattr(called, "eqns"):
                yield from equations(called)
