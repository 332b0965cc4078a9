"""Carry out a rule on the host. A kind that decides in its own way brings its own follower."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.state import first_state
from jaxres.pytree import cast
from jaxres.rules import operation
from jaxres.rules.allocation import first_format
from jaxres.rules.forecasts import Forecasts
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline
from jaxres.rules.today import Today

Forecast = Forecasts | str | None
InTransit = Mapping[str, Sequence[float]]  # what will arrive at each place in the next periods


def counted_doubts(doubts: Counter[str]) -> list[str]:
    return [f"in {count:,} period{'s' * (count > 1)} {doubt}" for doubt, count in doubts.items()]


class Follower:
    """Follows a rule that decides from today alone."""

    def __init__(self, problem: ReservoirProblem, rule: Rule) -> None:
        self.problem, self.rule = problem, rule
        self.doubts: Counter[str] = Counter()  # the periods in which it had to make do, by reason

    @property
    def notes(self) -> list[str]:
        return counted_doubts(self.doubts)

    def follow(self, tick: Callable[[], None] = lambda: None) -> Flows:
        """Over the problem's own inflows, in float64. A slow one calls `tick` in each period."""
        return operation.run_on_host(self.problem, self.rule)[0]

    def follow_in_jax(self, smoothing: Any) -> Flows:
        """The same as a pure function, where the kind allows that."""
        return operation.flows_under(self.problem, self.rule, smoothing)

    def at_storages(self, period: int, storages: Floats, inflow: Floats) -> Floats:
        """Flows [place, case] from storages [reservoir, case], with nothing on its way."""
        problem = self.problem
        system = problem.system.unnarrowed().replace(in_transit=None)
        data = (system, problem.objective, Outline.of(problem), self.rule)
        inflows = np.outer(inflow, np.ones(storages.shape[1]))
        with platforms.on_host():
            return np.asarray(_decide(*data, period, storages, inflows))

    def today(
        self, period: int, now: int, storage: Floats, inflow: Floats, in_transit: InTransit
    ) -> Floats:
        """Each place's flow. `period` has today's limits, and `now` is its number in a forecast."""
        self.doubts.update(first_format.doubts_today(self.problem, self.rule))
        return self.at_storages(period, storage[:, None], inflow)[:, 0]


@singledispatch
def follower_of(rule: Rule, problem: ReservoirProblem, forecast: Forecast = None) -> Follower:
    return Follower(problem, rule)


@jit_quickly
def _decide(
    system: System,
    objective: Objective,
    outline: Outline,
    rule: Rule,
    period: Array,
    storage: Array,
    inflow: Array,
) -> Array:
    basin = cast(operation.basin_of(system, objective, rule), inflow.dtype)
    state = first_state(basin, jnp.zeros_like(inflow[0])).with_storage(storage)
    flows = operation.step(Today(basin, outline, period, state, inflow), rule)[1]
    return flows.whole(basin.river.places).release
