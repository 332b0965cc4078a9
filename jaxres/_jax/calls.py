"""`jax.jit` for functions that are called from the host, and run there."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from jaxres._jax import mappings, options, platforms, versions


def jit_on_host(function: Callable[..., Any]) -> Callable[..., Any]:
    """Arguments that are given by name are static."""
    return _jitted(function, lambda: options.for_speed("cpu", alone=True))


def jit_quickly(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same without optimising, for one schedule: that takes far longer to compile than run."""
    return _jitted(function, options.for_quick_compiling)


def _jitted(function: Callable[..., Any], chosen: Callable[[], Any]) -> Callable[..., Any]:
    @cache
    def with_statics(names: tuple[str, ...]) -> Any:
        return jax.jit(function, static_argnames=names, compiler_options=chosen())

    @wraps(function)
    def call(*arguments: Any, **statics: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return function(*arguments, **statics)
        if threading.current_thread() is threading.main_thread():
            mappings.make_room()
        # An array that lies on a card would take the program there.
        arguments = jax.tree.map(
            lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, arguments
        )
        with platforms.on_cpu():
            return with_statics(tuple(statics))(*versions.afresh(arguments), **statics)

    return call
