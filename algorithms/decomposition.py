"""A front from any optimiser of one objective, by decomposition (after Zhang & Li 2007)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxres.arrays import Costs, Floats, GoalCosts, Indices, Key, Positions
from jaxres.errors import InputError
from jaxres.model.problem import fitness
from jaxres.pytree import cast, static
from jaxres.search.algorithm import Algorithm, Clock, Scored, setting, spare
from jaxres.search.dominance import directions, extent, is_feasible
from jaxres.search.draws import draw, index
from jaxres.search.population import best_first, rows
from jaxres.search.wrapper import Wrapper

from .depso import DEPSO

_TIE = 1e-3  # what a goal without weight still counts for
_SETTLED = 0.6  # the share of the budget after which the scale stays as it is


class Scale(NamedTuple):
    """Of each goal, over the subproblems' best points."""

    ideal: Array
    span: Array


class Subproblems(NamedTuple):
    """Each array, but for the scale's, has the subproblem as its first axis."""

    searches: Any  # the optimiser's own states
    position: Array  # the best points that each has seen, best first
    cost: Array
    scale: Scale


class Decomposition(Wrapper):
    """Copies of `optimiser` each minimise their own blend of the goals, in one batch.

    Each is told the best of its neighbours' candidates. One more group of candidates lies between
    neighbours' best points, to fill the front.
    """

    name = "decomposition"
    finds_fronts = True
    pairwise = True
    _own_settings = ("subproblems", "neighbours", "sharpness")

    optimiser: Algorithm = DEPSO(population=16)
    subproblems: int = static(24, least=6)
    neighbours: int = static(5)  # with itself
    sharpness: float = setting(10.0, 1e-3, 1e3)  # near 0 a weighted sum, and when large a maximum

    def __post_init__(self) -> None:
        if not isinstance(self.optimiser, Algorithm) or self.optimiser.finds_fronts:
            raise InputError(
                f"a decomposition takes an optimiser such as DE(), not {self.optimiser!r:.60}"
            )
        super().__post_init__()
        object.__setattr__(self, "population", self.subproblems * self.optimiser.population)
        object.__setattr__(self, "bounds", self.optimiser.bounds)

    @property
    def batch(self) -> int:
        return (self.subproblems + 1) * self.optimiser.batch

    @property
    def step_cost(self) -> int:
        """An optimiser with its own step sees only blends, so its points are evaluated again."""
        return self.batch + self.steps_alone * self.subproblems * self.optimiser.step_cost

    @property
    def _step_gradients(self) -> int:
        return self.population * self.uses_gradients

    def _weights(self, goals: int) -> Floats:
        return np.resize(directions(goals, self.subproblems), (self.subproblems, goals))

    def _nearest(self, goals: int, count: int) -> Indices:
        """[subproblem, neighbour], with itself first."""
        weights = self._weights(goals)
        distance = np.linalg.norm(weights[:, None] - weights[None], axis=2) - np.eye(len(weights))
        return np.argsort(distance.round(9), axis=1, kind="stable")[:, :count]

    def _blend(self, weight: Array, cost: GoalCosts, scale: Scale) -> Costs:
        """A smooth maximum, which seeks scaled costs of a constant less `weight`."""
        scaled = (cost - scale.ideal[None]) / scale.span[None]
        raised = self.sharpness * (scaled + weight[None]) + jnp.log(weight)[None]
        return jax.nn.logsumexp(raised, 1) / self.sharpness + _TIE * scaled.sum(1)

    def _fitness(self, cost: Array, scale: Scale) -> Array:
        """Of [subproblem, member, goal], each by its own subproblem's blend."""
        weights = jnp.asarray(self._weights(cost.shape[2]), cost.dtype)
        blended = jax.vmap(self._blend, (0, 0, None))(weights, cost, scale)
        return jnp.where(is_feasible(cost), blended, cost[..., 0])

    def _keys(self, key: Key) -> Array:
        return jax.random.split(key, self.subproblems)

    def start(self, key: Key, dimension: int, dtype: DTypeLike) -> Positions:
        first = jax.vmap(lambda key: self.optimiser.start(key, dimension, dtype))(self._keys(key))
        # Member by member, so that given starts, which come first, reach every subproblem.
        return first.swapaxes(0, 1).reshape(-1, dimension)

    def init(self, key: Key, position: Positions, cost: GoalCosts) -> Subproblems:
        scale = Scale(*extent(cost, is_feasible(cost)))
        position, cost = (
            x.reshape(-1, self.subproblems, x.shape[1]).swapaxes(0, 1) for x in (position, cost)
        )
        return self._begun(key, position, cost, scale)

    def _begun(self, key: Key, position: Array, cost: Array, scale: Scale) -> Subproblems:
        blended = self._fitness(cost, scale)
        searches = jax.vmap(self.optimiser.init)(self._keys(key), position, blended)
        return self._with_best(Subproblems(searches, position, cost, scale))

    def _with_best(self, state: Subproblems) -> Subproblems:
        order = jax.vmap(best_first)(self._fitness(state.cost, state.scale))
        best = partial(jax.vmap(rows), which=order[:, : self.optimiser.population])
        return state._replace(position=best(state.position), cost=best(state.cost))

    def ask(self, key: Key, state: Subproblems, clock: Clock) -> tuple[Positions, Subproblems]:
        ask = partial(self.optimiser.ask, clock=clock)
        candidate, searches = jax.vmap(ask)(self._keys(key), state.searches)
        return self._with_between(spare(key), state, candidate), state._replace(searches=searches)

    def _with_between(self, key: Key, state: Subproblems, candidate: Array) -> Positions:
        """In one batch, with random mixtures of a subproblem's best point and its neighbours'."""
        goals, count = state.cost.shape[2], self.optimiser.batch
        choice, chance = draw(key, candidate.dtype, (2, goals, count))[0]
        nearest = jnp.asarray(self._nearest(goals, 2 * goals - 1))
        own = index(choice[:1], self.subproblems)
        corners = jnp.concatenate([own, nearest[own, 1 + index(choice[1:], nearest.shape[1] - 1)]])
        share = 1e-6 - jnp.log1p(-chance)[..., None]
        between = (share * rows(state.position[:, 0], corners)).sum(0) / share.sum(0)
        return jnp.concatenate([*candidate, jnp.minimum(between, 1)])

    def tell(
        self, key: Key, state: Subproblems, candidate: Positions, cost: GoalCosts, clock: Clock
    ) -> Subproblems:
        count, nearest = self.optimiser.batch, self._nearest(cost.shape[1], self.neighbours)
        # Each member hears of the same member's candidate in the best of the neighbours.
        offered = jnp.asarray(nearest[:, :, None] * count + np.arange(count), jnp.int32)
        blended = self._fitness(rows(cost, offered.reshape(len(offered), -1)), state.scale)
        blended = blended.reshape(offered.shape)
        chosen = jnp.take_along_axis(offered, blended.argmin(1, keepdims=True), 1)[:, 0]
        position, cost = rows(candidate, chosen), rows(cost, chosen)
        tell = partial(self.optimiser.tell, clock=clock)
        searches = jax.vmap(tell)(self._keys(key), state.searches, position, blended.min(1))
        return self._after(spare(key), state._replace(searches=searches), position, cost, clock)

    def _after(
        self, key: Key, state: Subproblems, position: Array, cost: Array, clock: Clock
    ) -> Subproblems:
        """An optimiser remembers costs, so a new scale starts it again from its best points."""

        def rescaled(state: Subproblems) -> Subproblems:
            best = state.cost[:, 0]
            scale = Scale(*extent(best, is_feasible(best)))
            return self._begun(key, state.position, state.cost, scale)

        position = jnp.concatenate([state.position, position], 1)
        cost = jnp.concatenate([state.cost, cost], 1)
        state = self._with_best(state._replace(position=position, cost=cost))
        taken = clock.generation + 1
        is_due = (taken & (taken - 1) == 0) & (taken >= 4) & (clock.progress < _SETTLED)
        after: Subproblems = clock.switch(is_due, [lambda same: same, rescaled], state)
        return after

    def step(
        self, key: Key, state: Subproblems, problem: Scored, clock: Clock
    ) -> tuple[Subproblems, Positions, GoalCosts]:
        if not self.steps_alone:
            return super().step(key, state, problem, clock)
        typed, goals = cast(self, state.cost.dtype), state.cost.shape[2]

        def step(key: Key, search: Any, weight: Array) -> tuple[Any, Positions]:
            blended = _Blended(problem, partial(typed._blend, weight, scale=state.scale))
            return typed.optimiser.step(key, search, blended, clock)[:2]

        weights = jnp.asarray(self._weights(goals), state.cost.dtype)
        searches, tried = jax.vmap(step)(self._keys(key), state.searches, weights)
        candidate = typed._with_between(spare(key), state, tried)
        cost = problem.fitness(candidate)
        own = cost[: -self.optimiser.batch].reshape(*tried.shape[:2], goals)
        state = typed._after(
            spare(spare(key)), state._replace(searches=searches), tried, own, clock
        )
        return state, candidate, cost


class _Blended(NamedTuple):
    """One subproblem, as an optimiser with its own step sees it."""

    problem: Scored
    blend: Any

    def evaluate(self, points: Positions) -> tuple[Costs, Costs]:
        cost, violation = self.problem.evaluate(points)
        return self.blend(cost), violation

    def fitness(self, points: Positions) -> Costs:
        return fitness(*self.evaluate(points))
