"""The formulation with envelopes for its curves. Every feasible schedule is one of its points.

So its optimum is a bound. Where the physics is linear, only its choices keep it from being exact.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from jaxres.arrays import Floats, Mask, present
from jaxres.model import physics, power
from jaxres.model.affine import Affine, Powers
from jaxres.model.network.curves import Curve
from jaxres.model.objectives.terms import has_bent_output
from jaxres.model.physics import UNLIMITED, Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.solvers.bounds.envelopes import Envelopes
from jaxres.solvers.bounds.heads import Heads
from jaxres.solvers.programs.choices import Open
from jaxres.solvers.programs.convex import Convex, is_convex
from jaxres.solvers.programs.hulls import Shape, sampled
from jaxres.solvers.programs.ranges import Ranges

_EXACT_CORNERS = 48  # of tables, over all periods


class Relaxed(Convex):
    """With its objective. `about` is only where a mixed-integer solver starts.

    Spill is at any level unless `whole`: as fractions, those choices would hardly tighten it.
    """

    most_idle = 1.0

    def __init__(
        self, problem: ReservoirProblem, about: Flows | None = None, whole: bool = False
    ) -> None:
        super().__init__(problem, about)
        self.ranges = ranges = Ranges(self.system)
        self.choices = choices = Open(self, self.lakes, ranges)
        self._envelopes, self._curves = Envelopes(self, _EXACT_CORNERS * whole), cache(self._curve)
        self.heads = Heads(self, self._envelopes, self.lakes, ranges)
        if not is_convex(problem):
            self.keep_storage(most=ranges.storage.most)
            self.narrow(self.releases, upper=ranges.release.most / self.unit)
        if whole:
            self.choices.on_spill()
        else:
            self.narrow(self.spills, upper=np.where(ranges.spill > 0, np.inf, 0))
        self.choices.on_directions()
        self.rows = self.constrain_water()
        self._shut = choices.shut.of_places(np.array(self.system.river.source))
        self.add_objective()

    @property
    def other_choices(self) -> int:
        """How many it has, apart from those at the corners of tables."""
        return len(self.whole) - self._envelopes.corners

    def curve(self, name: str) -> Affine:
        return self._curves(name)

    def _curve(self, name: str) -> Affine:
        system, (start, _) = self.system, self.lakes
        dams = system.over_periods()
        if name == "loss":
            return self._whole_loss()
        if name == "least":
            curve = present(system.outlet_min)
            return self._of_storage(curve, start, curve.is_given(0)) / physics.outlet_rate(dams)
        if name == "most":
            curve = present(system.outlet_max)
            most = self._of_storage(curve, start, curve.is_given(UNLIMITED), floor=0)
            return most / physics.outlet_rate(dams)
        if name == "fall":
            curve = present(system.steepest_fall)
            return self._of_storage(curve, start, curve.is_given(UNLIMITED))
        if name == "level":
            curve = present(system.surface)
            return self._of_storage(curve, self.storage, curve.is_given(0))
        if name == "yield":
            return Affine.fixed(self.heads.best_yield)
        return self._output() if name == "output" else self._pumping()

    def _whole_loss(self) -> Affine:
        system, dams = self.system, self.system.over_periods()
        lost = Affine.fixed(np.zeros(system.shape))
        if system.loss_depth is not None:
            area = self._of_storage(
                system.area, self.storage, np.any(system.loss_depth, 1), floor=0
            )
            lost += physics.half_loss(dams, area + area.before(self._initially(system.area, 0)))
        if system.seepage is not None:
            seeping = self._of_storage(system.seepage, self.start, system.seepage.is_given(0))
            lost += seeping / physics.outlet_rate(dams)
        return lost if system.loss_volume is None else lost + system.loss_volume

    def _output(self) -> Affine:
        return self.heads.output(self.capacity, self.turbine_limit)

    def _pumping(self) -> Affine:
        system, envelopes = self.system, self._envelopes
        pumps = self.among(system.river.branches.pumps)
        start, end, _, _, top_start, top_end, _ = self.state
        bottom, top = (
            (self._of_storage(curve, first, pumps) + self._of_storage(curve, last, pumps)) * 0.5
            for curve, first, last in (
                (system.level, start, end),
                (present(system.pump).level, top_start, top_end),
            )
        )
        positive = Curve(polynomial=np.array([0.0, 1.0]))
        rise = envelopes.of(
            lambda _, low, high: sampled(positive, low, high, 0), top - bottom, pumps
        )
        rate = power.pumping_per_volume(system.over_periods(), np.ones(1))
        return envelopes.product(rise, self.release, pumps) * rate

    def _of_storage(
        self, curve: Curve | None, storage: Affine, where: Mask, floor: float = -np.inf
    ) -> Affine:
        places = np.reshape(where, (-1, 1))
        return self._envelopes.of(_shapes(present(curve), floor), storage, places)

    def _initially(self, curve: Curve | None, floor: float) -> Floats:
        initial = np.asarray(self.system.initial)
        return np.maximum(
            [take(present(curve), n).on_host(at) for n, at in enumerate(initial)], floor
        )

    def hold_power(self, where: Mask) -> None:
        """Where the head or the efficiency varies, the envelope says only what a plant can make."""
        super().hold_power(where & ~self.heads.varies & ~has_bent_output(self.system)[:, None])

    def excess(self, *sides: Affine, exponent: float, where: Mask | bool) -> Powers:
        if len(sides) > 1:
            return super().excess(*sides, exponent=exponent, where=where)
        side, when_shut = self._apart(sides[0])
        powers = super().excess(side, exponent=exponent, where=where)
        return replace(powers, plus=self._shut * (np.maximum(when_shut, 0) ** exponent * where))

    def distance(self, gap: Affine, exponent: float, where: Mask | bool) -> Powers:
        gap, when_shut = self._apart(gap)
        powers = super().distance(gap, exponent, where)
        return replace(powers, plus=self._shut * (np.abs(when_shut) ** exponent * where))

    def _apart(self, miss: Affine) -> tuple[Affine, Floats]:
        """A miss of flow while its lake is open, and what it is while that is shut.

        Charged apart, they make a fraction of a rest cost that fraction of a whole one.
        """
        if self.problem.objective.has_limits or not np.isin(miss.variable, self.releases).all():
            return miss, np.zeros(miss.shape)
        return miss - self._shut * miss.constant, miss.constant

    def approximated(self, powers: Powers, weight: Floats) -> tuple[Floats, Affine]:
        base, exponent, none = powers.base, powers.exponent, np.zeros(weight.shape)
        if exponent < 1:
            most = self.extent(base)[1]
            return none, base * (weight * np.maximum(most, 1e-300) ** (exponent - 1) * (most > 0))
        raised = self.raised(base.variable, exponent).moved(base.entry, base.shape)
        return none, raised * weight


def _shapes(curve: Curve, floor: float) -> Callable[[int, float, float], Shape]:
    return lambda place, low, high: sampled(take(curve, place), low, high, floor)
