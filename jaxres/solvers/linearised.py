"""A reservoir problem as a sparse program, with the physics linearised about a schedule.

Where the physics is linear the program is exact, but for spill, which it lets happen at any level.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.model import limits, physics
from jaxres.model.curves import Curve
from jaxres.model.objectives import Term
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import System
from jaxres.pytree import Floats, to_host
from jaxres.solvers.program import Program


class Planned(NamedTuple):
    release: Floats
    water_value: Floats  # what one more unit of inflow saves in cost
    bound: float  # on the cost
    solver: str
    basis: Any


def is_convex(problem: ReservoirProblem) -> bool:
    """Whether the program is the problem itself, so that its optimum is a bound."""
    system, terms = problem.system, problem.objective.terms

    def degree_within(curve: Curve | None, degree: int) -> bool:
        return curve is None or (curve.degree is not None and curve.degree <= degree)

    powered = {"hydropower", "energy"} & set(problem.objective.kinds)
    fixed_head = (
        system.plant and degree_within(system.level, 0) and degree_within(system.plant.tailwater, 0)
    )
    return (
        problem.objective.separable
        and all(term.exponent in (1, 2) for term in terms)
        and bool(fixed_head or not powered)
        and degree_within(system.area, 1)
        and degree_within(system.outlet_min, 1)
        and degree_within(system.outlet_max, 0)
    )


@jax.jit
def _tangents(system: System, start: Array, end: Array, outflow: Array) -> dict[str, Array]:
    """Nonlinear terms as [value and its slope by each argument, reservoir, period]."""

    def terms(dam: System, start: Array, end: Array, outflow: Array) -> dict[str, Array]:
        least, most = physics.release_limits(
            dam.replace(release_min=0.0, release_max=jnp.inf), start
        )
        found = {"loss": physics.loss(dam, start, end), "least": least, "most": most}
        if dam.plant is not None:
            found["yield"] = physics.power_per_volume(dam, physics.head(dam, start, end, outflow))
        return {name: value + jnp.zeros_like(end) for name, value in found.items()}

    values, linear = jax.linearize(
        lambda *at: jax.vmap(terms)(system.summarised(), *at), start, end, outflow
    )
    slopes = [linear(*(jnp.full_like(end, k == j) for k in range(3))) for j in range(3)]
    return {name: jnp.stack([values[name], *(slope[name] for slope in slopes)]) for name in values}


class Network(Program):
    """Storage, release and spill within their limits, in units of the largest volume."""

    def __init__(self, system: System, storage_min: Floats, storage_max: Floats) -> None:
        super().__init__()
        self.system, self.unit = system, system.volume_scale
        initial = system.initial[:, None]
        storage = self.volumes(np.c_[initial, storage_min], np.c_[initial, storage_max])
        self.start, self.end = storage[:, :-1], storage[:, 1:]
        self.release = self.volumes(system.release_min, system.release_max)
        spills = np.zeros(len(initial)) if system.spills is None else system.spills
        self.spill = self.volumes(np.zeros(system.shape), np.where(spills > 0, np.inf, 0)[:, None])

    def volumes(self, lower: Any, upper: Any) -> Any:
        return self.variables(lower / self.unit, upper / self.unit)

    def balance(self, loss: list[tuple[Any, Any]], fixed_loss: Any) -> Any:
        system = self.system
        terms = [(1, self.end), (-1, self.start), (1, self.release), (1, self.spill), *loss]
        supplied = (system.supplied - fixed_loss) / self.unit
        rows = self.constrain(terms, supplied, supplied)
        kept = np.ones(system.shape) if system.consumed is None else 1 - system.consumed
        for n, (below, delay) in enumerate(zip(system.downstream, system.delay, strict=True)):
            if below >= 0:
                sent = np.s_[n, : system.shape[1] - delay]
                self.add(rows[below, delay:], -kept[sent], self.release[sent])
                self.add(rows[below, delay:], -1, self.spill[sent])
        return rows


def storage_limits(system: System) -> tuple[Floats, Floats]:
    """The limits on end storage, with the final ones folded into the last period."""
    low, high = np.array(system.storage_min), np.array(system.storage_max)
    low[:, -1] = np.maximum(low[:, -1], system.final_min)
    high[:, -1] = np.minimum(high[:, -1], system.final_max)
    return low, high


class Linearised(Network):
    """With `about`, the model holds near that schedule, and spills only where that is full."""

    def __init__(self, problem: ReservoirProblem, about: Flows | None = None) -> None:
        system = problem.system
        low, high = storage_limits(system)
        if about is not None:
            low = np.minimum(low, np.where(about.drawdown > 0, about.storage, np.inf))
        super().__init__(system, low, high)
        self.problem, zero = problem, np.zeros(system.shape)
        middle = (low + high) / 2
        self.about = at = about or Flows(zero, middle, zero, zero, zero, zero)
        self.point = (np.c_[system.initial, at.storage[:, :-1]], at.storage, at.release + at.spill)
        with jax.enable_x64(True):
            self.tangents = to_host(_tangents(system, *self.point))
        if about is not None:
            near = limits.tolerance(system)
            self.upper[self.spill[about.storage < system.storage_max - near]] = 0
            spilling = self.end[about.spill > near]
            self.lower[spilling] = self.upper[spilling]
            dry = about.evaporation < self.tangents["loss"][0] - near
            self.tangents["loss"] = np.where(
                dry, np.array([about.evaporation, zero, zero, zero]), self.tangents["loss"]
            )
        self.rows = self.balance(*self._linear("loss"))
        for name, curve, sign in (("least", system.outlet_min, -1), ("most", system.outlet_max, 1)):
            if curve is not None:
                terms, constant = self._linear(name, -sign)
                limit = np.where(np.abs(constant) < 1e6 * self.unit, -constant / self.unit, np.inf)
                self.constrain([(sign, self.release), *terms], -np.inf, limit)

    def _linear(self, name: str, factor: Any = 1) -> tuple[list[tuple[Any, Any]], Floats]:
        """The tangent plane of factor × a term: coefficients per unit volume, and a constant."""
        value, *slopes = factor * self.tangents[name]
        constant = value - sum(slope * at for slope, at in zip(slopes, self.point, strict=True))
        variables = (self.start, self.end, self.release, self.spill)
        return list(zip([*slopes, slopes[2]], variables, strict=True)), constant

    def optimise(self, reach: Any = None, basis: Any = None) -> Planned | None:
        """The best plan, with each storage within `reach` (a share of its range) of the old."""
        system, objective, self.basis = self.system, self.problem.objective, basis
        if reach is not None:
            span = system.storage_max.max(1) - system.storage_min.min(1)
            low, high = self.lower[self.end], self.upper[self.end]
            centre = np.clip(self.about.storage / self.unit, low, high)
            self.lower[self.end] = np.maximum(low, centre - reach * span[:, None] / self.unit)
            self.upper[self.end] = np.minimum(high, centre + reach * span[:, None] / self.unit)
        idle = self._idle() if {"hydropower", "energy"} & set(objective.kinds) else None
        for term, weight in zip(objective.terms, objective.weights, strict=True):
            if term.kind == "benefit":
                self.linear[self.release] -= weight * system.benefit * self.unit
            elif term.kind == "supply":
                self._supply(term, weight)
            else:
                assert system.plant is not None and idle is not None
                capacity = system.plant.capacity[:, None]
                if term.kind == "energy":
                    full = capacity * system.plant.plant_factor[:, None] * system.hours
                    self.linear[idle] += weight * full
                    self.constant -= weight * full.sum()
                else:
                    has = capacity[:, 0] > 0
                    now = (
                        1.0
                        if self.about.power is None
                        else 1 - self.about.power[has] / capacity[has]
                    )
                    self._charge(idle[has], now, term.exponent, weight)
        return self.plan()

    def nearest(self) -> Planned | None:
        """The feasible releases closest to the schedule's, summing absolute changes."""
        change, wanted = self.variables(np.zeros(self.release.shape), np.inf), self.about.release
        self.linear[change] = 1
        for sign in (1, -1):
            self.constrain([(1, change), (sign, self.release)], sign * wanted / self.unit, np.inf)
        return self.plan()

    def plan(self) -> Planned | None:
        if (found := self.solve()) is None:
            return None
        release, duals = found.values[self.release], found.duals[self.rows]
        return Planned(
            release * self.unit, 0.0 - duals / self.unit, found.bound, found.solver, found.basis
        )

    def _idle(self) -> Any:
        """Variables for the share of each plant's capacity that stands idle."""
        plant = self.system.plant
        assert plant is not None
        has = plant.capacity[:, None] > 0
        per_mw = has / np.where(has, plant.capacity[:, None], 1)
        idle = self.variables(np.zeros(self.release.shape), np.where(has, np.inf, 0))
        terms, constant = self._linear("yield", per_mw * self.about.release)
        rate = per_mw * self.tangents["yield"][0]
        terms = [
            (slope * self.unit, variable) for slope, variable in [*terms, (rate, self.release)]
        ]
        self.constrain([(1, idle), *terms], has - (constant - rate * self.about.release), np.inf)
        if plant.turbine_flow is not None:
            limited = has & (plant.turbine_flow[:, None] < physics.UNLIMITED)
            most = np.where(limited, plant.turbine_flow[:, None] / self.system.flow_rate, 0)
            terms, constant = self._linear("yield", per_mw * most)
            terms = [(slope * self.unit, variable) for slope, variable in terms]
            self.constrain([(1, idle), *terms], limited - constant, np.inf)
        return idle

    def _supply(self, term: Term, weight: float) -> None:
        has = self.system.demand.max(1) > 0
        demand, release = self.system.demand[has], self.release[has]
        peak = demand.max(1, keepdims=True)
        squared = term.exponent == 2  # then the sign is free, and one equation does
        miss = self.variables(np.full(demand.shape, -np.inf if squared else 0), np.inf)
        for sign in (1,) if squared else (1, -1):
            share = sign * demand / peak
            self.constrain(
                [(1, miss), (sign * self.unit / peak, release)], share, share if squared else np.inf
            )
        self._charge(miss, np.abs(demand - self.about.release[has]) / peak, term.exponent, weight)

    def _charge(self, variable: Any, now: Any, exponent: float, weight: float) -> None:
        """weight · variable^exponent, to second order about `now`: exact for exponents 1 and 2."""
        now = np.maximum(now, 1e-4)
        square = max(exponent * (exponent - 1) / 2, 0) * now ** (exponent - 2)
        self.quadratic[variable] += weight * square
        self.linear[variable] += weight * (exponent * now ** (exponent - 1) - 2 * square * now)
