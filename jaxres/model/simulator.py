"""The simulator: a `lax.scan` over periods for each dam.

Controls are [place, period, ...]. Further axes hold candidates, which go last so that each
period's arithmetic runs along contiguous memory. Trees are done here, in programs that keep only
what is asked for, and other networks in `branching`.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxres._jax import platforms
from jaxres._jax.platforms import Platform
from jaxres.arrays import Numbers, OverTime, Schedules
from jaxres.model import branching, corners, physics, power
from jaxres.model.decoding import windows
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.network import shapes
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.routing import Group, by_reservoir, grouped, inflow_to, route
from jaxres.pytree import Pytree, cast, stacked, static, take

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


class Excerpt(NamedTuple):
    """What differs among stretches of one course. Long curves are not in it, so all share them."""

    system: dict[str, Any]  # its series
    dams: tuple[dict[str, Any], ...]  # those of each place, or of each group
    limits: tuple[windows.Limits, ...]  # of each group


class Passage(NamedTuple):
    """What a course gives under one batch of controls."""

    flows: Flows
    final: Totals  # storages
    sums: Any  # of the tally, by place
    window: Span  # in which each flow was placed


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
    return run(course, control, mode).flows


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


def excerpt(course: Course, periods: Array) -> Excerpt:
    """Some periods of a course for windows."""

    def series(dam: System) -> dict[str, Any]:
        selected: dict[str, Any] = take(jax.tree.map(jnp.asarray, dam.series), np.s_[..., periods])
        return selected

    def limits(ready: _Dam) -> windows.Limits:
        return windows.tabulate_limits(ready.data.replace(**series(ready.data)))

    dams = [*course.places, *(group.dams.data for group in course.groups)]
    tables = tuple(group.map(limits).dams for group in course.groups)
    return Excerpt(series(course.system), tuple(map(series, dams)), tables)


def over(course: Course, part: Excerpt, **by_place: Numbers) -> Course:
    """The course in those periods, with other values for the limits or first state of its places.

    It keeps the whole record's summaries, so that each period costs what it does there.
    """
    places = [
        place.replace(**series | take(by_place, n))
        for n, (place, series) in enumerate(zip(course.places, part.dams, strict=False))
    ]
    groups = []
    for group, series, limits in zip(course.groups, part.dams, part.limits, strict=False):
        own = take(by_place, np.array(group.numbers) if group.scanned else group.numbers[0])
        groups.append(group.replace(dams=_Dam(group.dams.data.replace(**series | own), limits)))
    system = course.system.replace(**part.system)
    return course.replace(system=system, places=tuple(places), groups=tuple(groups))


def run(
    course: Course, control: Schedules, mode: Mode, tally: Tally | None = None, tallied: Any = ()
) -> Passage:
    """With the sums of `tally(dam, start, flows)`, which gives a tree like `tallied`."""
    if not course.places:
        return _run_tree(course, control, mode, tally, tallied)
    outcomes = branching.operate(course.system, course.places, control, mode, course.platform)
    parts = [tally(dam, start, flows) if tally else () for dam, start, flows, _ in outcomes]
    if course.platform.stores_flows:  # the first place's row then holds the sum of all
        total = jax.tree.map(_summed_apart, *parts)
        parts = [total, *[jax.tree.map(jnp.zeros_like, total)] * (len(parts) - 1)]
    sums = [jax.tree.map(lambda part: part.sum(0), place) for place in parts]
    flows, window = stacked([(outcome.flows, outcome.window) for outcome in outcomes])
    return Passage(flows, flows.storage[:, -1], stacked(sums), window)


def _summed_apart(*places: OverTime) -> Array:
    """Over places and periods, keeping an axis of one period.

    A plain sum over periods has no vector form, and would slow all that XLA fused with it.
    """
    periods = sum(places[1:], places[0])
    zero = jnp.zeros_like(periods[0])
    total: Array = lax.scan(lambda so_far, period: (so_far + period, None), zero, periods)[0]
    return total[None]


def _run_tree(
    course: Course, control: Schedules, mode: Mode, tally: Tally | None, tallied: Any
) -> Passage:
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
            now, allowed = dam.replace(**series), Span(release, release)
            if edges is not None:
                allowed = windows.release_window(now, storage, arriving, edges)
                release = windows.placed(release, allowed, mode)
            flows = physics.advance(now, storage, drawdown, arriving, release)
            flows = power.with_power(now, storage, flows)
            if tally is not None:
                sums = jax.tree.map(jnp.add, sums, tally(now, storage, flows))
            found = (physics.carried(now, flows), flows, allowed)
            return (flows.storage, flows.drawdown, sums), found

        zero = jnp.zeros_like(choices[0])
        first = (*physics.at_first(dam, zero), jax.tree.map(lambda _: zero, tallied))
        inputs = (dam.series, inflow, choices, window)
        (final, _, sums), (outflow, flows, allowed) = platform.scan(step, first, inputs)
        return outflow, Passage(flows, final, sums, allowed)

    results = route(course.system, course.groups, visit, control)
    passage: Passage = by_reservoir(course.groups, results)
    return passage


def in_windows(system: System, release: Schedules) -> tuple[Schedules, Span]:
    """One schedule's releases moved into their windows, and those windows."""
    course = set_out(cast(system, release.dtype), "repair", batched=False)
    passage = run(course, release, "repair")
    return passage.flows.release, passage.window
