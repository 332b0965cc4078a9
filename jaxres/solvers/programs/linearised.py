"""The formulation with tangents for its curves, so that it holds near one schedule."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Numbers
from jaxres.model.affine import Affine, Powers
from jaxres.model.network.place import Place
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import to_host
from jaxres.solvers.programs.choices import Kept, Open
from jaxres.solvers.programs.convex import Convex, Planned
from jaxres.solvers.programs.formulation import State, curved
from jaxres.solvers.programs.ranges import Ranges
from jaxres.solvers.programs.water import storage_span


@jit_quickly
def _tangents(system: System, at: State) -> dict[str, Array]:
    """Each curved quantity as [its value and then its slope by each of `at`, place, period]."""

    def terms(dam: Place, at: State) -> dict[str, Array]:
        return {name: value + jnp.zeros_like(at.end) for name, value in curved(dam, at).items()}

    values, linear = jax.linearize(lambda at: jax.vmap(terms)(system, at), at)
    given = [part for part in at if part is not None]
    slopes = [
        linear(State(*(jnp.full_like(part, k == j) for k, part in enumerate(given))))
        for j in range(len(given))
    ]
    return {name: jnp.stack([values[name], *(slope[name] for slope in slopes)]) for name in values}


class Linearised(Convex):
    """It keeps the schedule's yes-or-no choices, unless it has `open_choices`.

    With `free_spill`, a lake may spill at any level.
    """

    def __init__(
        self,
        problem: ReservoirProblem,
        about: Flows,
        free_spill: bool = False,
        open_choices: bool = False,
    ) -> None:
        super().__init__(problem, about)
        self.choices = Kept(self, self.lakes)
        if open_choices:
            self.choices = Open(self, self.lakes, Ranges(self.system))
        if not free_spill:
            self.choices.on_spill()
        self.rows = self.constrain_water()

    @cached_property
    def _point(self) -> list[Floats]:
        return [part.at(self.guess) for part in self.state if part is not None]

    @cached_property
    def tangents(self) -> dict[str, Any]:
        with platforms.on_host():
            return dict(to_host(_tangents(self.system, State(*self._point))))

    def curve(self, name: str) -> Affine:
        value, *slopes = self.tangents[name]
        tangent = Affine.fixed(np.zeros(self.system.shape))
        for part, now, slope in zip(self.state, self._point, slopes, strict=False):
            if slope.any():
                tangent += (part - now) * slope
        return tangent + np.asarray(value)

    def stay_within(self, radius: Any) -> None:
        """Hold each storage within `radius`, a share of its range, of the schedule's."""
        leeway = radius * storage_span(self.system)[:, None]
        now = self.storage.at(np.clip(self.guess, self.lower, self.upper))
        self.keep_storage(now - leeway, now + leeway)

    def optimise(self, radius: Any = None, basis: Any = None) -> Planned | None:
        if radius is not None:
            self.stay_within(radius)
        self.add_objective()
        return self.plan(basis)

    def nearest(self, wanted: Numbers) -> Planned | None:
        """The feasible releases closest to those `wanted`, summing absolute changes."""
        change = (self.release - wanted) / self.unit
        self.charge(self.excess(change, -change, exponent=1, where=True).base)
        self.add_objective(charged=False)
        return self.plan()

    def approximated(self, powers: Powers, weight: Floats) -> tuple[Floats, Affine]:
        base, exponent = powers.base, powers.exponent
        now = np.maximum(base.at(self.guess), 1e-4)
        square = max(exponent * (exponent - 1) / 2, 0) * now ** (exponent - 2)
        slope = exponent * now ** (exponent - 1) - 2 * square * now
        constant = now**exponent - slope * now - square * now**2
        return weight * square, (base * slope + constant) * weight
