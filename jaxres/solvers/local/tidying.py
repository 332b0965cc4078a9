"""Among schedules that are equally good, the one that an operator would rather have.

It wastes and pumps no more water than it must, releases steadily, and keeps water upstream.
"""

from __future__ import annotations

import numpy as np

from jaxres.arrays import Floats, Indices, Mask
from jaxres.deferred import csgraph
from jaxres.model.affine import ABSENT, Affine, Powers
from jaxres.model.audit import Audit
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.local.repairs import follow_plan
from jaxres.solvers.programs.convex import Planned, is_convex
from jaxres.solvers.programs.linearised import Linearised

_LOSS = 1e-7  # the share of the objective that may be given up
_WASTE = 10.0  # the cost of a volume unit, beside 1 for a change in release between periods
_WORSE = 1e4  # the cost of giving up any of the objective, in a program's own measure
_TRACE = 1e-5  # of a demand or a target
_SIMPLEX_FREEDOM = 1000  # with more volumes to choose, an interior-point method is sooner done
_MANY_RELEASES = 2000  # beyond these, a trace of spill is not worth another program
# With curves, each program is followed by one that stays nearer, to mend what its tangents missed.
_RADII = (None, 0.1, 0.01, 1e-3, 1e-4)


def tidied(problem: ReservoirProblem, best: Audit, pinned: Mask) -> Audit:
    """`best` itself, if no other is found that is as good. `pinned` is as in `Planned`."""
    allowed = problem.sign * best.objective + max(_LOSS * abs(best.objective), 1e-13)
    pins = None
    # Keeping water rewards a late spill, so a free one mostly comes when the lake is full.
    for free_spill in [False] if problem.system.spills is None else [True, False]:
        about, held, found = best, None, None
        for radius in _RADII[: 1 if is_convex(problem) else None]:
            program = _Tidying(problem, about.flows, free_spill and radius is None, held)
            held = program.held
            if pins is None:
                pins = np.union1d(program.head_storages, np.flatnonzero(pinned))
            if (planned := program.tidiest(pins, radius)) is None:
                break
            about = follow_plan(problem, planned.release, planned.spill)
            if about.feasible and problem.sign * about.objective <= allowed:
                found = about
                # What the tangents missed of the evaporation comes out as a little spill.
                unplanned = np.sum(about.flows.spill - planned.spill)
                if unplanned <= about.tolerance or problem.dimension > _MANY_RELEASES:
                    break
        if found is not None:
            return found
    return best


class _Tidying(Linearised):
    """The objective's parts are `held` at their values in the best schedule."""

    def __init__(
        self, problem: ReservoirProblem, about: Flows, free_spill: bool, held: list[Floats] | None
    ) -> None:
        super().__init__(problem, about, free_spill)
        self._given, self.held = held, list[Floats]()
        self._parts: list[tuple[Affine, Mask]] = []
        self.add_objective()
        if len(counted := np.flatnonzero(self.linear)):
            total = (Affine.of(counted) * self.linear[counted]).sum() + self.constant
            total, self.linear = total / np.abs(self.linear).max(), 0 * self.linear
            self._hold(total, np.ones(1, bool), both_ways=False)
        for base, counts in self._parts:
            self._hold(base, counts, both_ways=True)
        self.charge(self._untidiness() / self.unit)

    def tidiest(self, pins: Indices, radius: float | None) -> Planned | None:
        """With the variables `pins` as they are. None if nothing is then left to choose."""
        now = np.clip(self.guess, self.lower, self.upper)[pins]
        self.narrow(pins, now, now)
        if radius is not None:
            self.stay_within(radius)
        freedom = self.freedom
        return self.plan(interior=freedom > _SIMPLEX_FREEDOM) if freedom else None

    @property
    def freedom(self) -> int:
        """How many volumes are still to choose, once the mass balance has settled what it can."""
        free = np.flatnonzero((self.lower < self.upper)[: self.volume_count])
        balances = self.matrix[:, free].tocsr()[self.rows[self.rows != ABSENT]]
        return len(free) - int(csgraph.structural_rank(balances)) if len(free) else 0

    def charge_powers(self, powers: Powers) -> None:
        if powers.exponent == 1:
            return super().charge_powers(powers)
        counts = powers.base.at(np.ones_like(self.guess)) * powers.weight > 0
        self._parts.append((powers.base, counts))

    def _hold(self, value: Affine, where: Mask, both_ways: bool) -> None:
        now = value.at(self.guess)
        most = np.abs(now) if both_ways else now
        if self._given is not None:
            most = self._given[len(self.held)]
        self.held.append(most)
        # An interior-point method leaves a trace of each miss that need not be there at all.
        is_trace = both_ways & (most < _TRACE)
        most = np.where(is_trace, 0, most)
        worse = Affine.of(self.variables(0, np.inf, np.zeros(value.shape), where))
        for side in (value, -value)[: 1 + both_ways]:
            self.constrain(side - worse, -np.inf, most, where)
        self.charge(worse * np.where(is_trace, _WORSE / 100, _WORSE))

    @property
    def head_storages(self) -> Indices:
        """The variables that set a plant's power. Tangents would see ties there that are none."""
        if self.system.plant is None:
            return np.zeros(0, np.intp)
        output, *slopes = self.tangents["output"]
        counts = output <= self.capacity * (1 + 1e-6)
        matters = np.zeros(self.system.shape, bool)
        lakes = [(np.array(self.system.river.source), slopes[:2])]
        lakes += [(self.far_ends, slopes[4:6])] if self.system.river.backwaters else []
        for lake, (by_start, by_end) in lakes:
            np.logical_or.at(matters, lake, counts & (by_end != 0))
            np.logical_or.at(matters[:, :-1], lake, (counts & (by_start != 0))[:, 1:])
        return np.asarray(self.storages[matters & (self.storages != ABSENT)])

    def _untidiness(self) -> Affine:
        system, river = self.system, self.system.river
        consumed = np.zeros(system.shape) if system.consumed is None else system.consumed
        # Where a release is used up, spilling is the way to save it.
        waste = self.spill * (consumed == 0) + self.release * consumed
        waste += self.release * self.among(river.branches.pumps)
        # A demand's own swings are no unsteadiness.
        surplus = self.release if system.demand is None else self.release - system.demand
        change = (surplus - surplus.before(np.zeros(system.shape[0]))) / self.unit
        is_chosen = np.any(system.storage_max, 1, keepdims=True) | self.among(river.links)
        where = is_chosen & (np.arange(system.shape[1]) > 0)
        up, down = (self.volumes(0, np.inf, where) for _ in range(2))
        self.constrain(change + (down - up) / self.unit, 0, 0, where)
        return waste * _WASTE + up + down - self.storage * _worth_kept(system)


def _worth_kept(system: System) -> Floats:
    """For a unit in one period: over the whole horizon, up to 1 in the lake farthest upstream."""
    river = system.river
    steps = np.array([1.0 + river.distance[node] for node in river.source])
    return np.asarray(steps[:, None] / steps.max() / system.shape[1])
