"""A problem with some of its quantities multiplied, as a scenario or a stress test asks."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxres.arrays import Floats, Mask, present
from jaxres.errors import InputError, located, unknown
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.objectives.terms import Revenue
from jaxres.model.physics import UNLIMITED
from jaxres.model.problem import Labels
from jaxres.model.scheduling import ReservoirProblem

INFLOW, DEMAND, PRICE, CAPACITY = "inflow", "demand", "price", "storage.max"
_EVAPORATION, _RAIN, _PLANT = "evaporation", "precipitation", "plant.capacity_mw"
# By its key in a problem file, the field of each that is only to be multiplied.
_FIELDS = {
    INFLOW: "inflow",
    DEMAND: "demand",
    CAPACITY: "storage_max",
    "release.min": "release_min",
    "release.max": "release_max",
    "flow.min": "release_min",
    "flow.max": "release_max",
    _PLANT: "plant_capacity",
    "pump.capacity_mw": "pump_capacity",
}
_QUANTITIES = (*_FIELDS, _EVAPORATION, _RAIN, PRICE)
_LOSSES = ("loss_depth", "loss_volume")

Factors = dict[str, Floats]  # by quantity, one for each place


def place_and_key(given: str, names: tuple[str, ...]) -> tuple[int, str]:
    """From "PLACE.KEY". A place's own name may hold dots."""
    named = [name for name in names if given.startswith(f"{name}.")]
    if not named:
        dots = max(name.count(".") for name in names)
        raise unknown("place", ".".join(given.split(".")[:-1][: dots + 1]) or given, names)
    name = max(named, key=len)
    return names.index(name), given.removeprefix(f"{name}.")


def factors_of(problem: ReservoirProblem, scales: Mapping[str, Any]) -> Factors:
    """From "inflow", for every place, or "PLACE.inflow", which overrides that."""
    factors: Factors = {}
    seen = set()
    for given in sorted(scales, key=lambda key: _usual(key) not in _QUANTITIES):
        with located(given):
            place, quantity = named(problem, given)
            if (place, quantity) in seen:
                raise InputError("it is given twice, under two names")
            seen.add((place, quantity))
            value = scales[given]
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not is_number or not 0 <= value < np.inf:
                raise InputError(f"a scale is a number, from 0 up, not {value!r:.40}")
            chosen = _having(problem, quantity, place)
        factors.setdefault(quantity, np.ones(len(chosen)))[chosen] = value
    return factors


def _usual(key: str) -> str:
    return CAPACITY if key == "capacity" else key


def named(problem: ReservoirProblem, given: str) -> tuple[int | None, str]:
    """The place, if it is one place's, and the quantity."""
    if _usual(given) in _QUANTITIES:
        return None, _usual(given)
    starts = {quantity.partition(".")[0] for quantity in _QUANTITIES} - set(problem.names)
    if "." not in given or given.partition(".")[0] in starts:
        raise unknown("quantity to scale", given, _QUANTITIES)
    place, key = place_and_key(given, problem.names)
    if _usual(key) not in _QUANTITIES:
        raise unknown("quantity to scale", key, _QUANTITIES)
    if key == PRICE:
        raise InputError(f"the price is the same at every place, so write {PRICE!r} alone")
    return place, _usual(key)


def _having(problem: ReservoirProblem, quantity: str, place: int | None) -> Mask:
    """The places to be changed. A change that would do nothing is a mistake."""
    system, river = problem.system, problem.system.river
    chosen = np.isin(river.places, river.places if place is None else place)
    kind, _, side = quantity.partition(".")
    if kind in ("release", "flow"):
        chosen &= np.isin(river.places, river.links if kind == "flow" else river.nodes)
        curve, usual = (system.outlet_min, 0) if side == "min" else (system.outlet_max, UNLIMITED)
        if curve is not None and (chosen & curve.is_given(usual)).any():
            raise InputError("a limit that is a curve cannot be scaled; give a new one with set")
        chosen &= ~np.isin(river.places, problem.labels.held_to_demand if side == "max" else ())
    values = _values(problem, quantity)
    chosen &= (np.isfinite(values) & (values != 0)).reshape(len(chosen), -1).any(1)
    if not chosen.any():
        who = "the problem" if place is None else problem.label(place)
        raise InputError(f"{who} has no {quantity} to scale")
    return chosen


