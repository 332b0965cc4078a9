"""The kinds of rule. Each turns a target into a release, which is then held to what is possible.

A rule has a *row* of parameters for each reservoir, and for each user with a target of its own.
"""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats, Number, present
from jaxres.model.select import at_least, at_most, where, within
from jaxres.model.sweeps import Index
from jaxres.pytree import Pytree, added
from jaxres.rules.layers import UNITS, bump, layer, neuron
from jaxres.rules.targets import BELOW, SEASONS, Targets

ByRow = list[Array] | Array  # one array where the river is large, and is scanned


class Seen(NamedTuple):
    """All that a rule knows when it sets one row's release. Each array is by trace."""

    season: Array
    stored: ByRow  # for each row, above the minimum in the lakes that it watches
    local_inflow: ByRow  # for each reservoir: in this period, and from no other reservoir
    inflow: Array  # this row's, with arrivals from upstream
    target: Array
    storage: Array  # of the lakes that this row watches
    water: Array  # what its own lake would end with if it released nothing


class Range(NamedTuple):
    shape: tuple[int, ...]
    low: float
    high: float
    standard: Any  # the value at which the rule is the standard one


class Rule(Pytree):
    """The standard rule: meet the target while water lasts. The other kinds build on it."""

    kind: ClassVar[str] = "standard"
    optimiser: ClassVar[str] = "de"  # the one that fits it unless told otherwise
    is_fitted: ClassVar[bool] = False  # by a search
    _takes_forecast: ClassVar[bool] = False

    parameters: dict[str, Any]
    span: Any  # [row], the storage that counts as full
    flow: Any  # [row], the mean inflow in the years of fitting
    targets: Targets | None = added()  # None in a rule of format 1

    @property
    def parameter_ranges(self) -> dict[str, Range]:
        """Its kind's, and those of the balance and the cutoffs."""
        ranges, targets = self._own_ranges, self.targets
        if targets is None or not self.is_fitted:
            return ranges
        if len(targets.lakes) > 1 and any(BELOW in bases for bases in targets.bases):
            ranges["balance"] = Range((self._reservoirs,), -1, 1, 0)
        if gated := len(targets.gated):
            ranges["cutoff"] = Range((gated,), -2, 2, 0)
            ranges["cutoff_by_fill"] = Range((gated,), 0, 4, 0)
        return ranges

    @property
    def _own_ranges(self) -> dict[str, Range]:
        return self.ranges(len(self.span), self._reservoirs)

    @staticmethod
    def ranges(dams: int, reservoirs: int | None = None) -> dict[str, Range]:
        """For `dams` rows. The first `reservoirs` of them are reservoirs; by default, all."""
        return {}

    def as_standard(self) -> Self:
        """With the parameters at which it acts as the standard rule."""
        usual = {
            name: np.zeros(one.shape) + one.standard for name, one in self.parameter_ranges.items()
        }
        return self.replace(parameters=usual)

    @property
    def _reservoirs(self) -> int:
        return len(self.span if self.targets is None else self.targets.reserve)

    def release(self, n: Index, seen: Seen) -> Array:
        return seen.target

    def balance(self, reservoir: Index) -> Number:
        """How much fuller than the others it is to be kept, as a share of its span."""
        given: Number = present(self.targets).balance[reservoir]
        fitted = self.parameters.get("balance")
        return given if fitted is None else given + fitted[reservoir]

    def cutoff(self, place: Index, fill: Array) -> Number:
        """The price or benefit at which a place runs. The fuller its lake, the lower that is."""
        targets, shift = present(self.targets), 0.0
        if "cutoff" in self.parameters:
            k = jnp.searchsorted(jnp.array(targets.gated), place, method="compare_all")
            shift = self.parameters["cutoff"][k] + self.parameters["cutoff_by_fill"][k] * (
                0.5 - fill
            )
        return jnp.asarray(targets.cutoff[place] + shift * targets.spread[place])

    def _own_keys(self) -> dict[str, Any]:
        """What its kind adds at the top of its file."""
        return {}

    def _own_keys_at(self, place: int) -> dict[str, Any]:
        """What its kind adds to a place's table there."""
        return {}

    def _water(self, n: Index, seen: Seen) -> Array:
        """What the dam has for this period: 1 is full, with an average inflow."""
        water: Array = (seen.stored[n] + seen.inflow) / (self.span[n] + self.flow[n])
        return water

    def _seasonal(self, n: Index, seen: Seen, *names: str) -> list[Array]:
        return [self.parameters[name][n, seen.season] for name in names]

    def _inputs(self, seen: Seen) -> ByRow:
        """The season, then every dam's storage and inflow, each [trace] and within ±1."""
        angle = 2 * jnp.pi / SEASONS * seen.season.astype(seen.inflow.dtype)
        angle += jnp.zeros_like(seen.inflow)
        season, dams = [jnp.sin(angle), jnp.cos(angle)], range(self._reservoirs)

        def fill(n: Index) -> Array:
            return 2 * self._fill(n, seen) - 1

        def wetness(n: Index) -> Array:
            inflow: Array = at_least(seen.local_inflow[n], 0) / self.flow[n]
            return (inflow - 1) / (inflow + 1)

        if isinstance(seen.local_inflow, list):
            return [*season, *map(fill, dams), *map(wetness, dams)]
        of_dams = (jax.vmap(function)(jnp.array(dams)) for function in (fill, wetness))
        return jnp.concatenate([jnp.stack(season), *of_dams])

    def _fill(self, n: Index, seen: Seen) -> Array:
        return seen.stored[n] / jnp.where(self.span[n] > 0, self.span[n], 1)


