"""Fit a dam's data to what that dam uses, before a search. It needs concrete values.

A `System` gives every dam each feature that any has, and pads tables to one length. Trimmed, a
weir below a lake no longer pays for the lake's evaporation. No result changes.
"""

import numpy as np

from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Mask, Number, Numbers
from jaxres.model.network.basin import Basin
from jaxres.model.network.curves import Curve, ReadyCurve
from jaxres.model.network.place import Place
from jaxres.model.network.segments import SHORT_TABLE, guide
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import is_limit
from jaxres.pytree import to_host

_OPTIONAL = ("spills", "in_transit", "consumed", "loss_depth", "loss_volume")


@jit_quickly
def _summarised(system: System, objective: Objective | None) -> System:
    return system.summarised() if objective is None else objective.laid_on(system.summarised())


def summarised_on_host(system: System, objective: Objective | None = None) -> System:
    """With the objective's data too, if one is given."""
    found: System = to_host(_summarised(system, objective))
    return found


def trimmed_basin(basin: Basin) -> Basin:
    rows = basin.places.values
    rows = trimmed(rows) if basin.is_scanned else list(map(trimmed, rows))
    return basin.replace(places=basin.places.replace(values=rows))


def trimmed(places: Place) -> Place:
    """One summarised dam, or several as rows, without what none of them uses."""
    places = places.replace(
        **{name: None for name in _OPTIONAL if not np.any(getattr(places, name))}
    )
    places = _without_idle_paces(places)
    lake = (np.zeros_like(places.capacity), places.capacity)
    area = None
    if places.loss_depth is not None:
        area = _fitted(places.area, *lake, factor=0.5 * np.abs(places.loss_depth).max(-1))
    plant = places.plant
    if plant is not None:
        plant = plant.replace(
            tailwater=_whole(plant.tailwater, lake),
            by_flow=_unless_constant(_whole(plant.by_flow, lake), 1),
            by_head=_unless_constant(_whole(plant.by_head, lake), 1),
            backwater=_whole(plant.backwater, lake),
        )
    return places.replace(
        area=area,
        seepage=_unless_constant(_fitted(places.seepage, *lake), 0),
        steepest_fall=_unless_constant(_fitted(places.steepest_fall, *lake, factor=1.0), UNLIMITED),
        plant=plant,
        level=_fitted(places.level, *lake),
        surface=_fitted(places.surface, *lake),
        outlet_min=_unless_constant(_fitted(places.outlet_min, *lake), 0),
        outlet_max=_unless_constant(_fitted(places.outlet_max, *lake), UNLIMITED),
    )


def _without_idle_paces(places: Place) -> Place:
    caps = [one.most for one in places.licences or ()]
    caps += [] if places.ramp is None else [places.ramp.up, places.ramp.down]
    if any(np.any(is_limit(one)) for one in caps):
        return places
    return places.replace(ramp=None, licences=None, memory=None)


def _unless_constant(curve: Curve | None, value: float) -> Curve | None:
    is_constant = curve is not None and curve.degree == 0 and np.all(curve.polynomial == value)
    return None if is_constant else curve


def _whole(curve: Curve | None, lake: tuple[Numbers, Numbers]) -> Curve | None:
    """`_fitted`, for a curve that does not go by its own lake's storage."""
    low, high = lake if curve is None or curve.x is None else (curve.x[..., 0], curve.x[..., -1])
    return _fitted(curve, low, high, bounded=False)


def _fitted(
    curve: Curve | None, low: Numbers, high: Numbers, factor: Number = 0.0, bounded: bool = True
) -> Curve | None:
    """A curve without padding, and with a guide if its table is long.

    It is read from `low` to `high`, and solved with a factor of at most `factor` in size.
    """
    if curve is None:
        return None
    polynomial, x, y = curve.polynomial, curve.x, curve.y
    if polynomial is not None:
        powers = _used(polynomial != 0)
        polynomial = polynomial[..., :powers] if powers else None
    if x is None or y is None or not y.any():
        nothing = np.zeros((*np.shape(high), 1), high.dtype)
        return Curve(polynomial=nothing if polynomial is None else polynomial)
    if bounded:
        # Padding lies beyond the lake, and goes on in a straight line.
        slope = np.diff(y) / np.diff(x)
        bends = ~np.isclose(slope[..., 1:], slope[..., :-1], rtol=1e-3, atol=0)
        in_use = (x[..., 1:-1] < high[..., None]) & y.any(-1, keepdims=True)
        points = 2 + _used(bends | in_use)
        x, y = x[..., :points], y[..., :points]
    ready = ReadyCurve(polynomial=polynomial, x=x, y=y, slopes=np.diff(y) / np.diff(x))
    if x.shape[-1] <= SHORT_TABLE:
        return ready
    # Solving moves each point by the factor times the curve's straight part.
    straight = y
    if polynomial is not None:
        for power in range(min(2, polynomial.shape[-1])):
            straight = straight + polynomial[..., power, None] * x**power
    leeway = np.asarray(factor)[..., None] * np.abs(straight)
    return ready.replace(guide=guide(np.asarray(x), leeway, *map(np.asarray, (low, high))))


def _used(marked: Numbers | Mask) -> int:
    """How many columns it takes to hold every mark."""
    columns = np.nonzero(marked)[-1]
    return int(columns.max()) + 1 if len(columns) else 0
