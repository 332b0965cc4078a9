"""Warn of a system whose levels or outlets would make its results unphysical."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from jaxres.io.places import PlaceReader
from jaxres.model import limits
from jaxres.model.network.river import SEA, Reach, River
from jaxres.model.network.system import System
from jaxres.model.tailraces import on_own_datums

_NOTICEABLE = 0.02  # of a plant's head


def warn_of_physics(system: System, places: Sequence[PlaceReader]) -> None:
    river = system.river
    steep = (limits.steep_minimum(system, n, _label(places[n])) for n in river.places)
    for doubt in (
        *_uphill(system, places),
        *_drowned(system, places),
        *_loops(river, places),
        *steep,
    ):
        if doubt:
            warnings.warn(doubt, stacklevel=4)


def _label(place: PlaceReader) -> str:
    return f"{place.kind} {place.keys.name!r}"


def _at(place: PlaceReader, curve: str, x: float) -> float:
    return float(place.fields[curve].on_host(np.array(x)))


def _levels(place: PlaceReader) -> Sequence[float]:
    """The lowest and the highest of its lake."""
    assert place.lake.level is not None
    return list(place.lake.level.on_host(np.array(place.lake.span)))


def _below(system: System, places: Sequence[PlaceReader], reach: Reach) -> PlaceReader | None:
    """The first place down a reach that has a level to compare."""
    path = [] if reach.to == SEA else system.path(reach.to)
    first = next((n for n in path if places[n].lake.level is not None), None)
    return None if first is None or on_own_datums(system, reach.origin, first) else places[first]


def _uphill(system: System, places: Sequence[PlaceReader]) -> Iterator[str]:
    river = system.river
    for reach in river.reaches:
        place, below = places[reach.place], _below(system, places, reach)
        if below is None or place.lake.level is None or reach.place in river.branches.pumps:
            continue
        if (highest := _levels(place)[1]) < (lowest := _levels(below)[0]):
            yield (
                f"{_label(place)} runs uphill without a pump: its water stands at most at "
                f"{highest:.6g} m, and {below.keys.name!r} at least at {lowest:.6g} m"
            )


def _drowned(system: System, places: Sequence[PlaceReader]) -> Iterator[str]:
    for place, reach in zip(places, system.river.reaches, strict=False):
        plant, below = place.keys.plant, _below(system, places, reach)
        if plant is None or below is None or plant.head_m or plant.mw_per_m3s or plant.backwater:
            continue
        tailwater, highest = _at(place, "tailwater", 0), _levels(below)[1]
        if highest - tailwater > _NOTICEABLE * (_levels(place)[1] - tailwater):
            yield (
                f"the tailwater of {_label(place)} is at {tailwater:.6g} m, but "
                f"{below.keys.name!r} can stand at {highest:.6g} m and drown it. The head is still "
                "measured to the tailwater, so the energy is overstated. To follow that lake, "
                f'give the plant backwater = "{below.keys.name}"'
            )


def _loops(river: River, places: Sequence[PlaceReader]) -> Iterator[str]:
    for pump in river.returns:
        bottom, top = river.source[pump], river.downstream[pump]
        storage, cases = [place.lake.span[1] for place in places], []
        for ends in product(places[bottom].lake.span, places[top].lake.span):
            storage[bottom], storage[top] = ends
            way_down = _best_way(river, places, storage, top, bottom)
            cases.append((way_down, -_gain(river, places, storage, pump)))
        made, used = max(cases, key=lambda case: case[0] - case[1])
        if made > used * (1 + 1e-9):
            yield (
                f"the loop that {_label(places[pump])} closes makes energy from nothing: a unit of "
                f"water can make what {made:.4g} m of head would, and be lifted back for "
                f"{used:.4g} m. Check the heads, levels and tailwaters"
            )


def _gain(river: River, places: Sequence[PlaceReader], storage: list[float], n: int) -> float:
    """A plant's head times its efficiency; for a pump, minus its lift over its efficiency."""
    place, fields = places[n], places[n].fields
    if "pump_level" in fields:
        top = 0.0 if river.downstream[n] == SEA else storage[river.downstream[n]]
        lift = _at(place, "pump_level", top) - _at(place, "level", storage[river.source[n]])
        return -max(lift, 0) * float(fields["per_efficiency"])
    if "tailwater" not in fields:
        return 0.0
    tailwater = _at(place, "tailwater", 0)
    if n in river.backwaters:
        tailwater = max(tailwater, _at(place, "backwater", storage[river.backwaters[n]]))
    head = _at(place, "level", storage[river.source[n]]) - tailwater
    return max(head, 0) * float(fields["efficiency"])


def _best_way(
    river: River, places: Sequence[PlaceReader], storage: list[float], top: int, bottom: int
) -> float:
    """The most `_gain` from one node down to another."""
    best = dict.fromkeys([*river.nodes, SEA], -np.inf) | {top: 0.0}
    for reach in (reach for node in river.order for reach in river.leaving[node]):
        if reach.place not in river.returns:
            gain = _gain(river, places, storage, reach.place) * reach.carries_release
            best[reach.to] = max(best[reach.to], best[reach.origin] + gain)
    return best[bottom]
