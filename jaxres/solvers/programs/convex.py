"""The formulation as a linear or quadratic program, which HiGHS or Clarabel can solve."""

from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Indices, Mask, present
from jaxres.model.affine import Affine, Powers
from jaxres.model.network.curves import Curve
from jaxres.model.objectives.terms import has_plant
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.backends.dispatch import optimum
from jaxres.solvers.backends.program import Ball, Optimum
from jaxres.solvers.programs.formulation import Formulation


class Worths(NamedTuple):
    """What is saved in cost, by one more unit of something."""

    water: Floats  # of inflow
    paces: list[tuple[int, Floats]]  # of room, by limit
    terms: dict[str, float]  # of a linear term's limit, by the term's name

    @property
    def arrays(self) -> list[Floats]:
        return [self.water, *(values for _, values in self.paces)]

    def with_arrays(self, arrays: list[Floats]) -> "Worths":
        paces = zip((limit for limit, _ in self.paces), arrays[1:], strict=True)
        return Worths(arrays[0], list(paces), self.terms)


class Planned(NamedTuple):
    release: Floats
    spill: Floats
    worths: Worths
    bound: float  # on the program's cost
    solver: str
    basis: Any
    pinned: Mask | None  # of the water's variables, those that no optimum changes


def is_convex(problem: ReservoirProblem) -> bool:
    """Whether, once its yes-or-no choices are made, it is a linear or quadratic program."""
    system, objective = problem.system, problem.objective
    # Each curve that matters, with the highest degree at which its rows are still linear.
    curves: list[tuple[Curve | None, int]] = [
        (system.area, 1),
        (system.seepage, 1),
        (system.steepest_fall, 1),
        (system.outlet_min, 1),
        (system.outlet_max, 0),
    ]
    if objective.uses("power"):
        heads = present(system.level).of_places(np.flatnonzero(has_plant(system)))
        plant = present(system.plant)
        curves += [(one, 0) for one in (heads, plant.tailwater, plant.backwater)]
        curves += [(one, 0) for one in system.efficiencies]
    if objective.uses("level"):
        curves.append((system.surface, 1))
    if system.pump is not None:
        pumps = np.array(system.river.branches.pumps)
        curves += [(present(system.level).of_places(pumps), 0), (system.pump.level, 0)]
    return (
        objective.built_in
        and system.own is None
        and all(term.exponent in (1, 2) for term in objective.terms)
        and all(curve is None or curve.is_within(degree) for curve, degree in curves)
    )


class Convex(Formulation):
    rows: Indices  # of the mass balance

    def approximated(self, powers: Powers, weight: Floats) -> tuple[Floats, Affine]:
        """For an exponent other than 1 and 2: the factors of the base's square, and the rest."""
        raise NotImplementedError

    def plan(self, basis: Any = None, interior: bool = False) -> Planned | None:
        found = optimum(self, basis, interior)
        return None if found is None else self.planned(found)

    def planned(self, found: Optimum) -> Planned:
        release, spill = self.release.at(found.values), self.spill.at(found.values)
        pinned = None if found.pinned is None else found.pinned[: self.volume_count]
        worths = self.worths(found.duals)
        return Planned(release, spill, worths, found.bound, found.solver, found.basis, pinned)

    def worths(self, duals: Floats) -> Worths:
        names = self.problem.objective.names
        return Worths(
            0.0 - Affine.of(self.rows).at(duals) / self.unit,
            [(limit, Affine.of(rows).at(duals) / self.unit) for limit, rows in self.paced_rows],
            {names[k]: -duals[row] / size for k, (row, size) in self.limit_rows.items()},
        )

    def _to_second_order(self, powers: Powers) -> tuple[Floats, Affine]:
        base, exponent = powers.base, powers.exponent
        is_there = base.at(np.ones_like(self.guess))
        weight = np.asarray(powers.weight) * is_there
        if exponent in (1, 2):
            return weight * (exponent == 2), base * (weight * (exponent == 1))
        return self.approximated(powers, weight)

    def charge_powers(self, powers: Powers) -> None:
        square, rest = self._to_second_order(powers)
        if powers.plus is not None:
            rest += powers.plus * powers.weight
        self.quadratic[powers.base.variable] += square.ravel()[powers.base.entry]
        self.charge(rest)

    def limit_powers(self, powers: list[Powers], linear: Affine, most: float) -> None:
        squares = []
        for one in powers:
            square, rest = self._to_second_order(one)
            if square.any():
                squares.append((one.base, square, rest))
            else:
                linear += rest.sum()
        if squares and not len(linear.variable):
            return self._hold_in_ball(squares, most - linear.constant.item())
        for base, square, rest in squares:  # no ball has a linear part, so tangents stand for them
            raised = self.raised(base.variable, 2).moved(base.entry, base.shape)
            linear += (raised * square + rest).sum()
        self.constrain(linear, -np.inf, most)

    def _hold_in_ball(self, squares: list[tuple[Affine, Floats, Affine]], most: float) -> None:
        """With the squares completed, a limit on their sum is a ball."""
        entries, squared_radius = [], most
        for base, square, rest in squares:
            root = np.sqrt(square)
            slope = rest.at(np.ones_like(self.guess)) - rest.constant
            shift = np.divide(slope, 2 * root, out=np.zeros_like(root), where=root > 0)
            squared_radius += (shift**2).sum() - rest.constant.sum()
            entries.append(base * root + shift)
        whole = Affine.joined(entries)
        if squared_radius > 0:
            self.balls.append(Ball(whole, float(np.sqrt(squared_radius))))
        else:  # a ball with no inside would stall the solver
            self.constrain(whole, 0, squared_radius, np.concatenate([x[1] for x in squares]) > 0)
