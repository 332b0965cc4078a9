"""The simulator: a `lax.scan` over periods for each dam.

Controls are [place, period, ...]. Further axes hold candidates, which go last so that each
period's arithmetic runs along contiguous memory. Trees are done here, in programs that keep only
what is asked for, and other networks in `branching`.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxres import platforms
from jaxres.arrays import OverTime, Schedules
from jaxres.model import branching, corners, limits, physics, power, shapes, windows
from jaxres.model.physics import Flows
from jaxres.model.routing import Group, by_reservoir, grouped, inflow_to, route
from jaxres.model.system import System
from jaxres.model.windows import Mode, Span
from jaxres.platforms import Platform
from jaxres.pytree import Pytree, cast, stacked, static

Tally = Callable[[System, Array, Flows], Any]  # gives a tree of arrays
Totals = Annotated[Array, "place *candidate"]


class _Dam(NamedTuple):
    data: System
    limits: windows.Limits | None = None  # for a fed dam's windows
    window: Array | None = None  # of a dam that nothing feeds


class Course(Pytree):
    """A system made ready to simulate. All the work that no control changes is done."""

    platform: Platform = static()
    system: System  # summarised
    groups: tuple[Group, ...] = ()  # of a tree
    places: tuple[System, ...] = ()  # of any other network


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
    course = set_out(cast(system, control.dtype), mode, batched=control.ndim > 2)
    return run(course, control, mode)[0]


def branches(system: System, mode: Mode) -> bool:
    """Whether it takes the simulator for any network. Only that one narrows windows."""
    return system.branches is not None or (system.minded is not None and mode != "release")


def set_out(system: System, mode: Mode, batched: bool = True) -> Course:
    """The course for JAX's present device. It can be traced."""
    system, platform = system.summarised(), platforms.default()
    if branches(system, mode):
        return Course(platform=platform, system=system, places=branching.each_place(system))
    groups = grouped(system, platform, batched)
    groups = made_ready(groups, mode, platform.shared_among(2 * len(groups)))
    return Course(platform=platform, system=system, groups=groups)


def made_ready(groups: tuple[Group, ...], mode: Mode, platform: Platform) -> tuple[Group, ...]:
    """Groups of dams, with all of their windows that can be known before the controls are."""

    def fed(dam: System) -> _Dam:
        return _Dam(dam, limits=windows.tabulate_limits(dam))

    def head(dam: System) -> _Dam:
        tables = windows.tabulate_limits(dam)
        return _Dam(dam, window=windows.storage_windows(dam, tables, dam.supplied, platform))

    if mode == "release":
        return tuple(group.replace(dams=_Dam(group.dams)) for group in groups)
    return tuple(group.map(fed if group.fed else head) for group in groups)


def run(
    course: Course, control: Schedules, mode: Mode, tally: Tally | None = None, tallied: Any = ()
) -> tuple[Flows, Totals, Any]:
    """The flows, the final storages, and the sums by place of `tally(dam, start, flows)`.

    `tallied` is any tree of the form that the tally gives.
    """
    if not course.places:
        return _run_tree(course, control, mode, tally, tallied)
    outcomes = branching.operate(course.system, course.places, control, mode, course.platform)
    sums = [
        jax.tree.map(lambda part: part.sum(0), tally(dam, start, flows) if tally else ())
        for dam, start, flows, _ in outcomes
    ]
    flows = stacked([outcome.flows for outcome in outcomes])
    return flows, flows.storage[:, -1], stacked(sums)


def _run_tree(
    course: Course, control: Schedules, mode: Mode, tally: Tally | None, tallied: Any
) -> tuple[Flows, Totals, Any]:
    """The sums are kept inside the scan, so a caller that uses only them stores no flows."""
    scans = sum(1 if group.dams.limits is None else 2 for group in course.groups)
    platform = course.platform.shared_among(scans)

    def visit(ready: _Dam, arrivals: OverTime | None, choices: OverTime) -> tuple[OverTime, Any]:
        dam, tables, window = ready
        inflow = inflow_to(dam, arrivals)
        if tables is not None:
            window = windows.storage_windows(dam, tables, inflow, platform)

        def step(carry: Any, inputs: Any) -> tuple[Any, Any]:
            (storage, drawdown, sums), (series, arriving, release, edges) = carry, inputs
            now = dam.replace(**series)
            if edges is not None:
                allowed = windows.release_window(now, storage, arriving, edges)
                release = windows.placed(release, allowed, mode)
            flows = physics.advance(now, storage, drawdown, arriving, release)
            flows = power.with_power(now, storage, flows)
            if tally is not None:
                sums = jax.tree.map(jnp.add, sums, tally(now, storage, flows))
            return (flows.storage, flows.drawdown, sums), (physics.carried(now, flows), flows)

        zero = jnp.zeros_like(choices[0])
        first = (zero + dam.initial, zero, jax.tree.map(lambda _: zero, tallied))
        last, (outflow, flows) = platform.scan(step, first, (dam.series, inflow, choices, window))
        return outflow, (flows, last[0], last[2])

    results = route(course.system, course.groups, visit, control)
    flows, final, sums = by_reservoir(course.groups, results)
    return flows, final, sums


def in_windows(system: System, release: Schedules) -> tuple[Schedules, Span]:
    """One schedule's releases moved into their windows, and those windows."""
    course = set_out(cast(system, release.dtype), "repair", batched=False)
    if course.places:
        outcomes = branching.operate(
            course.system, course.places, release, "repair", course.platform
        )
        moved, spans = stacked([(one.flows.release, one.window) for one in outcomes])
        return moved, spans

    def edges(dam: System, start: OverTime, inflow: OverTime) -> Span:
        window = windows.storage_windows(dam, windows.tabulate_limits(dam), inflow, platforms.CPU)
        return windows.release_window(dam, start, inflow, window.T)

    system, flows = course.system, run(course, release, "repair")[0]
    return flows.release, jax.vmap(edges)(system, limits.starts(system, flows), flows.inflow)