def _values(problem: ReservoirProblem, quantity: str) -> Floats:
    """By place, and 0 where there is none."""
    system, none = problem.system, np.zeros(problem.system.shape[0])
    if quantity == PRICE:
        return none + any(isinstance(term, Revenue) for term in problem.objective.terms)
    if quantity in (_EVAPORATION, _RAIN):
        parts = (_loss_parts(problem, field)[quantity] for field in _LOSSES)
        return np.asarray(sum(map(np.abs, parts)))
    if quantity == _PLANT:
        return none if system.plant is None else np.asarray(system.plant.capacity)
    values = getattr(system, _FIELDS[quantity])
    return none if values is None else np.asarray(values)


def _loss_parts(problem: ReservoirProblem, field: str) -> dict[str, Floats]:
    """A system holds only the first less the second."""
    net, rain = getattr(problem.system, field), np.zeros(problem.system.shape)
    for place, its_field, values in problem.labels.rain:
        rain[place] += values * (its_field == field)
    return {_EVAPORATION: rain if net is None else net + rain, _RAIN: rain}


def scaled(problem: ReservoirProblem, factors: Factors) -> ReservoirProblem:
    """As if its file had those quantities so much larger, but with its windows unnarrowed."""
    system = problem.system
    for quantity in factors.keys() & _FIELDS.keys():
        system = _multiplied(system, _FIELDS[quantity], factors[quantity])
    if DEMAND in factors:
        is_held = np.isin(system.river.places, problem.labels.held_to_demand)
        system = _multiplied(system, "release_max", np.where(is_held, factors[DEMAND], 1))
    if _PLANT in factors and system.plant is not None:
        capacity = system.plant.capacity * factors[_PLANT]
        system = system.replace(plant=system.plant.replace(capacity=capacity))
    if CAPACITY in factors:
        system = system.replace(initial=np.minimum(system.initial, np.max(system.storage_max, 1)))
    labels = problem.labels
    if factors.keys() & {_EVAPORATION, _RAIN}:
        system, labels = _with_losses(problem.replace(system=system), factors)
    _check_limits(problem, system)
    objective = _with_price(problem.objective, factors[PRICE][0] if PRICE in factors else 1.0)
    return problem.replace(system=system.unnarrowed(), objective=objective, labels=labels)


def _multiplied(system: System, field: str, factor: Floats) -> System:
    """What has no limit still has none."""
    if (values := getattr(system, field)) is None:
        return system
    changed = np.array(values)
    for n in np.flatnonzero(factor != 1):
        changed[n, np.isfinite(values[n])] *= factor[n]
    return system.replace(**{field: changed})


def _with_losses(problem: ReservoirProblem, factors: Factors) -> tuple[System, Labels]:
    ones = np.ones(problem.system.shape[0])
    drier, wetter = factors.get(_EVAPORATION, ones), factors.get(_RAIN, ones)
    losses = {}
    for field in _LOSSES:
        parts = _loss_parts(problem, field)
        net = parts[_EVAPORATION] * drier[:, None] - parts[_RAIN] * wetter[:, None]
        if net.any() or getattr(problem.system, field) is not None:
            losses[field] = net
    rain = tuple((n, field, values * wetter[n]) for n, field, values in problem.labels.rain)
    return problem.system.replace(**losses), replace(problem.labels, rain=rain)


def _with_price(objective: Objective, factor: float) -> Objective:
    """And without the priorities' terms, whose weights the new problem works out for itself."""
    terms = tuple(
        term.replace(price=present(term.price) * factor) if isinstance(term, Revenue) else term
        for term in (objective.terms[k] for k in objective.own)
    )
    return objective.replace(terms=terms, weights=objective.weights[np.array(objective.own)])


def _check_limits(problem: ReservoirProblem, system: System) -> None:
    for limit in ("storage", "release"):
        crossed = getattr(system, f"{limit}_min") > getattr(system, f"{limit}_max")
        for place, period in np.argwhere(crossed)[:1].tolist():
            key = "flow" if place in system.river.links else limit
            raise InputError(
                f"{problem.label(place)}: so scaled, {key}.min is above the most that it allows "
                f"in {problem.calendar.describe(period)}"
            )


def doubts(problem: ReservoirProblem, factors: Factors) -> list[str]:
    """What a lake of another size needs to have assumed."""
    system, found = problem.system, []
    for n, factor in enumerate(factors.get(CAPACITY, ())):
        name = problem.names[n]
        if factor * np.max(system.storage_max[n]) < system.initial[n]:
            found.append(f"where {name} is made too small for its initial storage, it starts full")
        curves = (system.area, system.surface, system.seepage)
        if factor > 1 and any(curve is not None and curve.is_given(0)[n] for curve in curves):
            found.append(
                f"where {name} is made larger, its tables go on in straight lines past their ends"
            )
    return found
