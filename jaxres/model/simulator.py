"""What follows from a schedule. `stepping` does the work."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxres.arrays import Schedules
from jaxres.model import corners
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.network import shapes
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.stepping.by_node import run
from jaxres.model.stepping.preparing import made_ready
from jaxres.pytree import cast


def simulate(system: System, release: ArrayLike, *, smoothing: ArrayLike = 0.0) -> Flows:
    """What follows from releases and links' flows, taken as given even where they break limits.

    It is a pure JAX function, in the precision of `release`.

    Args:
        system: A problem's `system`.
        release: [place, period]. A junction releases whatever is left to it, so its row is not
            read.
        smoothing: A volume, over which the corners at a full or empty lake and at a plant's limits
            are rounded, so that gradients pass them.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 8}
        >>> keys = {"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
        >>> jaxres.model.simulate(jaxres.load(keys).system, [[6.0, 3, 1]]).storage.tolist()
        [[6.0, 3.0, 2.0]]
    """
    return _checked(corners.smoothed(system, smoothing), release, "release")


def decode(system: System, fraction: ArrayLike, *, smoothing: ArrayLike = 0.0) -> Flows:
    """What follows from placing each release and flow within the range that its limits allow.

    Args:
        system: A problem's `system`.
        fraction: [place, period], from 0 for the least release to 1 for the most.
        smoothing: As for `simulate`.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 8}
        >>> keys = {"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
        >>> jaxres.model.decode(jaxres.load(keys).system, [[0.5, 0.5, 1]]).release.tolist()
        [[6.0, 3.0, 3.0]]
    """
    return _checked(corners.smoothed(system, smoothing), fraction, "fraction")


def _checked(system: System, given: ArrayLike, mode: Mode) -> Flows:
    control = jnp.asarray(given)
    shapes.check_system(system)
    shapes.check_schedule(f"the {mode}s", control, system)
    return operate(system, control.astype(jnp.result_type(control, 0.0)), mode)


def operate(system: System, control: Schedules, mode: Mode) -> Flows:
    ready = made_ready(cast(system, control.dtype), mode, batched=control.ndim > 2)
    return run(ready, control, mode).flows


def in_windows(system: System, release: Schedules) -> tuple[Schedules, Span]:
    """One schedule's releases moved into their windows, and those windows."""
    ready = made_ready(cast(system, release.dtype), "repair", batched=False)
    simulation = run(ready, release, "repair")
    return simulation.flows.release, simulation.window
