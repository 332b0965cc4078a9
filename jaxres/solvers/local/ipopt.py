"""The formulation with its curves as they are, for IPOPT, through the optional CasADi."""

from typing import Any

import numpy as np

from jaxres.errors import InputError
from jaxres.model import select
from jaxres.model.affine import Affine, Powers
from jaxres.model.audit import Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.solvers.backends.effort import present_effort
from jaxres.solvers.local.repairs import follow_plan
from jaxres.solvers.programs.formulation import Formulation, State, curved


def _casadi() -> Any:
    try:
        import casadi
    except ImportError:
        raise InputError('the ipopt method needs CasADi: install the "ipopt" extra') from None
    select.where.register(casadi.MX, casadi.if_else)  # so that the physics runs on its symbols
    return casadi


class Ipopt(Formulation):
    """Built once, then called with each start. Spill is free here, and the result is repaired."""

    def __init__(self, problem: ReservoirProblem) -> None:
        self._casadi = casadi = _casadi()
        if not problem.objective.built_in:
            raise InputError("IPOPT cannot call an objective written in JAX")
        super().__init__(problem)
        self._check_smooth()
        self._curves: dict[str, Affine] = {}
        self._charged: list[Powers] = []
        self._limited: list[tuple[list[Powers], Affine, float]] = []
        self.constrain_water()
        self.add_objective()

        x = casadi.MX.sym("x", len(self.lower))
        values = self._with_curves(x)
        cost = casadi.dot(self.linear, values) + sum(self._sum(one, x) for one in self._charged)
        rows = [self._times(self.matrix, values)]
        for powers, linear, _ in self._limited:
            straight = self._times(self.matrix_of(linear), values) + linear.constant
            rows.append(sum((self._sum(one, x) for one in powers), straight))
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
        quiet["max_wall_time"] = min(max(present_effort().seconds, 1e-3), 1e9)
        self._solver = casadi.nlpsol(
            "schedule",
            "ipopt",
            {"x": x, "f": cost, "g": casadi.vertcat(*rows)},
            {"ipopt": quiet, "print_time": 0},
        )

    def _check_smooth(self) -> None:
        system, plant = self.system, self.system.plant
        used = system if plant or system.pump else system.replace(level=None)
        if any(curve.x is not None for curve in used.curves):
            raise InputError(
                "IPOPT needs smooth curves: give polynomials, or leave the method to auto"
            )
        if plant is not None and plant.min_storage is not None:
            raise InputError(
                "IPOPT cannot switch a plant off at min_level; leave the method to auto"
            )

    def curve(self, name: str) -> Affine:
        """Variables that are held at 0, and in whose place `_with_curves` puts the quantity."""
        if name not in self._curves:
            self._curves[name] = Affine.of(self.variables(0, 0, np.zeros(self.system.shape)))
        return self._curves[name]

    def charge_powers(self, powers: Powers) -> None:
        self._charged.append(powers)

    def limit_powers(self, powers: list[Powers], linear: Affine, most: float) -> None:
        self._limited.append((powers, linear, most))

    def _times(self, matrix: Any, x: Any) -> Any:
        pattern = self._casadi.Sparsity(
            *matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()
        )
        return self._casadi.mtimes(self._casadi.DM(pattern, matrix.data), x)

    def _with_curves(self, x: Any) -> Any:
        casadi, (places, periods) = self._casadi, self.system.shape
        state = [
            casadi.vertsplit(self._times(self.matrix_of(part), x) + part.constant.ravel(), periods)
            for part in self.state
            if part is not None
        ]
        found = [
            curved(take(self.system, n), State(*(part[n] for part in state))) for n in range(places)
        ]
        values = casadi.MX(x)
        for name, held in self._curves.items():
            quantity = casadi.vertcat(*(one[name] + casadi.MX.zeros(periods) for one in found))
            values[held.variable.tolist()] = quantity
        return values

    def _sum(self, powers: Powers, x: Any) -> Any:
        base, exponent, weight = powers.base, powers.exponent, powers.weight
        weights = np.broadcast_to(weight, base.shape).ravel()[base.entry]
        return self._casadi.dot(weights, x[base.variable.tolist()] ** exponent)

    def __call__(self, start: Audit) -> Audit:
        present_effort().check()
        guess = np.clip(0.5, self.lower, self.upper)
        flows = start.flows
        given = zip(
            (self.storage, self.release, self.spill),
            (flows.storage, flows.release, flows.spill),
            strict=True,
        )
        for expression, volumes in given:
            changes = np.ravel(volumes - expression.constant)
            guess[expression.variable] = changes[expression.entry] / self.unit
        most = [most for *_, most in self._limited]
        found = self._solver(
            x0=guess,
            lbx=self.lower,
            ubx=self.upper,
            lbg=np.r_[self.row_lower, np.full(len(most), -np.inf)],
            ubg=np.r_[self.row_upper, most],
        )
        if not (outcome := self._solver.stats())["success"]:
            present_effort().check()
            present_effort().failures.append(f"IPOPT ended as {outcome['return_status']!r}")
        values = np.array(found["x"]).ravel()
        return follow_plan(self.problem, self.release.at(values), self.spill.at(values))