class Hedging(Rule):
    """Below a seasonal trigger, ration along a straight line down to a floor."""

    kind = "hedging"
    is_fitted = True

    @staticmethod
    def ranges(dams: int, reservoirs: int | None = None) -> dict[str, Range]:
        return {
            "trigger": Range((dams, SEASONS), 1e-3, 1.5, 0.5),
            "floor": Range((dams, SEASONS), 0, 1, 1),
        }

    def release(self, n: Index, seen: Seen) -> Array:
        trigger, floor = self._seasonal(n, seen, "trigger", "floor")
        return seen.target * (floor + (1 - floor) * at_most(self._water(n, seen) / trigger, 1))


class RuleCurve(Rule):
    """Below the lower curve, ration. Above the upper curve, release the surplus too."""

    kind = "rule-curve"
    is_fitted = True

    @staticmethod
    def ranges(dams: int, reservoirs: int | None = None) -> dict[str, Range]:
        return {
            "lower": Range((dams, SEASONS), 0, 1, 0),
            "upper": Range((dams, SEASONS), 0, 1, 1),  # as a share of the room above the lower
            "ration": Range((dams,), 0, 1, 1),
            "surplus": Range((dams,), 0, 1, 0),  # the share of it that is released
        }

    def release(self, n: Index, seen: Seen) -> Array:
        lower, upper = self._seasonal(n, seen, "lower", "upper")
        water = seen.stored[n] + seen.inflow
        rationed = self.parameters["ration"][n] * seen.target
        above = water - seen.target - (lower + upper * (1 - lower)) * self.span[n]
        kept_to_curve = within(water - lower * self.span[n], rationed, seen.target)
        surplus: Array = self.parameters["surplus"][n] * at_least(above, 0)
        return kept_to_curve + surplus


class _Scaled(Rule):
    """Rules that release a multiple of the target, up to a fitted ceiling."""

    is_fitted = True

    def release(self, n: Index, seen: Seen) -> Array:
        return seen.target * at_most(self.multiple(n, seen), self.parameters["ceiling"][n])

    def multiple(self, n: Index, seen: Seen) -> Array:
        raise NotImplementedError


class Linear(_Scaled):
    """A seasonal straight line in the dam's storage and inflow."""

    kind = "linear"

    @staticmethod
    def ranges(dams: int, reservoirs: int | None = None) -> dict[str, Range]:
        return {
            "intercept": Range((dams, SEASONS), -0.5, 1.5, 1),
            "storage": Range((dams, SEASONS), 0, 3, 0),
            "inflow": Range((dams,), 0, 2, 0),
            "ceiling": Range((dams,), 1, 3, 1),
        }

    def multiple(self, n: Index, seen: Seen) -> Array:
        intercept, slope = self._seasonal(n, seen, "intercept", "storage")
        fill = self._fill(n, seen)
        multiple: Array = (
            intercept + slope * fill + self.parameters["inflow"][n] * seen.inflow / self.flow[n]
        )
        return multiple


def _spread(*shape: int) -> Any:
    """Distinct values within ±1, so that units which start alike do not learn alike."""
    return np.sin(2.4 * np.arange(1, np.prod(shape) + 1)).reshape(shape)


