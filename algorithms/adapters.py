"""The optimisers of evosax, as `Algorithm`s."""

from collections.abc import Mapping
from functools import cache, partial
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxres.arrays import Costs, Key, Positions
from jaxres.errors import InputError, unknown
from jaxres.model.problem import INFEASIBLE
from jaxres.pytree import cast, static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.faces import folded, unfolded
from jaxres.search.population import Population, ranks

PREFIX = "evosax-"


class Borrowed(NamedTuple):
    search: Any  # evosax's own state
    free: Positions  # the last candidates, as evosax gave them


class Adapter(Algorithm):
    """evosax knows no bounds, so its space is folded into the cube."""

    strategy: ClassVar[Any]
    pairwise = True

    population: int = static(32)
    width: float = setting(4.0, 1e-6)  # of the cube in evosax's units, where a usual deviation is 1
    options: tuple[tuple[str, Any], ...] = static(())  # for its class, or else for its params

    def _made(self, like: Positions) -> tuple[Any, Any]:
        with jax.ensure_compile_time_eval():
            made, params = _made(self.strategy, like.shape, like.dtype, self.options)
        return made, cast(params, like.dtype)

    def _in_cube(self, free: Positions) -> Positions:
        point = folded(free / self.width + 0.5)
        return jnp.where(jnp.isnan(point), 0.5, point)

    def _own(self, point: Positions, near: Positions) -> Positions:
        return (unfolded(point, near / self.width + 0.5) - 0.5) * self.width

    def init(self, key: Key, position: Positions, cost: Costs) -> Borrowed:
        (made, params), free = self._made(position), self._own(position, 0 * position)
        best = Population(free, cost).best
        if hasattr(made, "num_populations"):  # several Gaussians at once
            search = made.init(key, free[: made.num_populations], params)
        elif hasattr(made, "get_mean"):
            search = made.init(key, best, params)
        else:
            search = made.init(key, free, _finite(cost), params)
        return Borrowed(cast(search, free.dtype), free)

    def ask(self, key: Key, state: Borrowed, clock: Clock) -> tuple[Positions, Borrowed]:
        made, params = self._made(state.free)
        free, search = made.ask(key, state.search, params)
        state = _like(state, Borrowed(search, free))
        return self._in_cube(state.free), state

    def tell(
        self, key: Key, state: Borrowed, candidate: Positions, cost: Costs, clock: Clock
    ) -> Borrowed:
        made, params = self._made(state.free)
        is_own = (candidate == self._in_cube(state.free)).all(1, keepdims=True)
        free = jnp.where(is_own, state.free, self._own(candidate, state.free))
        if hasattr(made, "get_mean"):
            cost = _beside_the_feasible(cost)
        search = made.tell(key, free, _finite(cost), state.search, params)[0]
        return _like(state, Borrowed(search, free))


@cache
def _made(
    strategy: Any, shape: tuple[int, ...], dtype: Any, options: tuple[tuple[str, Any], ...]
) -> tuple[Any, Any]:
    code, given = strategy.__init__.__code__, dict(options)
    # What some classes ask for, and have no default of.
    needed: dict[str, Any] = {
        "num_populations": 4,
        "sampling_fn": partial(_normal, shape[1], dtype),
    }
    arguments = code.co_varnames[: code.co_argcount]
    own = {name: x for name, x in (needed | given).items() if name in arguments}
    given = {name: x for name, x in given.items() if name not in own}
    size, left_over = divmod(shape[0], own.get("num_populations", 1))
    if left_over:
        raise InputError(f"{strategy.__name__}'s population must be a multiple of num_populations")
    try:
        made = strategy(population_size=size, solution=jnp.zeros(shape[1], dtype), **own)
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"evosax's {strategy.__name__} refuses its settings: {error}") from None
    params = made.default_params
    for name in given.keys() - vars(params).keys():
        raise unknown(f"{strategy.__name__} setting", name, vars(params))
    return made, params.replace(**given)


def _normal(dimension: int, dtype: Any, key: Key) -> Any:
    return jax.random.normal(key, (dimension,), dtype)


def _like(old: Borrowed, new: Borrowed) -> Borrowed:
    """A loop needs the types to stay, and evosax lets them drift."""
    same: Borrowed = jax.tree.map(lambda a, b: jnp.asarray(b, a.dtype), old, new)
    return same


def _finite(cost: Costs) -> Costs:
    return jnp.minimum(cost, 1e36)


def _beside_the_feasible(cost: Costs) -> Costs:
    """In the same order. Some strategies weigh costs, and a huge one would hide all the rest."""
    is_feasible = cost < INFEASIBLE / 2
    worst = jnp.where(is_feasible, cost, cost.min()).max()
    spread = jnp.where(worst > cost.min(), worst - cost.min(), 1e-3 * jnp.abs(worst) + 1e-9)
    behind = worst + spread * (1 + ranks(cost).astype(cost.dtype)) / len(cost)
    return jnp.where(is_feasible | ~is_feasible.any(), cost, behind)


def strategies() -> Mapping[str, Any]:
    """By their names in jaxres, such as evosax-open-es."""
    try:
        found = import_module("evosax.algorithms").algorithms
    except ImportError:
        raise InputError('evosax is not installed; pip install "jaxres[evosax]"') from None
    return {_name(name): kind for name, kind in found.items()}


def _name(theirs: str) -> str:
    return PREFIX + theirs.lower().replace("_", "-").removeprefix(PREFIX)


@cache
def adapted(strategy: Any) -> type[Adapter]:
    """From one of evosax's classes, or its name."""
    if isinstance(strategy, str):
        if _name(strategy) not in strategies():
            raise unknown("evosax optimiser", _name(strategy), strategies())
        return adapted(strategies()[_name(strategy)])
    if not isinstance(strategy, type) or not hasattr(strategy, "default_params"):
        raise InputError(f"give one of evosax's classes or its name, not {strategy!r:.60}")
    members = {"name": _name(strategy.__name__), "strategy": strategy}
    return type(f"Evosax{strategy.__name__}", (Adapter,), members)


def evosax(strategy: Any, population: int = 32, width: float = 4.0, **options: Any) -> Algorithm:
    """Any optimiser of evosax, for `compare`. It needs the `evosax` extra.

    Args:
        strategy: Its class, or its name.
        population: How many points it asks for at a time.
        width: How many of evosax's units the cube is across.
        **options: The arguments of its class, and the fields of its `Params`.

    Examples:
        >>> from jaxres.algorithms import evosax
        >>> evosax("Sep_CMA_ES", std_init=0.5).name
        'evosax-sep-cma-es'
    """
    chosen = tuple(sorted(options.items()))
    return adapted(strategy)(population=population, width=width, options=chosen)
