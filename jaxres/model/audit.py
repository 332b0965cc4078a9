"""One schedule, simulated in float64 and held against every limit."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Numbers, Schedules
from jaxres.model import limits
from jaxres.model.decoding.windows import Mode
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.simulator import operate
from jaxres.pytree import to_host

# The share by which a term may pass its limit, as rounding.
TERM_TOLERANCE = 1e-6


class Audit(NamedTuple):
    flows: Flows
    objective: float  # with the charge for any priorities' shortages
    breaches: Floats  # [limit, place, period]
    tolerance: float
    terms: Floats  # each one's own value
    overruns: Floats  # of the terms' limits

    @property
    def _overrun(self) -> float:
        """In the breaches' measure."""
        return float(self.overruns.max()) * self.tolerance / TERM_TOLERANCE

    @property
    def violation(self) -> float:
        """The largest."""
        return float(np.maximum(self.breaches.max(), self._overrun))

    @property
    def total_violation(self) -> float:
        return float(self.breaches.sum()) + self._overrun

    @property
    def feasible(self) -> bool:
        return self.violation <= self.tolerance and bool(np.isfinite(self.objective))

    @property
    def drawn_down(self) -> bool:
        return bool(self.flows.drawdown.max() > self.tolerance)


def audited(system: System, objective: Objective, control: ArrayLike, mode: Mode) -> Audit:
    """Turn controls into releases, then simulate those afresh and check them."""
    release = np.asarray(control, float).reshape(system.shape)
    if mode != "release":
        release = releases_of(system, release, mode)
    plain = system.unnarrowed()  # which changes no result, and so shares a program
    with platforms.on_host():
        flows, value, breaches, terms, overruns = to_host(_checked(plain, objective, release))
    return Audit(flows, float(value), breaches, limits.tolerance(system), terms, overruns)


def releases_of(system: System, control: Numbers, mode: Mode) -> Floats:
    with platforms.on_host():
        return np.asarray(_releases(system, control, mode=mode))


@jit_quickly
def _releases(system: System, control: Schedules, mode: Mode) -> Schedules:
    return operate(system, control, mode).release


@jit_quickly
def _checked(
    system: System, objective: Objective, release: Schedules
) -> tuple[Flows, Array, Array, Array, Array]:
    flows = operate(system, release, "release")
    return flows, *judged(system, objective, flows)


def judged(system: System, objective: Objective, flows: Flows) -> tuple[Array, Array, Array, Array]:
    """The objective of some flows, their breaches, and each term's value and overrun."""
    values = objective.values(system, flows)
    overruns = [term.overrun(values[k]) for k, term in enumerate(objective.terms)]
    overruns += [goal.overrun(values * objective.signs) for goal in objective.held or ()]
    return objective.weighted(values), limits.breaches(system, flows), values, jnp.stack(overruns)
