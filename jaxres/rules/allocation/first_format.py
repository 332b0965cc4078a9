"""How a rule of format 1 decides, and was fitted. Stored ones must keep their behaviour."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.model import physics, power
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, at_most, within
from jaxres.rules.allocation.outflows import ByOutlet
from jaxres.rules.basin import Today
from jaxres.rules.kinds import KINDS, Rule, Seen
from jaxres.rules.targets import SEASONS


class ByFirstFormat:
    def __init__(self, today: Today, rule: Rule) -> None:
        if today.basin.places[0].branches is not None:
            raise InputError("a rule of format 1 is for a tree of reservoirs; fit it again")
        self.today, self.rule = today, rule

    def returns(self) -> ByOutlet:
        return {}

    def outflows(self, node: int, inflow: Array, sent: Mapping[int, Array]) -> ByOutlet:
        today, storage = self.today, self.today.storage(node)
        stored = list(map(today.stored, today.river.nodes))
        seen = Seen(
            today.season(), stored, list(today.local), inflow, self._target(node), storage, storage
        )
        limits = physics.release_limits(today.place(node), storage)
        spare = at_least(today.beyond(node, "storage_min", inflow), 0)
        return {node: at_most(within(self.rule.release(node, seen), *limits), spare)}

    def _target(self, n: int) -> Array:
        """Its demand; else the flow that fills its plant; else a demand below; else its mean."""
        today = self.today
        dam, storage, target = today.place(n), today.storage(n), self.rule.flow[n] + today.zero
        for below in dam.path(n)[:0:-1]:
            target = _or_demand(today.place(below), target)
        if dam.plant is not None:
            rate = power.per_volume(dam, power.head(dam, storage, storage, target))
            filling = power.capacity(dam) / jnp.where(rate > 0, rate, jnp.inf)
            if (most := power.turbine_limit(dam)) is not None:
                filling = at_most(filling, most)
            target = jnp.where(dam.plant.capacity > 0, filling, target)
        return _or_demand(dam, target)


def _or_demand(dam: System, target: Array) -> Array:
    if dam.demand is None or dam.peak_demand is None:
        return target
    return jnp.where(dam.peak_demand > 0, dam.demand, target)


def standard_rule(problem: ReservoirProblem, kind: str) -> Rule:
    system = problem.system
    flow = np.zeros(system.shape[0])
    for n, local in enumerate(np.mean(system.inflow, 1)):
        flow[system.path(n)] += local
    rule = KINDS[kind](
        parameters={},
        span=system.storage_max.max(1) - system.storage_min.min(1),
        flow=np.where(flow > 0, flow, system.volume_scale / SEASONS),
    )
    return rule.as_standard()


def water_price(system: System, objective: Objective) -> Floats:
    """The most that a unit can save at a dam and all below it: a first release from a full dam."""
    with platforms.on_host():
        savings = np.asarray(_first_savings(system, objective, system.volume_scale))
    best = np.maximum(savings.max(1), 0)
    return np.array([best[system.path(n)].sum() for n in range(len(best))])


@jax.jit
def _first_savings(system: System, objective: Objective, scale: Array) -> Array:
    def cost(release: Array) -> Array:
        full, zero = jnp.asarray(system.storage_max), jnp.zeros_like(release)
        flows = jax.vmap(power.with_power)(
            system.summarised(), full, Flows(release, full, zero, zero, zero, zero)
        )
        return objective(system, flows) * (-1 if objective.maximise else 1)

    savings: Array = -jax.grad(cost)(jnp.full(system.shape, 1e-9 * scale))
    return savings
