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
from jaxres.model.objectives.terms import has_bent_output
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import to_host
from jaxres.solvers.programs.choices import Kept, Open
from jaxres.solvers.programs.convex import Convex, Planned
from jaxres.solvers.programs.formulation import State, curved
from jaxres.solvers.programs.ranges import Ranges
from jaxres.solvers.programs.water import storage_span

_TRACE = 1e-12  # of the largest volume


@jit_quickly
def _tangents(system: System, at: State) -> dict[str, Array]:
    """Each curved quantity as [its value and then its slope by each of `at`, place, period]."""

    def terms(dam: Place, at: State) -> dict[str, Array]:
        return {name: value + jnp.zeros_like(at.end) for name, value in curved(dam, at).items()}

    values, linear = jax.linearize(lambda at: jax.vmap(terms)(system, at), at)
    still = jax.tree.map(jnp.zeros_like, at)
    given = [name for name in at._fields if getattr(at, name) is not None]
    slopes = [linear(still._replace(**{name: jnp.ones_like(at.end)})) for name in given]
    return {name: jnp.stack([values[name], *(slope[name] for slope in slopes)]) for name in values}


class Linearised(Convex):
    """It keeps the schedule's yes-or-no choices, unless it has `open_choices`.

    With `free_spill`, a lake may spill at any level, and a machine run both ways.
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
            self.choices.on_directions()
        self.rows = self.constrain_water()

    @cached_property
    def _point(self) -> State:
        return State(*(None if part is None else part.at(self.guess) for part in self.state))

    @cached_property
    def tangents(self) -> dict[str, Any]:
        point = self._point
        if self.system.own is not None:
            # A user's function may have no slope at 0, as a root has none.
            start, release = (
                np.maximum(x, _TRACE * self.unit) for x in (point.start, point.release)
            )
            point = point._replace(start=start, release=release)
        with platforms.on_host():
            return dict(to_host(_tangents(self.system, point)))

    def curve(self, name: str) -> Affine:
        value, *slopes = self.tangents[name]
        given = (pair for pair in zip(self.state, self._point, strict=True) if pair[0] is not None)
        tangent = Affine.fixed(np.zeros(self.system.shape))
        for (part, now), slope in zip(given, slopes, strict=True):
            if slope.any():
                tangent += (part - now) * slope
        return tangent + np.asarray(value)

    def stay_within(self, radius: Any) -> None:
        """Hold each storage within `radius`, a share of its range, of the schedule's."""
        leeway = radius * storage_span(self.system)[:, None]
        now = self.storage.at(np.clip(self.guess, self.lower, self.upper))
        self.keep_storage(now - leeway, now + leeway)
        if np.any(is_curved := self.system.has_own("reach loss") | has_bent_output(self.system)):
            # These curves go by a flow, which can change while no storage does.
            flows = Affine.of(self.releases).at(np.clip(self.guess, self.lower, self.upper))
            leeway = np.where(is_curved, radius, np.inf)[:, None]
            self.narrow(self.releases, flows - leeway, flows + leeway)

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
        # A user's own losses need this after most steps, and a vertex takes ten times as long.
        return self.plan(interior=self.system.own is not None)

    def approximated(self, powers: Powers, weight: Floats) -> tuple[Floats, Affine]:
        base, exponent = powers.base, powers.exponent
        now = np.maximum(base.at(self.guess), 1e-4)
        square = max(exponent * (exponent - 1) / 2, 0) * now ** (exponent - 2)
        slope = exponent * now ** (exponent - 1) - 2 * square * now
        constant = now**exponent - slope * now - square * now**2
        return weight * square, (base * slope + constant) * weight
