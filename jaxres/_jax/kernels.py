"""Say where a CPU's kernels begin and end. None of this changes an accelerator's code.

XLA fuses too much: one step that has no vector form, such as a gather, slows all the arithmetic
that is fused with it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from jaxres._jax import versions

F = TypeVar("F", bound=Callable[..., Any])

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
