"""Check the shapes of arrays where users hand them in. Under `jit`, that is done once."""

from types import EllipsisType

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxres.errors import InputError
from jaxres.model.system import System


def check(name: str, array: ArrayLike, axes: str, shape: tuple[int | EllipsisType, ...]) -> None:
    import chex  # a tenth of a second, which a command that reads only files need not spend

    try:
        chex.assert_shape(jax.ShapeDtypeStruct(np.shape(array), float), shape)
    except AssertionError:
        sizes = ", ".join("..." if size is ... else str(size) for size in shape)
        raise InputError(f"{name}: expected [{axes}] = ({sizes}), not {np.shape(array)}") from None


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
