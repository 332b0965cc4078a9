"""What differs among the releases of JAX that jaxres runs on."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from importlib import import_module
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")

# XLA can write a CPU's loop as one kernel. From JAX 0.12 it does so by itself, and in 0.10 when it
# is asked. Otherwise each pass launches a kernel for every result, which costs as much as the
# arithmetic of a hundred candidates.
ASKS_FOR_ONE_KERNEL = jax.__version_info__[:2] == (0, 10)
LOOPS_ARE_KERNELS = ASKS_FOR_ONE_KERNEL or jax.__version_info__ >= (0, 12)


def x64(is_allowed: bool = True) -> AbstractContextManager[Any]:
    """Allow float64 in this thread alone, so that the user's own setting is untouched."""
    home = jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")  # before 0.8
    switch: AbstractContextManager[Any] = home.enable_x64(is_allowed)
    return switch


def afresh(tree: T) -> T:
    """With a new view of each NumPy array, for use in another precision.

    JAX 0.10 remembers the type that it gave an array which a jitted function closed over. It then
    fails if that very array is passed under the other setting of `x64`.
    """
    viewed: T = jax.tree.map(lambda x: x.view() if isinstance(x, np.ndarray) else x, tree)
    return viewed


def whole_on(device: Any) -> Any:
    """The sharding of an array that lies whole on one device. JAX 0.12 renames it."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


def not_inlined(function: Callable[..., Any], **attributes: str) -> Callable[..., Any]:
    """It stays a call in XLA's program. In a JAX that cannot ask for that, only speed is lost."""
    for home in ("xla_metadata", "scheduling_groups"):
        with suppress(ImportError, AttributeError):
            as_call = import_module(f"jax.experimental.{home}").xla_metadata_call
            marked: Callable[..., Any] = as_call(function, inlineable="false", **attributes)
            return marked
    return function
