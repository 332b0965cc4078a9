"""The predictive rule: in each period, optimise over a forecast and take the first step."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms, versions
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, present
from jaxres.errors import InputError, check_count, located, unknown
from jaxres.io.series import as_floats
from jaxres.model import routing
from jaxres.model.network.paces import Memory
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.state import State, first_state
from jaxres.model.stepping import by_period
from jaxres.model.sweeps import only
from jaxres.model.worth import water_price, worth_of
from jaxres.pytree import cast, static, take, to_host
from jaxres.rules import operation
from jaxres.rules.allocation.operators import ByPlan, Operator
from jaxres.rules.following import Follower, Forecast, InTransit, follower_of
from jaxres.rules.forecasts import PERFECT, Forecasts
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import Outline, without_end
from jaxres.rules.predictive.horizon import Horizon, Outlook, first_flows, sparing_licences
from jaxres.rules.predictive.water_values import water_values
from jaxres.rules.scoring import foresight
from jaxres.rules.standard import standard_rule
from jaxres.rules.targets import Targets
from jaxres.rules.today import NOW, Today
from jaxres.runner.cluster import Stop

_LONGEST_USUAL_HORIZON = 26  # periods; else a year
LONGEST_HORIZON = 20_000  # over two years of hours


class Predictive(Rule):
    kind = "predictive"
    _takes_forecast = True

    horizon: int = static()  # periods, with the present one
    values: Any  # [reservoir, season, band], of the water that a plan leaves

    @classmethod
    def of(
        cls, problem: ReservoirProblem, standard: Rule, horizon: int | None, traces: Any = None
    ) -> "Predictive":
        if not problem.objective.built_in:
            raise InputError("a predictive rule solves programs, so it needs a built-in objective")
        if horizon is None:
            horizon = min(problem.calendar.periods_a_year, _LONGEST_USUAL_HORIZON)
        check_count("the horizon", horizon, 1, LONGEST_HORIZON)
        values = water_values(*versions.afresh((problem, standard)), traces)
        return cls(**vars(standard), horizon=int(horizon), values=values)

    def _own_keys(self) -> dict[str, Any]:
        return {"horizon": self.horizon}

    def _own_keys_at(self, place: int) -> dict[str, Any]:
        is_lake = place in present(self.targets).lakes
        return {"water_values": self.values[place]} if is_lake else {}


def predictive_rule(problem: ReservoirProblem, horizon: int | None = None) -> Rule:
    """A rule that plans ahead in each period, and takes the plan's first step.

    Args:
        problem: A reservoir system, whose mean inflows are the rule's usual forecast.
        horizon: How many periods it plans; by default a year, or 26 if that is less.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> policies.predictive_rule(problem, horizon=6).kind
        'predictive'
    """
    return Predictive.of(problem, standard_rule(problem), horizon)


class _Start(NamedTuple):
    """What a plan starts from."""

    storage: Floats
    inflow: Floats  # all that is known to arrive today
    later: Floats  # what is on its way after that
    memory: Memory | None


def _memory(state: State) -> Memory | None:
    rows = state.memories
    return to_host(take(rows.whole(rows.keys), np.s_[:, 0])) if rows.keys else None


class Planner(Follower):
    """Follows a predictive rule."""

    rule: Predictive

    def __init__(self, problem: ReservoirProblem, rule: Predictive, forecast: Forecast) -> None:
        problem, rule = versions.afresh((problem, rule))
        super().__init__(problem, rule)
        self.forecast = forecast
        self.targets, self.outline = present(rule.targets), Outline.of(problem)
        self.standard = Rule(parameters={}, span=rule.span, flow=rule.flow, targets=rule.targets)
        self.system, self.nodes = without_end(problem.system), len(problem.system.river.nodes)
        worth = worth_of(problem)
        self.prices = float(water_price(problem, worth).max(initial=0)), worth.miss_price
        if self.system.final_value is not None:  # it counts at the record's end, not a horizon's
            self.system = self.system.replace(final_value=0 * self.system.final_value)
        self._last_plans: list[Floats | None] = []  # at most one

    def follow(self, tick: Callable[[], None] = lambda: None, stop: int | None = None) -> Flows:
        problem, system, periods = self.problem, self.system, stop or self.system.shape[1]
        if self._sees_the_end(0) and (best := _best_flows(problem)) is not None:
            return problem.audit(best).flows
        with platforms.on_host():
            data = cast((system, problem.objective, self.outline, self.targets), float)
            state, flows = self._first_state(), []
            for t in range(periods):
                local = np.asarray(system.inflow[: self.nodes, t])
                arriving = self._arriving(t, state)
                storage = np.reshape(state.storage, -1)
                start = _Start(storage, local + arriving[:, 0], arriving[:, 1:], _memory(state))
                planned = self.plan(t, t, start)
                state, done = to_host(_carried_out(*data, t, state, local[:, None], planned))
                flows.append(done)
                tick()
        whole: Flows = jax.tree.map(lambda *columns: np.concatenate(columns, 1), *flows)
        return whole

    def follow_in_jax(self, smoothing: Any) -> Flows:
        if np.any(smoothing):
            raise InputError("a predictive rule has no gradient, so it takes no smoothing")
        return self.follow()

    def at_storages(self, period: int, storages: Floats, inflow: Floats) -> Floats:
        none = np.zeros((len(inflow), 0))
        return np.stack([self._decide(period, period, one, inflow, none) for one in storages.T], 1)

    def today(
        self, period: int, now: int, storage: Floats, inflow: Floats, in_transit: InTransit
    ) -> Floats:
        return self._decide(period, now, storage, inflow, _later(self.problem, in_transit))

    def _decide(
        self, period: int, now: int, storage: Floats, inflow: Floats, later: Floats
    ) -> Floats:
        """Each place's flow. The system has today's memory."""
        with platforms.on_host():
            planned = self.plan(period, now, _Start(storage, inflow, later, self.system.memory))
            data = (self.system.replace(in_transit=None), self.problem.objective, self.outline)
            state = self._first_state().with_storage(storage[:, None])
            done = _carried_out(*data, self.targets, period, state, inflow[:, None], planned)[1]
            return np.asarray(done.release[:, 0])

    def _first_state(self) -> State:
        basin = operation.basin_of(self.system, self.problem.objective)
        return to_host(first_state(basin, jnp.zeros(1)))

    def _arriving(self, period: int, state: State) -> Floats:
        """[node, period from now]: what has been released already."""
        river = self.system.river
        arriving = np.zeros((self.nodes, 1 + max(reach.longest for reach in river.reaches)))
        if self.system.in_transit is not None:
            early = self.system.in_transit[: self.nodes, period : period + arriving.shape[1]]
            arriving[:, : early.shape[1]] = early
        for reach in river.slow_reaches:
            queue = state.travelling[only(reach)][:, 0]
            arriving[reach.to, : reach.longest] += routing.yet_to_arrive(queue, reach)
        return arriving

    def plan(self, period: int, now: int, start: _Start) -> Floats:
        """`period` has today's demands and limits, and `now` numbers today among the forecasts."""
        length, is_certain = self.rule.horizon, self.forecast == PERFECT
        if self._sees_the_end(period):
            last_plan = self._last_plan(period, start)
            if last_plan is not None:
                return last_plan[:, period - self.system.shape[1]]
        periods = self.outline.standing_for(period + np.arange(length + 1))
        seasons = self.outline.seasons[periods]
        members = [
            self._ahead(self.system, periods[:-1], start, expected)
            for expected in self._expected(periods[1:-1], now)
        ]
        if self.system.licences is not None:
            beyond = self.outline.standing_for(period + length + np.arange(self.outline.year))
            members = [sparing_licences(one, self.system.select(beyond)) for one in members]
        outline = self.outline.replace(
            seasons=seasons[:-1],
            days=self.outline.days[periods[:-1]],
            year=min(self.outline.year, length),
        )
        guesses = [
            to_host(_guessed(one.system, one.objective, outline, self.standard)) for one in members
        ]
        outlook = Outlook(
            self.rule.values[:, seasons[-1]],
            self.targets.reserve[:, seasons[:-1]] * (not is_certain),
            guesses[0][1],
            *self.prices,
            is_certain,
        )
        for gives_way in (False, True):
            programs = [
                Horizon(one, about, outlook, gives_way)
                for one, (about, _) in zip(members, guesses, strict=True)
            ]
            if (flows := first_flows(programs)) is not None:
                return flows
        self.doubts["no plan was found, so the standard rule was followed"] += 1
        return np.asarray(guesses[0][0].release[:, 0])

    def _sees_the_end(self, period: int) -> bool:
        return self.forecast == PERFECT and period + self.rule.horizon >= self.system.shape[1]

    def _last_plan(self, period: int, start: _Start) -> Floats | None:
        """`solve`'s, for the rest of the record. Nothing new is learnt later, so it stands."""
        if not self._last_plans:
            system, rest = self.problem.system, np.arange(period, self.system.shape[1])
            coming = np.asarray(system.inflow)[: self.nodes, rest[1:]]
            self._last_plans.append(_best_flows(self._ahead(system, rest, start, coming)))
        return self._last_plans[0]

    def _expected(self, periods: Any, now: int) -> Floats:
        """[member, node, period], for the periods after today."""
        if self.forecast == PERFECT:
            return np.array(self.system.inflow[None, : self.nodes, periods])
        usual: Floats = self.targets.mean_inflow[None, :, self.outline.seasons[periods]]
        if not isinstance(self.forecast, Forecasts):
            return usual
        given = self.forecast.after(now, len(periods))
        if np.isnan(given).all() and len(periods):
            self.doubts["no forecast reached past the present, so climatology was used"] += 1
        return np.where(np.isnan(given), usual, given)

    def _ahead(
        self, whole: System, periods: Any, start: _Start, expected: Floats
    ) -> ReservoirProblem:
        system, objective = whole.select(periods), self.problem.objective.select(periods)
        initial, inflows = np.zeros(system.shape[0]), np.zeros(system.shape)
        initial[: len(start.storage)] = start.storage
        inflows[: self.nodes] = _joined(start.inflow, start.later, expected)
        system = system.replace(
            initial=initial, inflow=inflows, in_transit=None, memory=start.memory
        )
        labels = replace(self.problem.labels, calendar=None)
        return self.problem.replace(system=system, objective=objective, labels=labels)


