"""The problem as a smooth nonlinear program for IPOPT, through the optional CasADi."""

from typing import Any

import numpy as np

from jaxres.errors import InputError
from jaxres.model.curves import Curve
from jaxres.model.physics import GRAVITY, UNLIMITED
from jaxres.model.scheduling import Audit, ReservoirProblem
from jaxres.pytree import take
from jaxres.solvers.feasibility import repair
from jaxres.solvers.linearised import storage_limits


def _polynomial(curve: Curve | None, at: Any) -> Any:
    assert curve is not None
    if curve.x is not None:
        raise InputError("IPOPT needs smooth curves: give polynomials, or leave the method to auto")
    value = 0 * at
    for coefficient in curve.polynomial[::-1]:
        value = value * at + coefficient
    return value


class Ipopt:
    """Built once, then called with each start. Spill is free here, and the result is repaired."""

    def __init__(self, problem: ReservoirProblem) -> None:
        try:
            import casadi
        except ImportError:
            raise InputError('the ipopt method needs CasADi: install the "ipopt" extra') from None
        if not problem.objective.separable:
            raise InputError("IPOPT cannot call an objective written in JAX")
        self.problem, self.unit, self._casadi = problem, problem.system.volume_scale, casadi
        system = problem.system
        dams, periods = system.shape
        # Storage, release, spill, idle capacity and missed demand, each [reservoir, period].
        x = casadi.MX.sym("x", 5 * dams * periods)
        blocks = casadi.vertsplit(x, periods)
        self._lower, self._upper = np.zeros((2, 5, dams, periods))
        self._lower[0], self._upper[0] = np.array(storage_limits(system)) / self.unit
        self._lower[1], self._upper[1] = (
            system.release_min / self.unit,
            system.release_max / self.unit,
        )
        self._rows: list[tuple[Any, float]] = []  # 0 ≤ expression ≤ upper
        self._arrivals = [casadi.MX(casadi.DM(row)) for row in system.supplied]
        cost = sum(self._add_dam(n, *blocks[n::dams]) for n in system.order)
        self._row_upper = np.repeat([upper for _, upper in self._rows], periods)
        program = {"x": x, "f": cost, "g": casadi.vertcat(*(row for row, _ in self._rows))}
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
        self._solver = casadi.nlpsol(
            "schedule", "ipopt", program, {"ipopt": quiet, "print_time": 0}
        )

    def _add_dam(self, n: int, end: Any, release: Any, spill: Any, idle: Any, miss: Any) -> Any:
        casadi, system, dam = self._casadi, self.problem.system, take(self.problem.system, n)
        end, release, spill = end * self.unit, release * self.unit, spill * self.unit
        start = casadi.vertcat(dam.initial, end)[:-1]
        loss = 0 if dam.loss_volume is None else dam.loss_volume
        if dam.loss_depth is not None:
            loss = (
                _polynomial(dam.area, start) + _polynomial(dam.area, end)
            ) * dam.loss_depth / 2 + loss
        self._rows.append(
            ((start + self._arrivals[n] - release - spill - loss - end) / self.unit, 0)
        )
        self._upper[2, n] = np.inf if dam.spills else 0
        if (below := system.downstream[n]) >= 0:
            sent = spill + release * (1 if dam.consumed is None else 1 - dam.consumed)
            self._arrivals[below] += casadi.vertcat(np.zeros(system.delay[n]), sent)[
                : system.shape[1]
            ]
        for curve, sign in ((dam.outlet_min, -1), (dam.outlet_max, 1)):
            if curve is not None and (curve.x is not None or curve.polynomial[0] < UNLIMITED):
                limit = _polynomial(curve, start) / (1 if dam.flow_rate is None else dam.flow_rate)
                self._rows.append((sign * (limit - release) / self.unit, np.inf))
        values = {}
        if dam.benefit is not None:
            values["benefit"] = -release * dam.benefit
        if "supply" in self.problem.objective.kinds and dam.demand.max() > 0:
            self._upper[4, n], values["supply"] = np.inf, miss
            share = (release - dam.demand) / dam.demand.max()
            self._rows += [(miss - share, np.inf), (miss + share, np.inf)]
        if (plant := dam.plant) is not None and plant.capacity > 0:
            level = (_polynomial(dam.level, start) + _polynomial(dam.level, end)) / 2
            fall = level - _polynomial(plant.tailwater, (release + spill) * dam.flow_rate)
            per_flow = (
                GRAVITY * plant.efficiency * fall / (1000 * plant.plant_factor * plant.capacity)
            )
            self._rows.append((idle - 1 + per_flow * release * dam.flow_rate, np.inf))
            if plant.turbine_flow is not None and plant.turbine_flow < UNLIMITED:
                self._rows.append((idle - 1 + per_flow * plant.turbine_flow, np.inf))
            self._upper[3, n], values["hydropower"] = 2, idle
            values["energy"] = (idle - 1) * (plant.capacity * plant.plant_factor * dam.hours)
        objective = self.problem.objective
        return sum(
            weight * casadi.sum1(values[term.kind] ** term.exponent)
            for term, weight in zip(objective.terms, objective.weights.tolist(), strict=True)
            if term.kind in values
        )

    def __call__(self, start: Audit) -> Audit:
        guess = np.full(self._lower.shape, 0.5)
        guess[:3] = (
            np.array([start.flows.storage, start.flows.release, start.flows.spill]) / self.unit
        )
        bounds = {
            "lbx": self._lower.ravel(),
            "ubx": self._upper.ravel(),
            "lbg": 0,
            "ubg": self._row_upper,
        }
        found = np.array(self._solver(x0=guess.ravel(), **bounds)["x"]).reshape(guess.shape)
        return repair(self.problem, found[1] * self.unit)
