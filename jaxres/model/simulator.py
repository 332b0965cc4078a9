"""The simulator: a `lax.scan` over periods for each dam.

Controls are [reservoir, period, ...]. Further axes hold candidates, which go last so that each
period's arithmetic runs along contiguous memory.
"""

from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres.errors import InputError
from jaxres.model import physics, windows
from jaxres.model.network import route
from jaxres.model.physics import Flows
from jaxres.model.select import within
from jaxres.model.system import System
from jaxres.pytree import cast

# A control is the release itself, a fraction of its window, or a release to hold in its window.
Mode = Literal["release", "fraction", "repair"]
Tally = Callable[[System, Array, Flows], tuple[Array, ...]]


def simulate(system: System, release: Any) -> Flows:
    """What follows from releases, taken as given even where they break limits."""
    return operate(system, release, "release")[0]


def decode(system: System, fraction: Any) -> Flows:
    """What follows from placing each release at a fraction of its window."""
    return operate(system, fraction, "fraction")[0]


def operate(
    system: System, control: Any, mode: Mode, tally: Tally | None = None
) -> tuple[Flows, Array, tuple[Array, ...]]:
    """The flows, the final storages, and the sums by reservoir of `tally(dam, start, flows)`.

    The sums are kept inside the scan, so a caller that uses only them stores no flows.
    """
    control = jnp.asarray(control)
    control = control.astype(jnp.result_type(control, 0.0))
    if control.shape[:2] != system.shape:
        raise InputError(f"expected [reservoir, period] = {system.shape}, not {control.shape}")
    system = cast(system, control.dtype).summarised()

    def visit(dam: System, inflow: Array, choices: Array) -> tuple[Array, Any]:
        def step(carry: Any, inputs: Any) -> tuple[Any, Any]:
            (storage, drawdown, sums), (series, arriving, choice, edges) = carry, inputs
            now = dam.replace(**series)
            release = choice
            if edges is not None:
                least, most = windows.release_window(now, storage, arriving, *edges)
                placed = least + choice * (most - least)
                release = placed if mode == "fraction" else within(choice, least, most)
            flows = physics.advance(now, storage, drawdown, arriving, release)
            if tally is not None:
                sums = tuple(a + b for a, b in zip(sums, tally(now, storage, flows), strict=True))
            return (flows.storage, flows.drawdown, sums), (physics.outflow(now, flows), flows)

        edges = None if mode == "release" else windows.storage_windows(dam, inflow)
        zero = jnp.zeros_like(choices[0])
        first = (zero + dam.initial, zero, () if tally is None else (zero, zero))
        # A gradient then stores only the carry of each period, and recomputes the rest.
        body = jax.checkpoint(step, prevent_cse=False)
        last, (outflow, flows) = lax.scan(body, first, (dam.series, inflow, choices, edges))
        return outflow, (flows, last[0], last[2])

    flows, final, sums = route(system, visit, control, control.shape[1:])
    return flows, final, sums
