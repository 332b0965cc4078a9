"""From a node's controls to the flow of each of its outlets."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres._jax.platforms import Platform
from jaxres.arrays import Number, Numbers, present
from jaxres.model import outlets, pacing, physics, power
from jaxres.model.decoding import sharing, windows
from jaxres.model.decoding.narrowing import Narrowed
from jaxres.model.decoding.windows import Mode, Others, Span
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.network.river import SEA
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_most, within
from jaxres.model.sweeps import Visit, any_holds, either


class Bounds(NamedTuple):
    """What holds a node's outlets in, over all periods or in one."""

    window: Array | None = None  # of what its lake may keep
    narrowed: Narrowed | None = None  # None for a simple node, with only its own limits to mind

    @property
    def series(self) -> Any:
        """All that differs from period to period, for a scan."""
        if self.narrowed is None:
            return self.window, None
        limits, duties, _ = self.narrowed
        periods = jnp.zeros((len(limits[0].least), *[1] * (limits[0].least.ndim - 1)), bool)
        owed = [jax.tree.map(lambda x: periods + x, (one.shares, one.wanted)) for one in duties]
        return self.window, (limits, owed)

    def at(self, series: Any) -> "Bounds":
        """In the period that has these of the `series`."""
        if self.narrowed is None:
            return Bounds(series[0])
        window, (limits, owed) = series
        pairs = zip(self.narrowed.duties, owed, strict=True)
        duties = [duty._replace(shares=shares, wanted=wanted) for duty, (shares, wanted) in pairs]
        return Bounds(window, Narrowed(limits, duties, UNLIMITED))


def loosest(basin: Basin, n: Visit[int], most_water: Array) -> Span:
    """A place's flow limits by period, at whatever storages make them widest."""
    place, top = basin.place(n), basin.destination(n)
    least, most = outlets.loosest_limits(place)
    if place.ramp is not None:
        edges = (place.ramp.floor, place.ramp.ceiling)
        least, most = (within(present(edge), least, most) for edge in edges)
    if place.pump is not None:
        lowest = either(top.among([SEA]), 0.0, basin.place(top).storage_min.min())
        most = at_most(most, power.widest_pump_limit(place, lowest))
    most = at_most(most, either(n.among(basin.river.returns), most_water, UNLIMITED))
    limits = Span(at_most(least, most), most)
    return either(n.exists, limits, Span(jnp.zeros_like(most), jnp.zeros_like(most)))


def storage_windows(
    basin: Basin,
    lake: Visit[int],
    tables: windows.Limits,
    inflow: Numbers,
    narrowed: Narrowed | None,
    on: Platform,
) -> Array:
    dam = basin.place(lake)
    if narrowed is None:
        return windows.storage_windows(dam, tables, inflow, on)
    (*links, own), none = narrowed.limits, jnp.zeros_like(inflow, shape=_narrow(inflow))
    diverted = Span(sum(one.least for one in links), sum(one.most for one in links))  # type: ignore[arg-type]
    total = sharing.total_limits(
        narrowed.limits, narrowed.duties, basin.shares(basin.outlets(lake))
    )
    others = jax.tree.map(none.__add__, Others(diverted, total, narrowed.overflow))
    # Where no candidate changes any of these, one scan serves them all.
    shape = jnp.broadcast_shapes(inflow.shape, *(one.shape for one in jax.tree.leaves(others)))
    return windows.storage_windows(
        _held(dam, own), tables, jnp.broadcast_to(inflow, shape), on, others
    )


def _narrow(series: Numbers) -> tuple[int, ...]:
    return len(series), *[1] * (series.ndim - 1)


def _held(place: Place, limits: Span) -> Place:
    return place.replace(release_min=limits.least, release_max=limits.most)


def chosen(
    basin: Basin,
    node: Visit[int],
    places: Sequence[Place],
    water: tuple[Array, Array],
    bounds: Bounds,
    controls: Sequence[Array],
    mode: Mode,
) -> tuple[list[Array], list[Span]]:
    """Each outlet's flow in one period, and the window that it was placed in.

    `water` is the storage at the period's start, and the inflow.
    """
    (storage, inflow), (window, narrowed) = water, bounds
    if narrowed is None and window is None:
        return list(controls), [Span(flow, flow) for flow in controls]
    if narrowed is None:
        assert window is not None
        allowed = windows.release_window(places[-1], storage, inflow, window)
        return [windows.placed(controls[-1], allowed, mode)], [allowed]
    ways, is_lake = basin.outlets(node), node.among(basin.river.reservoirs)

    def limits_of(n: Visit[int], place: Place, own: Span) -> Span:
        today = own if window is None else _limits_at(_held(place, own), storage)
        # A pump that closes a loop was decided first, and has no limits but that.
        return either(n.among(basin.river.returns), own, Span(*pacing.narrowed(place, *today)))

    limits = list(map(limits_of, ways, places, narrowed.limits))
    total, shares = Span(inflow, inflow), basin.shares(ways)
    if window is not None:
        allowed = sharing.total_limits(limits, narrowed.duties, shares)
        from_lake = windows.release_window(places[-1], storage, inflow, window, allowed)
        total = either(is_lake, from_lake, total)
    unsplit = partial(sharing.share, total, limits, narrowed.duties, controls, mode)
    if not shares:
        return unsplit()
    is_split = any_holds(n.among(basin.river.shared) for n in ways)
    split = _split(total, narrowed._replace(limits=limits), shares, controls, mode)
    return split if is_split is True else either(is_split, split, unsplit())


def _split(
    total: Span, held: Narrowed, shares: list[Number], controls: Sequence[Array], mode: Mode
) -> tuple[list[Array], list[Span]]:
    """Where links take fixed shares, the main outlet's control first places the whole outflow."""
    control = controls[-1] if mode == "fraction" else sharing.whole_outflow(controls, shares)
    whole = windows.placed(control, total, mode)
    edges = (sharing.with_shares(edge, shares, whole) for edge in zip(*held.limits, strict=True))
    limits = list(map(Span, *edges))
    flows, spans = sharing.share(Span(whole, whole), limits, held.duties, controls, mode)
    spans[-1] = Span(*(flows[-1] + (1 - sum(shares)) * (edge - whole) for edge in total))
    return flows, spans


def _limits_at(place: Place, storage: Number) -> Span:
    """Where a curve sets one limit past the other, the maximum holds."""
    least, most = physics.release_limits(place, storage)
    return Span(at_most(least, most), most)