class RadialBasis(_Scaled):
    """Gaussian bumps over the season and the whole network's storages and inflows."""

    kind = "rbf"
    optimiser = "gradient"

    @staticmethod
    def ranges(dams: int, reservoirs: int | None = None) -> dict[str, Range]:
        inputs = 2 + 2 * (dams if reservoirs is None else reservoirs)
        return {
            "centre": Range((UNITS, inputs), -1.5, 1.5, _spread(UNITS, inputs)),
            "sharpness": Range((UNITS, inputs), 0, 3, 1.5 / inputs**0.5),
            "weight": Range((dams, UNITS), -1, 1, 0),
            "bias": Range((dams,), 0, 2, 1),
            "ceiling": Range((dams,), 1, 3, 1),
        }

    def multiple(self, n: Index, seen: Seen) -> Array:
        shapes = (self.parameters["centre"], self.parameters["sharpness"])
        summed = layer(bump, self.parameters["weight"][n], shapes, self._inputs(seen))
        return jnp.asarray(self.parameters["bias"][n] + summed)


class Neural(_Scaled):
    """One hidden layer over the season and the whole network's storages and inflows."""

    kind = "neural"
    optimiser = "gradient"

    @staticmethod
    def ranges(dams: int, reservoirs: int | None = None) -> dict[str, Range]:
        inputs = 2 + 2 * (dams if reservoirs is None else reservoirs)
        return {
            "hidden": Range((UNITS, inputs), -2, 2, _spread(UNITS, inputs)),
            "threshold": Range((UNITS,), -2, 2, 0),
            "weight": Range((dams, UNITS), -0.5, 0.5, 0),
            "bias": Range((dams,), 0, 2, 1),
            "ceiling": Range((dams,), 1, 3, 1),
        }

    def multiple(self, n: Index, seen: Seen) -> Array:
        shapes = (self.parameters["hidden"], self.parameters["threshold"])
        summed = layer(neuron, self.parameters["weight"][n], shapes, self._inputs(seen))
        return jnp.asarray(self.parameters["bias"][n] + summed)


class Tiers(Rule):
    """A rule as operators write it: shares of the target below given levels, and two rule curves.

    Levels are storages, [row, tier, season] or [row, season], and infinite where there is none.
    A fit moves them by shares of the span.
    """

    kind = "tiers"
    is_fitted = True

    levels: Any
    lower: Any  # nothing is released from below it but minimum flows
    upper: Any  # what lies above it is released

    @property
    def _own_ranges(self) -> dict[str, Range]:
        rows, tiers = len(self.span), self.levels.shape[:2]
        return {
            "share": Range(tiers, 0, 1, 1),
            "level_shift": Range(tiers, -0.5, 0.5, 0),
            "lower_shift": Range((rows, SEASONS), -0.5, 0.5, 0),
            "upper_shift": Range((rows, SEASONS), -0.5, 0.5, 0),
        }

    def _as_moved(self, row: int) -> tuple[list[tuple[Floats, float]], dict[str, Floats]]:
        """Each tier's levels and share, and the curves that it has, where a fit has moved them."""
        shares, shifts, lower, upper = (
            np.asarray(self.parameters[x])[row] for x in self._own_ranges
        )
        span = self.span[row]
        tiers = [
            (level + shift * span, share)
            for level, shift, share in zip(self.levels[row], shifts, shares, strict=True)
            if np.isfinite(level).all()
        ]
        curves = {"lower": self.lower[row] + lower * span, "upper": self.upper[row] + upper * span}
        curves["lower"] = np.minimum(*curves.values())  # where they cross, the upper one holds
        return tiers, {key: curve for key, curve in curves.items() if np.isfinite(curve).all()}

    def release(self, n: Index, seen: Seen) -> Array:
        # The lowest level that the storage is below sets the share.
        share, lowest = jnp.ones_like(seen.target), jnp.full_like(seen.target, jnp.inf)
        for k in range(self.levels.shape[1]):
            level = (
                self.levels[n, k, seen.season] + self.parameters["level_shift"][n, k] * self.span[n]
            )
            applies = (seen.storage < level) & (level < lowest)
            share, lowest = (
                where(applies, self.parameters["share"][n, k], share),
                where(applies, level, lowest),
            )
        lower, upper = self._seasonal(n, seen, "lower_shift", "upper_shift")
        above_lower = seen.water - (self.lower[n, seen.season] + lower * self.span[n])
        above_upper = seen.water - (self.upper[n, seen.season] + upper * self.span[n])
        return at_least(at_most(seen.target * share, above_lower), above_upper)


KINDS: dict[str, type[Rule]] = {
    kind.kind: kind for kind in (Rule, Hedging, RuleCurve, Linear, RadialBasis, Neural, Tiers)
}