@follower_of.register
def _planner_of(rule: Predictive, problem: ReservoirProblem, forecast: Forecast = None) -> Follower:
    return Planner(problem, rule, forecast)


def _later(problem: ReservoirProblem, in_transit: InTransit) -> Floats:
    """[node, period after today]."""
    river = problem.system.river
    names = problem.names[: len(river.nodes)]
    later = np.zeros((len(names), max(max(reach.longest for reach in river.reaches) - 1, 0)))
    for name in in_transit.keys() - set(names):
        raise unknown("reservoir or junction", name, names)
    for n, name in enumerate(names):
        # The long tail of a routed reach may be left out.
        needed = max([0, *(math.ceil(round(one.mean_delay, 9)) - 1 for one in river.arriving[n])])
        most = max([0, *(one.longest - 1 for one in river.arriving[n])])
        with located(f"in transit to {name!r}"):
            volumes = as_floats(list(in_transit.get(name, ())))
            if not needed <= len(volumes) <= most or not np.all(
                np.isfinite(volumes) & (volumes >= 0)
            ):
                count = needed if needed == most else f"{needed} to {most}"
                raise InputError(
                    f"give the volume that arrives in each of the next {count} periods"
                )
        later[n, : len(volumes)] = volumes
    return later


def _joined(inflow: Floats, later: Floats, expected: Floats) -> Floats:
    """[node, period], from today's inflow, and what is on its way or expected after that."""
    joined = np.c_[inflow, expected]
    joined[:, 1 : 1 + later.shape[1]] += later[:, : expected.shape[1]]
    return np.asarray(joined)


