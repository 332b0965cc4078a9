"""The kinds of rule. Each asks for a release; `operation` holds that to what is possible."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.errors import unknown
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, at_most, within
from jaxres.pytree import Pytree, take

SEASONS = 12
_UNITS = 6  # radial bases, or hidden neurons


class Seen(NamedTuple):
    """All that a rule knows when it sets one dam's release. The last axis is the trace."""

    season: Array
    stored: Array  # [reservoir, trace], above the minimum at the period's start
    local_inflow: Array  # [reservoir, trace], in this period
    inflow: Array  # this dam's, with arrivals from upstream
    target: Array  # this dam's demand, or the flow that fills its plant


class Range(NamedTuple):
    shape: tuple[int, ...]
    low: float
    high: float
    standard: Any  # the value at which the rule is the standard one


class Rule(Pytree):
    """The standard rule: meet the target while water lasts. The other kinds build on it."""

    kind: ClassVar[str] = "standard"
    optimiser: ClassVar[str] = "de"  # the one that fits it unless told otherwise

    parameters: dict[str, Any]
    span: Any  # [reservoir], the storage that counts as full
    flow: Any  # [reservoir], the mean flow past each dam in the years of fitting

    @staticmethod
    def ranges(dams: int) -> dict[str, Range]:
        return {}

    def release(self, n: int, seen: Seen) -> Array:
        return seen.target

    def _water(self, n: int, seen: Seen) -> Array:
        """What the dam has for this period: 1 is full, with an average inflow."""
        water: Array = (seen.stored[n] + seen.inflow) / (self.span[n] + self.flow[n])
        return water

    def _seasonal(self, n: int, seen: Seen, *names: str) -> list[Array]:
        return [self.parameters[name][n, seen.season] for name in names]


class Hedging(Rule):
    """Below a seasonal trigger, ration along a straight line down to a floor."""

    kind = "hedging"

    @staticmethod
    def ranges(dams: int) -> dict[str, Range]:
        return {
            "trigger": Range((dams, SEASONS), 1e-3, 1.5, 0.5),
            "floor": Range((dams, SEASONS), 0, 1, 1),
        }

    def release(self, n: int, seen: Seen) -> Array:
        trigger, floor = self._seasonal(n, seen, "trigger", "floor")
        return seen.target * (floor + (1 - floor) * at_most(self._water(n, seen) / trigger, 1))


class RuleCurve(Rule):
    """Below the lower curve, ration. Above the upper curve, release the surplus too."""

    kind = "rule-curve"

    @staticmethod
    def ranges(dams: int) -> dict[str, Range]:
        return {
            "lower": Range((dams, SEASONS), 0, 1, 0),
            "upper": Range((dams, SEASONS), 0, 1, 1),  # as a share of the room above the lower
            "ration": Range((dams,), 0, 1, 1),
            "surplus": Range((dams,), 0, 1, 0),  # the share of it that is released
        }

    def release(self, n: int, seen: Seen) -> Array:
        lower, upper = self._seasonal(n, seen, "lower", "upper")
        water = seen.stored[n] + seen.inflow
        rationed = self.parameters["ration"][n] * seen.target
        above = water - seen.target - (lower + upper * (1 - lower)) * self.span[n]
        kept_to_curve = within(water - lower * self.span[n], rationed, seen.target)
        surplus: Array = self.parameters["surplus"][n] * at_least(above, 0)
        return kept_to_curve + surplus


class _Scaled(Rule):
    """Rules that release a multiple of the target, up to a fitted ceiling."""

    def release(self, n: int, seen: Seen) -> Array:
        return seen.target * at_most(self.multiple(n, seen), self.parameters["ceiling"][n])

    def multiple(self, n: int, seen: Seen) -> Array:
        raise NotImplementedError

    def _inputs(self, seen: Seen) -> list[Array]:
        """The season, then every dam's storage and inflow, each [trace] and within ±1."""
        angle = 2 * jnp.pi / SEASONS * seen.season.astype(seen.inflow.dtype)
        angle += jnp.zeros_like(seen.inflow)
        dams = range(len(self.flow))
        inflows = (at_least(seen.local_inflow[n], 0) / self.flow[n] for n in dams)
        return [
            jnp.sin(angle),
            jnp.cos(angle),
            *(2 * self._fill(n, seen) - 1 for n in dams),
            *((inflow - 1) / (inflow + 1) for inflow in inflows),
        ]

    def _fill(self, n: int, seen: Seen) -> Array:
        return seen.stored[n] / jnp.where(self.span[n] > 0, self.span[n], 1)


class Linear(_Scaled):
    """A seasonal straight line in the dam's storage and inflow."""

    kind = "linear"

    @staticmethod
    def ranges(dams: int) -> dict[str, Range]:
        return {
            "intercept": Range((dams, SEASONS), -0.5, 1.5, 1),
            "storage": Range((dams, SEASONS), 0, 3, 0),
            "inflow": Range((dams,), 0, 2, 0),
            "ceiling": Range((dams,), 1, 3, 1),
        }

    def multiple(self, n: int, seen: Seen) -> Array:
        intercept, slope = self._seasonal(n, seen, "intercept", "storage")
        fill = self._fill(n, seen)
        multiple: Array = (
            intercept + slope * fill + self.parameters["inflow"][n] * seen.inflow / self.flow[n]
        )
        return multiple


