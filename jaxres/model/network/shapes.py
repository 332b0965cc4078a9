"""Check the shapes and types of arrays where users hand them in. Under `jit`, that is done once."""

from collections.abc import Callable
from types import EllipsisType
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxres.deferred import chex
from jaxres.errors import InputError
from jaxres.model.network.system import System

Shape = tuple[int | EllipsisType, ...]  # with at most one ellipsis, for any further axes


def holds(assertion: Callable[..., None], *arguments: Any) -> bool:
    """One of chex's, whose own message cannot name an array or its axes."""
    try:
        assertion(*arguments)
    except AssertionError:
        return False
    return True


def check(name: str, array: ArrayLike, axes: str, shape: Shape) -> None:
    """It must hold real numbers, too."""
    found: Any = array if hasattr(array, "shape") else np.asarray(array)
    if not holds(chex.assert_shape, found, shape):
        sizes = ", ".join("..." if size is ... else str(size) for size in shape)
        raise InputError(f"{name}: expected [{axes}] = ({sizes}), not {found.shape}")
    if not any(holds(chex.assert_type, found, kind) for kind in (float, int, bool)):
        raise InputError(f"{name}: expected real numbers, not {found.dtype}")


def check_schedule(name: str, schedule: ArrayLike, system: System, batched: bool = True) -> None:
    axes = "place, period" if system.branches else "reservoir, period"
    check(name, schedule, axes, (*system.shape, ...) if batched else system.shape)


def check_system(system: System) -> None:
    """Every series must have a row for each place, and every other array a first axis of places."""
    series = system.series
    for path, leaf in jax.tree.leaves_with_path(system):
        name = f"system{jax.tree_util.keystr(path)}"
        if path[0].name in series:
            check_schedule(name, leaf, system, batched=False)
        else:
            check(name, leaf, "place, ...", (system.shape[0], ...))
