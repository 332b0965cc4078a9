"""Give a problem a user's own function for a lake's loss, a reach's loss or a plant's output."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxres.errors import InputError, located, unknown
from jaxres.model import own_checks
from jaxres.model.network.own import OwnFunction, Part
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import has_plant
from jaxres.model.parameters import Parameters, as_series, check_series
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import is_traced, numpy_for


def with_lake_loss(
    problem: ReservoirProblem,
    place: str,
    function: Callable[..., Any],
    parameters: Any = None,
    *,
    series: Any = None,
    may_gain: bool = False,
) -> ReservoirProblem:
    """The problem with a loss of your own at a reservoir, such as seepage.

    It comes on top of the evaporation, and `Flows.evaporation` holds both. This function is pure,
    so `parameters` may be traced.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        place: The reservoir's name.
        function: A JAX function, called as `function(parameters, storage)`. It gives the volume
            that is lost in a period, from the storage at that period's start.
        parameters: Any pytree, such as a dictionary or an Equinox module. Without them, the
            function takes no such argument.
        series: An array [period], or a dictionary of them. The function then takes a last
            argument, which holds the period's values.
        may_gain: Whether the loss may be negative, as where groundwater feeds the lake.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 16}, "demand": 8}
        >>> keys = {"time": {"periods": 2}, "objective": "shortage", "reservoir": [lake]}
        >>> seepage = lambda share, storage: share * storage
        >>> leaky = jaxres.model.with_lake_loss(jaxres.load(keys), "lake", seepage, 0.25)
        >>> jaxres.simulate(leaky, {"lake": [4, 4]}).storage["lake"].tolist()
        [8.0, 2.0]
    """
    n = _number_of(problem, place)
    if n not in problem.system.river.reservoirs:
        raise InputError(f"{problem.label(n)} stores no water, so it has no lake loss")
    return _with_function(problem, n, "lake loss", function, parameters, series, bool(may_gain))


def with_reach_loss(
    problem: ReservoirProblem,
    place: str,
    function: Callable[..., Any],
    parameters: Any = None,
    *,
    series: Any = None,
) -> ReservoirProblem:
    """The problem with a loss of your own in the river or canal below a place.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        place: The name of the reservoir, junction or link whose water it is.
        function: A JAX function, called as `function(parameters, flow)`. It gives the volume that
            is lost, from the volume that enters the reach in a period. No more than that is lost.
        parameters: As for `with_lake_loss`.
        series: The same.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "to": "weir", "storage": {"max": 20, "initial": 16}}
        >>> keys = {"time": {"periods": 2}, "objective": "shortage", "reservoir": [lake]}
        >>> problem = jaxres.load(keys | {"junction": [{"name": "weir", "demand": 8}]})
        >>> dry = jaxres.model.with_reach_loss(problem, "lake", lambda flow: flow**0.5)
        >>> jaxres.simulate(dry, {"lake": [9, 4]}).release["weir"].tolist()
        [6.0, 2.0]
    """
    n = _number_of(problem, place)
    if problem.system.downstream[n] == SEA:
        raise InputError(
            f"the water of {problem.label(n)} leaves the system, so a loss on its way would "
            "change nothing. Give it a junction to flow to"
        )
    return _with_function(problem, n, "reach loss", function, parameters, series)


def with_plant_output(
    problem: ReservoirProblem,
    place: str,
    function: Callable[..., Any],
    parameters: Any = None,
    *,
    series: Any = None,
) -> ReservoirProblem:
    """The problem with your own function for a plant's power, in place of its fixed efficiency.

    The plant's head, capacity, turbine flow and minimum pool are as before.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        place: The name of the place that has the plant.
        function: A JAX function, called as `function(parameters, flow, head)`. It gives MW, from
            the flow through the turbines in m³/s while they run, and the head in m.
        parameters: As for `with_lake_loss`.
        series: The same.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 16}}
        >>> lake["plant"] = {"capacity_mw": 90, "head_m": 100}
        >>> time = {"start": "2024-01-01", "step": "day", "periods": 1}
        >>> problem = jaxres.load({"time": time, "objective": "energy", "reservoir": [lake]})
        >>> output = lambda flow, head: flow * head / 125
        >>> own = jaxres.model.with_plant_output(problem, "lake", output)
        >>> jaxres.simulate(own, {"lake": [50]}, unit="m3/s").power["lake"].round(6).tolist()
        [40.0]
    """
    n = _number_of(problem, place)
    plant = problem.system.plant
    if plant is None or not (is_traced(plant.capacity) or has_plant(problem.system)[n]):
        raise InputError(
            f"{problem.label(n)} has no plant. Give it one, with a capacity and a head"
        )
    return _with_function(problem, n, "plant output", function, parameters, series)


def _number_of(problem: object, place: str) -> int:
    if not isinstance(problem, ReservoirProblem):
        raise InputError(f"give a reservoir system, from jaxres.load, not {problem!r:.60}")
    if place not in problem.names:
        raise unknown(problem.place_heading, place, problem.names)
    return problem.names.index(place)


def _with_function(
    problem: ReservoirProblem,
    n: int,
    part: Part,
    function: Callable[..., Any],
    parameters: Any,
    series: Any,
    may_be_negative: bool = False,
) -> ReservoirProblem:
    if not callable(function):
        raise InputError(f"a {part} is a function, not {function!r:.60}")
    places, periods = problem.system.shape
    new = OwnFunction(
        part=part,
        function=function,
        places=(n,),
        may_be_negative=may_be_negative,
        key="",
        applies=np.ones(()),
        parameters=Parameters.as_data(parameters),
    )
    with located(f"{new.name} of {problem.label(n)}"):
        check_series(series := as_series(series), periods)
    rows = jax.tree.map(lambda x: numpy_for(x).broadcast_to(x, (places, *x.shape)), (new, series))
    system = own_checks.with_present_code(_joined(problem.system, n, *rows))
    own_checks.check_function(system, part, n, problem.label, problem.calendar)
    return problem.replace(system=system)


def _joined(system: System, n: int, new: OwnFunction, series: Any) -> System:
    """Places with the same function share it, so that a large river traces it only once."""
    held = [(one, system.own_series_of(one)) for one in system.own or ()]
    forms, form = [_form(*pair) for pair in held], _form(new, series)
    if form not in forms:
        held, forms = [*held, (new, series)], [*forms, form]
    functions: list[OwnFunction] = []
    by_key: dict[str, Any] = {}
    for (one, its_series), its_form in zip(held, forms, strict=True):
        places = set(one.places) - ({n} if one.part == new.part else set())
        rows = (one.parameters, its_series)
        if its_form == form:
            places.add(n)
            rows = jax.tree.map(partial(_with_row, n), rows, (new.parameters, series))
        if places:
            key, applies = str(len(functions)), 1.0 * np.isin(system.river.places, list(places))
            one = one.replace(places=tuple(sorted(places)), applies=applies, parameters=rows[0])
            functions.append(one.replace(key=key))
            by_key |= {} if rows[1] is None else {key: rows[1]}
    return system.replace(own=tuple(functions), own_series=by_key or None)


def _form(one: OwnFunction, series: Any) -> Any:
    """All but its places and its values."""
    leaves, structure = jax.tree.flatten((one.parameters, series))
    shapes = [(x.shape, x.dtype.kind) for x in leaves]
    return one.part, one.function, one.may_be_negative, structure, shapes


def _with_row(n: int, rows: Any, others: Any) -> Any:
    is_changed = (np.arange(len(rows)) == n).reshape(-1, *[1] * (rows.ndim - 1))
    return numpy_for(rows, others).where(is_changed, others, rows)