def _spread(*shape: int) -> Any:
    """Distinct values within ±1, so that units which start alike do not learn alike."""
    return np.sin(2.4 * np.arange(1, np.prod(shape) + 1)).reshape(shape)


# Sums a function of an input and a unit's parameters for it, over the inputs.
Total = Callable[..., Array]


def _bump(total: Total, centre: Array, sharpness: Array) -> Array:
    return jnp.exp(-total(lambda x, middle, sharp: (sharp * (x - middle)) ** 2, centre, sharpness))


def _neuron(total: Total, weight: Array, threshold: Array) -> Array:
    return jnp.tanh(total(jnp.multiply, weight) + threshold)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _layer(unit: Callable[..., Array], weight: Array, shapes: Any, inputs: list[Array]) -> Array:
    """The weighted sum of the units. It is written out term by term, which XLA fuses whole."""

    def total(term: Callable[..., Array], *parameters: Array) -> Any:
        return sum(term(x, *take(parameters, k)) for k, x in enumerate(inputs))

    return jnp.asarray(sum(weight[k] * unit(total, *take(shapes, k)) for k in range(_UNITS)))


@_layer.defjvp
def _layer_slope(unit: Callable[..., Array], values: Any, slopes: Any) -> Any:
    """A gradient is faster in arrays, where all the parameters share each sum over traces."""

    def in_arrays(weight: Array, shapes: Any, inputs: list[Array]) -> Array:
        def total(term: Callable[..., Array], *parameters: Array) -> Array:
            return term(jnp.stack(inputs), *take(parameters, np.s_[:, None])).sum(0)

        return (weight[:, None] * jax.vmap(partial(unit, total))(*shapes)).sum(0)

    return jax.jvp(in_arrays, values, slopes)


class RadialBasis(_Scaled):
    """Gaussian bumps over the season and the whole network's storages and inflows."""

    kind = "rbf"
    optimiser = "gradient"

    @staticmethod
    def ranges(dams: int) -> dict[str, Range]:
        inputs = 2 + 2 * dams
        return {
            "centre": Range((_UNITS, inputs), -1.5, 1.5, _spread(_UNITS, inputs)),
            "sharpness": Range((_UNITS, inputs), 0, 3, 1.5 / inputs**0.5),
            "weight": Range((dams, _UNITS), -1, 1, 0),
            "bias": Range((dams,), 0, 2, 1),
            "ceiling": Range((dams,), 1, 3, 1),
        }

    def multiple(self, n: int, seen: Seen) -> Array:
        shapes = (self.parameters["centre"], self.parameters["sharpness"])
        layer = _layer(_bump, self.parameters["weight"][n], shapes, self._inputs(seen))
        return jnp.asarray(self.parameters["bias"][n] + layer)


class Neural(_Scaled):
    """One hidden layer over the season and the whole network's storages and inflows."""

    kind = "neural"
    optimiser = "gradient"

    @staticmethod
    def ranges(dams: int) -> dict[str, Range]:
        inputs = 2 + 2 * dams
        return {
            "hidden": Range((_UNITS, inputs), -2, 2, _spread(_UNITS, inputs)),
            "threshold": Range((_UNITS,), -2, 2, 0),
            "weight": Range((dams, _UNITS), -0.5, 0.5, 0),
            "bias": Range((dams,), 0, 2, 1),
            "ceiling": Range((dams,), 1, 3, 1),
        }

    def multiple(self, n: int, seen: Seen) -> Array:
        shapes = (self.parameters["hidden"], self.parameters["threshold"])
        layer = _layer(_neuron, self.parameters["weight"][n], shapes, self._inputs(seen))
        return jnp.asarray(self.parameters["bias"][n] + layer)


KINDS = {kind.kind: kind for kind in (Rule, Hedging, RuleCurve, Linear, RadialBasis, Neural)}


def standard_rule(problem: ReservoirProblem, kind: str = "standard") -> Rule:
    """A rule of any kind, with the parameters at which it acts as the standard one."""
    if kind not in KINDS:
        raise unknown("kind of rule", kind, KINDS)
    system = problem.system
    flow = np.zeros(system.shape[0])
    for n, local in enumerate(np.mean(system.inflow, 1)):
        flow[system.path(n)] += local
    ranges = KINDS[kind].ranges(len(flow))
    return KINDS[kind](
        parameters={name: np.zeros(one.shape) + one.standard for name, one in ranges.items()},
        span=system.storage_max.max(1) - system.storage_min.min(1),
        flow=np.where(flow > 0, flow, system.volume_scale / SEASONS),
    )
