"""What stored water is worth beyond a plan's horizon: what it saves under a simple hedging rule."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres.arrays import Floats, present
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.state import State, first_state
from jaxres.model.sweeps import either
from jaxres.pytree import cast
from jaxres.rules import operation
from jaxres.rules.kinds import Hedging, Rule
from jaxres.rules.outline import Outline
from jaxres.rules.targets import SEASONS
from jaxres.rules.today import Today

BANDS = 8  # equal parts of a lake's span
_MOST_TRACES, _MOST_YEARS = 16, 30
_TRIGGERS = 12  # tried, each with several floors


def water_values(problem: ReservoirProblem, rule: Rule, traces: Floats | None = None) -> Floats:
    """[reservoir, season, band], for a unit in store as a season begins, with all lakes as full.

    It is the mean over traces [trace, place, period], or over the record from several of its years.
    """
    system, outline, lakes = problem.system, Outline.of(problem), list(present(rule.targets).lakes)
    dams = len(system.river.reservoirs)
    values = np.zeros((dams, SEASONS, BANDS))
    if not lakes:
        return values
    begins = np.array([np.argmax(outline.seasons == season) for season in range(SEASONS)])
    floor = system.storage_min[:dams, begins]
    band = (system.storage_max[:dams, begins] - floor) / BANDS
    # [reservoir, the lake that is varied, at the band's foot or top, season, band]
    offset = np.eye(dams)[:, lakes, None, None, None] * np.array([-0.5, 0.5])[:, None, None]
    fill = np.arange(BANDS) + 0.5 + offset
    storage = floor[:, None, None, :, None] + fill * band[:, None, None, :, None]
    begin = np.broadcast_to(begins[:, None], storage.shape[1:]).ravel()

    trials = _Trials(problem, rule, _from_each_year(problem) if traces is None else traces)
    trigger, share = trials.best_hedging(len(begin))
    costs = trials.costs(storage.reshape(dams, -1), begin, trigger, share)
    foot, top = costs.reshape(storage.shape[1:]).swapaxes(0, 1)
    values[lakes] = (foot - top) / np.where(band > 0, band, np.inf)[lakes, :, None]
    # A program fills the dearest band first, so that must be the lowest.
    return -np.sort(-values)


def _from_each_year(problem: ReservoirProblem) -> Floats:
    years, inflow = problem.calendar.years, np.asarray(problem.system.inflow)
    if len(years) < 3:
        return inflow[None]
    firsts = years[np.unique(np.linspace(0, len(years) - 2, _MOST_TRACES).astype(int))]
    return np.array([np.roll(inflow[:, : years[-1]], -first, 1) for first in firsts])


class _Trials:
    """Runs of a hedging rule with one trigger and one floor for all places and seasons."""

    def __init__(self, problem: ReservoirProblem, rule: Rule, traces: Floats) -> None:
        self.system, self.outline, self.rule = problem.system, Outline.of(problem), rule
        self.objective = problem.objective.without_limits()
        nodes, periods = len(self.system.river.nodes), _MOST_YEARS * self.outline.year
        self.inflow = traces[:_MOST_TRACES, :nodes, :periods].swapaxes(1, 2)

    def best_hedging(self, count: int) -> tuple[float, float]:
        """Without hedging, water would seem dearer than it is to anyone who rations in time."""
        floors, triggers = np.meshgrid(
            np.linspace(1, 0, count // _TRIGGERS), np.linspace(0.05, 1.2, _TRIGGERS)
        )
        initial = np.asarray(self.system.initial)[: len(self.system.river.reservoirs)]
        storage = np.outer(initial, np.ones(count))
        best = self.costs(storage, np.zeros(count, int), triggers.ravel(), floors.ravel()).argmin()
        return triggers.flat[best], floors.flat[best]

    def costs(
        self, storage: Floats, begin: Floats, trigger: Floats | float, floor: Floats | float
    ) -> Floats:
        """Each trial's mean cost, from its storages [reservoir, trial] in the period `begin`."""
        ones = np.ones((len(self.rule.span), SEASONS, len(begin)))
        parameters = {"trigger": ones * trigger, "floor": ones * floor}
        rule = self.rule
        hedging = Hedging(
            parameters=parameters, span=rule.span, flow=rule.flow, targets=rule.targets
        )
        data = (self.system, self.objective, self.outline, hedging, self.inflow, storage, begin)
        with platforms.on_host():
            return np.asarray(_mean_costs(*data))


@jax.jit
def _mean_costs(
    system: System,
    objective: Objective,
    outline: Outline,
    rule: Rule,
    traces: Array,
    storage: Array,
    begin: Array,
) -> Array:
    basin = cast(operation.basin_of(system, objective, rule), traces.dtype)
    zero = jnp.zeros_like(storage[0])

    def of_trace(inflow: Array) -> Array:
        def period(carry: tuple[State, Array], t: Array) -> tuple[tuple[State, Array], None]:
            state, cost = carry
            state = either(t == begin, state.with_storage(storage), state)
            today = Today(basin, outline, t, state, inflow[t, :, None] + zero)
            state, flows = operation.step(today, rule)
            # A plan keeps the limits itself, so misses are not charged here.
            cost += (t >= begin) * operation.charged(today, flows, objective.period_cost)
            return (state, cost), None

        first = first_state(basin, zero)
        return jax.lax.scan(period, (first, zero), jnp.arange(len(inflow)))[0][1]

    return jnp.mean(jax.lax.map(of_trace, traces), 0)
