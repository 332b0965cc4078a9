"""Try a user's own physics before it is relied on, and say what is wrong by its name."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms, versions
from jaxres._jax.calls import jit_quickly
from jaxres._jax.tracing import code_of
from jaxres.arrays import Floats, present
from jaxres.errors import InputError, located
from jaxres.model import limits, physics, power
from jaxres.model.network.calendar import Calendar
from jaxres.model.network.own import OwnFunction, Part
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.pytree import is_traced, take

Label = Callable[[int], str]

_INPUTS: dict[Part, tuple[str, ...]] = {
    "lake loss": ("storage",),
    "reach loss": ("flow",),
    "plant output": ("flow", "head"),
}
_SHARES = np.linspace(0, 1, 65) ** 2  # of an input's range, at which a function is tried
_MOST_PERIODS = 400  # in which it is tried, if it has a series
_ROUNDING = 1e-9  # of its largest value


def with_present_code(system: System) -> System:
    """Each function is marked with what it computes now."""
    marked = (
        one.replace(_code=code_of(one.function, OwnFunction.once, *_example(system, one)))
        for one in present(system.own)
    )
    return system.replace(own=tuple(marked))


def _example(system: System, one: OwnFunction) -> tuple[Any, ...]:
    """The shapes of the arguments of `OwnFunction.once`."""
    number = jax.ShapeDtypeStruct((), np.float64)
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), one)
    series = jax.tree.map(lambda _: number, system.own_series_of(one))
    return row, series, *[number] * len(_INPUTS[one.part])


def check_function(system: System, part: Part, n: int, label: Label, calendar: Calendar) -> None:
    """Its shape; and unless it is traced, its values over the range of its inputs."""
    (one,) = (one for one in system.own_of(part) if n in one.places)
    with located(f"{one.name} of {label(n)}"):
        _check_call(system, one)
        if is_traced(system):
            return
        series = take(system.own_series_of(one), n)
        count = 1 if series is None else min(calendar.periods, _MOST_PERIODS)
        periods = np.linspace(0, calendar.periods - 1, count).round().astype(int)
        inputs = [values[..., None] for values in _ranges(system, part, n)]
        try:
            with jax.ensure_compile_time_eval():
                _check_values(system, one, n, inputs, periods, calendar)
        except jax.errors.TracerArrayConversionError:  # the function has closed over a tracer
            return


def check_schedule(system: System, flows: Flows, label: Label, calendar: Calendar) -> None:
    """Its values where a schedule takes it, which may lie between those that were tried."""
    with platforms.on_host():
        inputs = jax.tree.map(np.asarray, _inputs(system, flows))
    for one in present(system.own):
        for n in one.places:
            with located(f"{one.name} of {label(n)}"):
                periods = np.arange(calendar.periods)
                _check_values(system, one, n, take(inputs[one.part], n), periods, calendar)


def _check_call(system: System, one: OwnFunction) -> None:
    given = [one.parameters.structure.num_leaves > 0, system.own_series_of(one) is not None]
    names = ["parameters"] * given[0] + list(_INPUTS[one.part]) + ["series"] * given[1]
    try:
        with versions.x64():
            jax.eval_shape(lambda *arguments: OwnFunction.once(*arguments), *_example(system, one))
    except InputError:
        raise
    except (TypeError, ValueError, IndexError, KeyError, AttributeError) as error:
        raise InputError(
            f"it is called with ({', '.join(names)}), where the {names[given[0]]} is one JAX "
            f"number, and that failed: {type(error).__name__}: {error}"
        ) from error


def _ranges(system: System, part: Part, n: int) -> list[Floats]:
    """Inputs from nothing up to the most that the place can have."""
    source = system.river.source[n]
    capacity = max(np.max(system.storage_max[source]), system.initial[source])
    if part == "lake loss":
        return [_SHARES * capacity]
    above = list(system.river.above(source))
    flood = np.asarray(system.supplied)[above].sum(0).max()
    most = min(np.max(system.release_max[n]), max(flood, 0) + capacity)
    if part == "reach loss":
        return [_SHARES * most]
    plant = take(present(system.plant), n)
    flow = most * np.max(present(system.flow_rate)[n]) / plant.plant_factor
    flow = flow if plant.turbine_flow is None else min(flow, plant.turbine_flow)
    storages = np.linspace(np.min(system.storage_min[source]), capacity, 3)
    heads = take(present(system.level), n).on_host(storages) - plant.tailwater.on_host(np.zeros(1))
    return [_SHARES[:, None] * flow, np.maximum(heads, 0)]


@jit_quickly
def _inputs(system: System, flows: Flows) -> dict[str, list[Array]]:
    """By part, each [place, period]."""
    system = system.summarised()
    places = system.over_periods()
    start = physics.in_lake(places, limits.starts(system, flows))
    entering = jnp.maximum(physics.entering(places, flows.release, flows.spill), 0)
    found = {"lake loss": [start], "reach loss": [entering]}
    if flows.head is not None:
        turbined = power.turbined(places, flows.release)
        found["plant output"] = [power.while_running(places, turbined), flows.head]
    return found


@jit_quickly
def _values(one: OwnFunction, series: Any, *inputs: Array) -> Array:
    return one.at(series, *inputs)


def _check_values(
    system: System, one: OwnFunction, n: int, inputs: list[Floats], periods: Any, calendar: Calendar
) -> None:
    """The last axis of the inputs is by period."""
    series = take(system.own_series_of(one), (n, periods))
    with platforms.on_host():
        values = np.asarray(_values(take(one, n), series, *inputs))
    *inputs, periods, values = np.broadcast_arrays(*inputs, periods, values)
    is_wrong = ~np.isfinite(values)
    if not one.may_be_negative and not is_wrong.any():
        is_wrong = values < -_ROUNDING * np.abs(values).max()
    # A fault further up, or earlier, is not this function's.
    for at in map(tuple, np.argwhere(is_wrong & np.isfinite(inputs).all(0))[:1]):
        named = zip(_INPUTS[one.part], inputs, strict=True)
        where = " and ".join(f"a {name} of {x[at]:.6g}" for name, x in named)
        when = f", in {calendar.describe(int(periods[at]))}" * (series is not None)
        raise InputError(f"it gives {values[at]:.6g} at {where}{when}. {_advice(one, values[at])}")


def _advice(one: OwnFunction, value: float) -> str:
    if not np.isfinite(value):
        return "It must give a finite number"
    gain = ", or pass may_gain=True" * (one.part == "lake loss")
    return f"It cannot be negative: end it with jax.nn.softplus or jnp.maximum{gain}"
