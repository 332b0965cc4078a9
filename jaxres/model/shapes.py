"""Check the shapes of arrays where users hand them in. Under `jit`, that is done once."""

from types import EllipsisType

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxres.errors import InputError
from jaxres.model.system import System

Shape = tuple[int | EllipsisType, ...]  # with at most one ellipsis, for any further axes


def check(name: str, array: ArrayLike, axes: str, shape: Shape) -> None:
    found = np.shape(array)
    if not _fits(found, shape):
        sizes = ", ".join("..." if size is ... else str(size) for size in shape)
        raise InputError(f"{name}: expected [{axes}] = ({sizes}), not {found}")


def _fits(found: tuple[int, ...], shape: Shape) -> bool:
    if ... not in shape:
        return found == shape
    cut = shape.index(...)
    further = found[cut : len(found) - len(shape[cut + 1 :])]
    return found == (*shape[:cut], *further, *shape[cut + 1 :])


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
