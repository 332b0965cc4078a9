"""Which outlets of a dam lead into the same river. It needs concrete values."""

from dataclasses import replace

import numpy as np

from jaxres.arrays import present
from jaxres.model.network.river import SEA, Reach
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import has_plant
from jaxres.pytree import take


def ways_beside(system: System, plant: int) -> list[Reach]:
    """The dam's other reaches that go where a plant's outlet goes, and take as long.

    Of the links that leave the system, only those with a plant count as part of the river.
    """
    river, own, has_one = system.river, system.river.reaches[plant], has_plant(system)
    return [
        reach
        for reach in river.leaving[own.origin]
        if reach != own and reach.course == own.course
        if reach.to != SEA or reach.place in river.nodes or has_one[reach.place]
    ]


def with_tailraces(system: System) -> System:
    """With the reaches that raise each tailwater, where that depends on the flow."""
    if system.branches is None:
        return system
    pairs = tuple(
        (plant, system.river.reaches.index(reach))
        for plant in np.flatnonzero(has_plant(system)).tolist()
        if _varies(system, plant)
        for reach in ways_beside(system, plant)
    )
    return system.replace(branches=replace(system.branches, tailraces=pairs or None))


def _varies(system: System, plant: int) -> bool:
    curve = take(present(system.plant).tailwater, plant)
    is_bent = curve.polynomial is not None and np.any(curve.polynomial[1:])
    return bool(is_bent or (curve.y is not None and np.ptp(curve.y) > 0))


def on_own_datums(system: System, *lakes: int) -> bool:
    """Whether each lake's level is counted from its own tailwater, so that they do not compare."""
    if system.plant is None or system.surface is None:
        return False
    curves, empty = (system.plant.tailwater, present(system.level), system.surface), np.zeros(())
    at_empty = ([take(curve, n).on_host(empty) for curve in curves] for n in lakes)
    are_heads = all(tailwater == 0 and level == surface for tailwater, level, surface in at_empty)
    return are_heads and bool(has_plant(system)[list(lakes)].all())
