"""The formulation with tangents for its curves: a linear or quadratic program.

Where the physics is linear the program is exact, but for three things that it relaxes. It may
spill at any level, run a plant below its minimum pool, and pass water without making power.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats, Numbers, present
from jaxres.model import limits, power
from jaxres.model.affine import ABSENT, Affine, Powers
from jaxres.model.curves import Curve
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import System
from jaxres.model.terms import has_plant
from jaxres.pytree import to_host
from jaxres.solvers.backends import optimum
from jaxres.solvers.formulation import Formulation, State, curved
from jaxres.solvers.program import Ball

# In `above_power_pools`, a plant loses all its power over this share of its lake.
_POOL_RAMP = 0.05


class Planned(NamedTuple):
    release: Floats
    spill: Floats
    water_value: Floats  # what one more unit of inflow saves in cost
    bound: float  # on the cost
    solver: str
    basis: Any


def is_convex(problem: ReservoirProblem) -> bool:
    """Whether the program is the problem itself or a relaxation, so that its optimum is a bound."""
    system, objective = problem.system, problem.objective
    # Each curve that matters, with the highest degree at which its rows are still linear.
    curves: list[tuple[Curve | None, int]] = [
        (system.area, 1),
        (system.outlet_min, 1),
        (system.outlet_max, 0),
    ]
    if objective.uses("power"):
        heads = present(system.level).of_places(np.flatnonzero(has_plant(system)))
        curves += [(heads, 0), (present(system.plant).tailwater, 0)]
    if objective.uses("level"):
        curves.append((system.surface, 1))
    if system.pump is not None:
        pumps = np.array(system.river.branches.pumps)
        curves += [(present(system.level).of_places(pumps), 0), (system.pump.level, 0)]
    return (
        objective.built_in
        and all(term.exponent in (1, 2) for term in objective.terms)
        and all(curve is None or curve.is_within(degree) for curve, degree in curves)
    )


@jax.jit
def _tangents(system: System, at: State) -> dict[str, Array]:
    """Each curved quantity as [its value and then its slope by each of `at`, place, period]."""

    def terms(dam: System, at: State) -> dict[str, Array]:
        return {name: value + jnp.zeros_like(at.end) for name, value in curved(dam, at).items()}

    values, linear = jax.linearize(lambda at: jax.vmap(terms)(system, at), at)
    given = [part for part in at if part is not None]
    slopes = [
        linear(State(*(jnp.full_like(part, k == j) for k, part in enumerate(given))))
        for j in range(len(given))
    ]
    return {name: jnp.stack([values[name], *(slope[name] for slope in slopes)]) for name in values}


class Linearised(Formulation):
    """With `about`, the model holds near that schedule, and spills only where that is full."""

    def __init__(
        self, problem: ReservoirProblem, about: Flows | None = None, free_spill: bool = False
    ) -> None:
        super().__init__(problem, about)
        self._near = limits.tolerance(self.system)
        if about is not None and not free_spill:
            is_full = about.storage >= self.brim - self._near
            self.narrow(self.spills, upper=np.where(is_full, np.inf, 0))
            self.narrow(self.storages, lower=np.where(about.spill > self._near, np.inf, -np.inf))
        self.rows = self.constrain_water()

    @cached_property
    def _point(self) -> list[Floats]:
        return [part.at(self.guess) for part in self.state if part is not None]

    @cached_property
    def tangents(self) -> dict[str, Any]:
        with jax.enable_x64(True):
            return dict(to_host(_tangents(self.system, State(*self._point))))

    def curve(self, name: str) -> Affine:
        value, *slopes = self.tangents[name]
        tangent = Affine.of(np.full(self.system.shape, ABSENT))
        for part, now, slope in zip(self.state, self._point, slopes, strict=False):
            if slope.any():
                tangent += (part - now) * slope
        return tangent + np.asarray(value)

    def loss(self) -> Any:
        """A lake that has run dry loses only what it had."""
        loss = super().loss()
        if self.about is None:
            return loss
        wet = loss.at(self.guess) if isinstance(loss, Affine) else loss
        is_dry = self.about.evaporation < wet - self._near
        return loss * ~is_dry + self.about.evaporation * is_dry

    def optimise(self, reach: Any = None, basis: Any = None) -> Planned | None:
        """The best plan, with each storage within `reach` (a share of its range) of the old."""
        if reach is not None:
            system = self.system
            leeway = reach * (system.storage_max.max(1) - system.storage_min.min(1))[:, None]
            now = self.storage.at(np.clip(self.guess, self.lower, self.upper))
            self.narrow(self.storages, (now - leeway) / self.unit, (now + leeway) / self.unit)
        self.add_objective()
        self._keep_pools()
        return self.plan(basis)

    def nearest(self, wanted: Numbers) -> Planned | None:
        """The feasible releases closest to those `wanted`, summing absolute changes."""
        change = (self.release - wanted) / self.unit
        self.charge(self.excess(change, -change, exponent=1, where=True).base)
        self.add_objective(charged=False)
        self._keep_pools()
        return self.plan()

    def above_power_pools(self) -> Planned | None:
        """A plan in which power fades as a lake falls below its minimum pool, to start from."""
        if (depth := self._pool_depth()) is not None:
            ramp = _POOL_RAMP * np.maximum(self.system.capacity[:, None], self._near)
            self.constrain(self.idle + depth / ramp, 0, np.inf, self._has_pool)
        self.add_objective()
        return self.plan()

    def _pool_depth(self) -> Affine | None:
        if self.system.plant is None or self.system.plant.min_storage is None:
            return None
        return power.pool_depth(self.system.over_periods(), *self.lakes)

    @property
    def _has_pool(self) -> Any:
        return present(present(self.system.plant).min_storage)[:, None] > 0

    def _keep_pools(self) -> None:
        """Near a schedule, a plant that runs keeps its pool, and one that does not stays idle."""
        if self.about is None or (depth := self._pool_depth()) is None:
            return
        runs = power.is_running(self.system.over_periods(), *self._point[:2])  # type: ignore[arg-type]
        self.constrain(depth / self.unit, np.where(runs, 0, -np.inf), np.inf, self._has_pool)
        self.narrow(self.idles, lower=np.where(runs, 0, 1))

    def plan(self, basis: Any = None) -> Planned | None:
        if (found := optimum(self, basis)) is None:
            return None
        release, spill = self.release.at(found.values), self.spill.at(found.values)
        worth = 0.0 - Affine.of(self.rows).at(found.duals) / self.unit
        return Planned(release, spill, worth, found.bound, found.solver, found.basis)

    def _to_second_order(self, powers: Powers) -> tuple[Floats, Affine]:
        """The factors of the base's square, and the rest. It is exact for exponents 1 and 2."""
        base, exponent = powers.base, powers.exponent
        is_there = base.at(np.ones_like(self.guess))
        weight = np.asarray(powers.weight) * is_there
        if exponent in (1, 2):
            return weight * (exponent == 2), base * (weight * (exponent == 1))
        now = np.maximum(base.at(self.guess), 1e-4)
        square = max(exponent * (exponent - 1) / 2, 0) * now ** (exponent - 2)
        slope = exponent * now ** (exponent - 1) - 2 * square * now
        constant = now**exponent - slope * now - square * now**2
        return weight * square, (base * slope + constant) * weight

    def charge_powers(self, powers: Powers) -> None:
        square, rest = self._to_second_order(powers)
        self.quadratic[powers.base.variable] += square.ravel()[powers.base.entry]
        self.charge(rest)

    def limit_powers(self, powers: Powers, most: float) -> None:
        square, rest = self._to_second_order(powers)
        if not square.any():
            self.constrain(rest.sum(), -np.inf, most)
            return
        # With the squares completed, the limit is a ball.
        root = np.sqrt(square)
        slope = rest.at(np.ones_like(self.guess)) - rest.constant
        shift = np.divide(slope, 2 * root, out=np.zeros_like(root), where=root > 0)
        squared_radius = most - rest.constant.sum() + (shift**2).sum()
        if squared_radius > 0:
            self.balls.append(Ball(powers.base * root + shift, float(np.sqrt(squared_radius))))
        else:  # a ball with no inside would stall the solver
            self.constrain(powers.base * root + shift, 0, squared_radius, root > 0)
