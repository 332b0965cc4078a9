"""`jax.jit` for functions that are called from the host, and whose first call must be quick."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, partial, update_wrapper
from typing import Any

import jax
import numpy as np

from jaxres import platforms
from jaxres.compiling import cache as disk
from jaxres.compiling import options
from jaxres.compiling.translation import Translation, Unsupported

# In operations on scalars, of which NumPy does about 20 million a second. The size alone decides,
# so that no rounding depends on what has been called before.
_MOST_FOR_NUMPY = 400_000
_KEPT = 512  # programs of one function
# A translation reads the parameters of JAX's primitives, which any release may change. After the
# last that has been tried, XLA compiles everything, and only time is lost.
LAST_TRANSLATED_JAX = (0, 12, 1)


def jit_kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, with its programs kept on disk. Arguments that are given by name are static."""
    return update_wrapper(_Jitted(function, is_small=False), function)


def jit_quickly(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for one schedule on the host, where compiling takes far longer than running.

    A small one runs on NumPy, and a larger one is compiled without optimising.
    """
    return update_wrapper(_Jitted(function, is_small=True), function)


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    run: Callable[..., Any] | None = None


class Programs:
    """Each is made once, however many threads ask for it. Only the `most` last used are kept."""

    def __init__(self, most: int | None = None) -> None:
        self._slot, self._lock = lru_cache(most)(lambda _: _Slot()), threading.Lock()

    def once(self, kind: Hashable, make: Callable[[], Callable[..., Any]]) -> Callable[..., Any]:
        with self._lock:
            slot = self._slot(kind)
        with slot.lock:
            slot.run = slot.run or make()
            return slot.run


class _Jitted:
    def __init__(self, function: Callable[..., Any], is_small: bool) -> None:
        self._function, self._is_small, self._programs = function, is_small, Programs(_KEPT)

    def __call__(self, *arguments: Any, **statics: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        if is_traced or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self._function(*arguments, **statics)
        # A program is for one device, wherever its arguments were made.
        leaves = [np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf for leaf in leaves]
        types = (structure, *map(jax.typeof, leaves), *statics.items(), jax.enable_x64.value)

        def flat(*leaves: Any) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves), **statics)

        make = partial(self._made, flat, leaves, types)
        return self._programs.once((types, platforms.default_device()), make)(*leaves)

    def _made(self, flat: Callable[..., Any], leaves: list[Any], types: Any) -> Callable[..., Any]:
        entry = disk.entry((self._function, self._is_small, types), platforms.default_device())
        if kept := entry.program():
            return kept
        flat.__name__ = self._function.__name__
        traced = jax.jit(flat).trace(*leaves)
        if self._is_small and (translated := on_numpy(traced, _MOST_FOR_NUMPY)):
            return translated
        if self._is_small:
            return entry.compiled(traced.lower(), options.for_quick_compiling())
        return entry.compiled(traced.lower(), options.for_speed(platforms.default_backend(), True))


def on_numpy(traced: Any, most: float) -> Callable[..., Any] | None:
    """A traced function, unless it costs more than `most` or has no translation."""
    if jax.__version_info__[:3] > LAST_TRANSLATED_JAX:
        return None
    try:
        translation = Translation(traced.jaxpr)
    except Unsupported:
        return None
    if translation.cost > most:
        return None
    dtypes = [aval.dtype for aval in traced.jaxpr.in_avals]
    structure = jax.tree.structure(traced.out_info)

    def run(*arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        with np.errstate(all="ignore"):
            given = [np.asarray(*pair)[()] for pair in zip(leaves, dtypes, strict=True)]
            results = translation.prepared()(*given)
        return jax.tree.unflatten(structure, map(np.array, results))  # some are arguments

    return run
