"""The simulator: a `lax.scan` over periods for each dam.

Controls are [reservoir, period, ...]. Further axes hold candidates, which go last so that each
period's arithmetic runs along contiguous memory.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres import platforms
from jaxres.errors import InputError
from jaxres.model import physics, windows
from jaxres.model.network import Group, by_reservoir, grouped, inflow_to, route
from jaxres.model.physics import Flows
from jaxres.model.select import within
from jaxres.model.system import System
from jaxres.platforms import Platform
from jaxres.pytree import Pytree, cast, static

# A control is the release itself, a fraction of its window, or a release to hold in its window.
Mode = Literal["release", "fraction", "repair"]
Tally = Callable[[System, Array, Flows], tuple[Array, ...]]


class _Dam(NamedTuple):
    data: System
    limits: windows.Limits | None = None  # for a fed dam's windows
    window: Array | None = None  # of a dam that nothing feeds


class Course(Pytree):
    """A system made ready to simulate. All the work that no control changes is done."""

    platform: Platform = static()
    system: System  # summarised
    groups: tuple[Group, ...]


def simulate(system: System, release: Any) -> Flows:
    """What follows from releases, taken as given even where they break limits."""
    return operate(system, release, "release")


def decode(system: System, fraction: Any) -> Flows:
    """What follows from placing each release at a fraction of its window."""
    return operate(system, fraction, "fraction")


def operate(system: System, control: Any, mode: Mode) -> Flows:
    control = jnp.asarray(control)
    control = control.astype(jnp.result_type(control, 0.0))
    if control.shape[:2] != system.shape:
        raise InputError(f"expected [reservoir, period] = {system.shape}, not {control.shape}")
    course = set_out(cast(system, control.dtype), mode, batched=control.ndim > 2)
    return run(course, control, mode)[0]


def set_out(system: System, mode: Mode, batched: bool = True) -> Course:
    """The course for JAX's present device. It can be traced."""
    system, platform = system.summarised(), platforms.default()
    groups = grouped(system, platform, batched)
    groups = made_ready(groups, mode, platform.shared_among(2 * len(groups)))
    return Course(platform=platform, system=system, groups=groups)


def made_ready(groups: tuple[Group, ...], mode: Mode, platform: Platform) -> tuple[Group, ...]:
    """Groups of dams, with all of their windows that can be known before the controls are."""

    def fed(dam: System) -> _Dam:
        return _Dam(dam, limits=windows.tabulate_limits(dam))

    def head(dam: System) -> _Dam:
        limits = windows.tabulate_limits(dam)
        return _Dam(dam, window=windows.storage_windows(dam, limits, dam.supplied, platform))

    if mode == "release":
        return tuple(group.replace(dams=_Dam(group.dams)) for group in groups)
    return tuple(group.map(fed if group.fed else head) for group in groups)


def run(
    course: Course, control: Array, mode: Mode, tally: Tally | None = None
) -> tuple[Flows, Array, tuple[Array, ...]]:
    """The flows, the final storages, and the sums by reservoir of `tally(dam, start, flows)`.

    The sums are kept inside the scan, so a caller that uses only them stores no flows.
    """
    scans = sum(1 if group.dams.limits is None else 2 for group in course.groups)
    platform = course.platform.shared_among(scans)

    def visit(ready: _Dam, arrivals: Array | None, choices: Array) -> tuple[Array, Any]:
        dam, limits, window = ready
        inflow = inflow_to(dam, arrivals)
        if limits is not None:
            window = windows.storage_windows(dam, limits, inflow, platform)

        def step(carry: Any, inputs: Any) -> tuple[Any, Any]:
            (storage, drawdown, sums), (series, arriving, choice, edges) = carry, inputs
            now = dam.replace(**series)
            release = choice
            if edges is not None:
                least, most = windows.release_window(now, storage, arriving, edges)
                placed = least + choice * (most - least)
                release = placed if mode == "fraction" else within(choice, least, most)
            flows = physics.advance(now, storage, drawdown, arriving, release)
            if tally is not None:
                sums = tuple(a + b for a, b in zip(sums, tally(now, storage, flows), strict=True))
            return (flows.storage, flows.drawdown, sums), (physics.outflow(now, flows), flows)

        zero = jnp.zeros_like(choices[0])
        first = (zero + dam.initial, zero, () if tally is None else (zero, zero))
        last, (outflow, flows) = platform.scan(step, first, (dam.series, inflow, choices, window))
        return outflow, (flows, last[0], last[2])

    results = route(course.system, course.groups, visit, control)
    flows, final, sums = by_reservoir(course.groups, results)
    return flows, final, sums