def _best_flows(problem: ReservoirProblem) -> Floats | None:
    found = foresight(problem, Stop(None))
    return found.schedule.to_numpy().T if found.feasible else None


@jit_quickly
def _guessed(
    system: System, objective: Objective, outline: Outline, standard: Rule
) -> tuple[Flows, Array]:
    """The standard rule's flows, and the most that each place can carry in the first period."""
    inflow = jnp.asarray(system.inflow).T[..., None]
    flows = operation.record(system, objective, outline, standard, inflow)[0]
    basin = cast(operation.basin_of(system, objective), inflow.dtype)
    state = first_state(basin, jnp.zeros_like(inflow[0, 0]))
    operator = Operator(
        Today(basin, outline, jnp.int32(0), state, inflow[0]), present(standard.targets)
    )
    most = jnp.full(system.shape[0], jnp.inf)
    for pump in system.river.branches.pumps:
        is_return = pump in system.river.returns
        n = only(pump)
        limit = operator.most_returned(n) if is_return else operator.ways.limits(n, NOW).most
        most = most.at[pump].set(limit[0])
    return take(flows, (..., 0)), most


@jit_quickly
def _carried_out(
    system: System,
    objective: Objective,
    outline: Outline,
    targets: Targets,
    period: Array,
    state: State,
    local: Array,
    planned: Array,
) -> tuple[State, Flows]:
    basin = cast(operation.basin_of(system, objective), local.dtype)
    today = Today(basin, outline, period, state, local)
    state, flows = by_period.step(today, ByPlan(today, targets, planned[:, None]))
    return state, flows.whole(basin.river.places)
