"""How a rule of format 1 decides, and was fitted. Stored ones must keep their behaviour."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.model import pacing, physics, power
from jaxres.model.network.place import Place
from jaxres.model.network.river import Branches
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, at_most, within
from jaxres.model.sweeps import Rows, Visit, only
from jaxres.rules.allocation.outflows import ByOutlet
from jaxres.rules.kinds import KINDS, Neural, RadialBasis, Rule, Seen
from jaxres.rules.targets import SEASONS
from jaxres.rules.today import NOW, Today


class ByFirstFormat:
    """Its river is always unrolled."""

    watched: Sequence[int] = ()

    def __init__(self, today: Today, rule: Rule) -> None:
        if today.river.branches != Branches():
            raise InputError("a rule of format 1 is for a tree of reservoirs; fit it again")
        self.today, self.rule = today, rule
        self.returned: Rows[Array] = Rows(keys=(), values=[])

    def outflows(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        today, storage, n = self.today, self.today.storage(node), int(node.number())
        stored = [today.stored(only(dam)) for dam in today.river.nodes]
        local = list(today.local.values)
        seen = Seen(today.season(NOW), stored, local, inflow, self._target(n), storage, storage)
        dam = today.place(node)
        limits = pacing.narrowed(dam, *physics.release_limits(dam, storage))
        spare = at_least(today.beyond(node, "storage_min", inflow), 0)
        return [at_most(within(self.rule.release(n, seen), *limits), spare)]

    def _target(self, n: int) -> Array:
        """Its demand; else the flow that fills its plant; else a demand below; else its mean."""
        today, target = self.today, self.rule.flow[n] + self.today.zero
        dam, storage = today.place(only(n)), today.storage(only(n))
        for below in today.river.path(n)[:0:-1]:
            target = _or_demand(today.place(only(below)), target)
        if dam.plant is not None:
            rate = power.per_volume(dam, power.head(dam, storage, storage, target))
            filling = power.capacity(dam) / jnp.where(rate > 0, rate, jnp.inf)
            if (most := power.turbine_limit(dam)) is not None:
                filling = at_most(filling, most)
            target = jnp.where(dam.plant.capacity > 0, filling, target)
        return _or_demand(dam, target)


def _or_demand(dam: Place, target: Array) -> Array:
    if dam.demand is None or dam.peak_demand is None:
        return target
    return jnp.where(dam.peak_demand > 0, dam.demand, target)


def doubts_today(problem: ReservoirProblem, rule: Rule) -> list[str]:
    """About one day's releases, where the user gives the inflows."""
    sees_inflows = isinstance(rule, Neural | RadialBasis)
    if rule.targets is not None or not sees_inflows or not any(problem.system.delay):
        return []
    return [
        "this rule of format 1 was fitted to inflows without the water in transit, so it may not "
        "release what it would in a simulation. Fit it again"
    ]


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
