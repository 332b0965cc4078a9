"""The protocol that every optimiser follows."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from jaxres._jax import threefry
from jaxres.arrays import Costs, Key, Positions, Scalar
from jaxres.errors import InputError, check_count, unknown
from jaxres.model.select import at_most
from jaxres.pytree import Pytree, cast, static
from jaxres.search.draws import draw

BOUND_RULES = ("clip", "halfway", "reflect", "redraw")
DEFAULT_PRESET = "default"


def setting(default: float, low: float = 0.0, high: float = np.inf) -> Any:
    """Declare a numeric setting of an `Algorithm`. A new value compiles nothing.

    Args:
        default: Its value, unless another is given.
        low: The least that is allowed.
        high: The most that is allowed.

    Examples:
        >>> import jaxres
        >>> class Mine(jaxres.Algorithm):
        ...     name = "mine"
        ...     step_size: float = jaxres.setting(0.1, 0, 1)
        >>> Mine(step_size=0.5).step_size
        0.5
    """
    return dataclasses.field(default=default, metadata={"range": (low, high)})


class Clock(NamedTuple):
    """Where a run stands. It is the same for all runs of a batch."""

    generation: Any  # steps taken so far: a whole number of Python's, NumPy's or JAX's
    generations: Any  # steps in the whole budget

    @property
    def progress(self) -> Scalar:
        """The share of the budget used. Weakly typed, so it takes the precision that it meets."""
        share = jnp.true_divide(self.generation, self.generations)
        return lax.full_like(jnp.asarray(0.0), share)

    @property
    def branchless(self) -> bool:
        """Whether a branch, or a loop of unknown length, would make the device wait."""
        return isinstance(self, BranchlessClock)

    def switch(self, index: Scalar, branches: Sequence[Callable[..., Any]], *operands: Any) -> Any:
        """`lax.switch` on an index that follows from the clock, in the way that suits the device.

        A CPU computes only the chosen branch. An accelerator computes all of them and keeps one,
        because it would have to wait for the host to choose.
        """
        return lax.switch(jnp.asarray(index, jnp.int32), branches, *operands)


class BranchlessClock(Clock):
    def switch(self, index: Scalar, branches: Sequence[Callable[..., Any]], *operands: Any) -> Any:
        chosen = jnp.clip(jnp.asarray(index, jnp.int32), 0, len(branches) - 1)
        results = [branch(*operands) for branch in branches]
        return jax.tree.map(lambda *options: lax.select_n(chosen, *options), *results)


class Origin(NamedTuple):
    """Where an optimiser's settings came from. It is no setting, so it changes no result."""

    preset: str = DEFAULT_PRESET
    chosen: frozenset[str] = frozenset()  # the settings that were then given by name


class Scored(Protocol):
    def fitness(self, points: Positions) -> Costs: ...

    def evaluate(self, points: Positions) -> tuple[Costs, Costs]: ...


class Algorithm(Pytree):
    """An optimiser: pure `init`, `ask` and `tell` for one run, minimising on the unit cube.

    Positions are [member, dimension]. A cost is `Problem.fitness`: infeasible points cost 1e18
    or more, and NaN has become infinity.

    Attributes:
        population: How many points it keeps.
        bounds: What becomes of a component that leaves the cube: "clip", "halfway", "reflect" or
            "redraw".
    """

    name: ClassVar[str]
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    smallest_population: ClassVar[int] = 2
    uses_gradients: ClassVar[bool] = False
    finds_fronts: ClassVar[bool] = False  # for `pareto`: its costs are [member, goal]
    pairwise: ClassVar[bool] = False  # holds [member, member] arrays
    _origin: ClassVar[Origin] = Origin()

    population: int = static(100)
    bounds: str = static("clip", choices=BOUND_RULES)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            label, value = f"{self.name}.{field.name}", getattr(self, field.name)
            if "choices" in field.metadata and value not in field.metadata["choices"]:
                raise unknown(label, value, field.metadata["choices"])
            if field.name == "population":
                check_count(label, value, self.smallest_population, 10**6)
            elif field.metadata.get("static") and type(field.default) is int:
                check_count(label, value, field.metadata.get("least", 1), 10**9)
            elif "range" in field.metadata and not isinstance(value, jax.core.Tracer):
                low, high = field.metadata["range"]
                given = np.asarray(value)
                numeric = given.dtype.kind in "iuf" and np.isfinite(given).all()
                if not numeric or not ((low <= given) & (given <= high)).all():
                    span = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
                    raise InputError(f"{label} must be a number {span}, not {value!r}")
                if type(value) is int:  # else 1 and 1.0 would compile apart
                    object.__setattr__(self, field.name, float(value))

    @classmethod
    def preset(cls, name: str = "paper", **changes: Any) -> Self:
        """Named settings, such as a paper's. A study reports the name, and any changes.

        Args:
            name: Of the preset.
            **changes: Settings that differ from it.

        Examples:
            >>> from jaxres.algorithms import DE
            >>> DE.preset("paper", scale=0.7).population
            200
        """
        presets: dict[str, Mapping[str, Any]] = {DEFAULT_PRESET: {}, **cls.presets}
        if name not in presets:
            raise unknown(f"{cls.name} preset", name, presets)
        return with_origin(cls(**{**presets[name], **changes}), Origin(name, frozenset(changes)))

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        preset, chosen = self._origin
        return with_origin(super().replace(**changes), Origin(preset, chosen.union(changes)))

    @property
    def settings(self) -> dict[str, Any]:
        """Each setting's value, by name."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def configure(self, changes: Mapping[str, Any]) -> Self:
        """`replace`, with a clear error for a misspelt setting."""
        for name, value in changes.items():
            if name not in self.settings:
                raise unknown(f"{self.name} setting", name, self.settings)
            if isinstance(value, str | int | float) and not np.isscalar(self.settings[name]):
                raise InputError(f"{self.name}.{name} takes a Python object, not {value!r}")
        return self.replace(**changes)

    @property
    def batch(self) -> int:
        """How many candidates `ask` returns."""
        return self.population

    @property
    def steps_alone(self) -> bool:
        """Whether it evaluates the problem in its own way, and so cannot share an evaluation."""
        return type(self).step is not Algorithm.step

    @property
    def step_cost(self) -> int:
        """What a step is charged, in evaluations. A gradient counts as one more."""
        return self.batch * (1 + self.uses_gradients)

    @property
    def _step_gradients(self) -> int:
        """The part of a step's cost that is for gradients."""
        return self.step_cost - self.batch

    def start(self, key: Key, dimension: int, dtype: DTypeLike) -> Positions:
        """The first positions."""
        return draw(key, dtype, (self.population, dimension))[0]

    def init(self, key: Key, position: Positions, cost: Costs) -> Any:
        """The state, any pytree of arrays, from the first positions and their costs."""
        raise NotImplementedError

    def ask(self, key: Key, state: Any, clock: Clock) -> tuple[Positions, Any]:
        """Candidates within the cube, and the state."""
        raise NotImplementedError

    def tell(self, key: Key, state: Any, candidate: Positions, cost: Costs, clock: Clock) -> Any:
        """The state, once the candidates' costs are known."""
        raise NotImplementedError

    def step(
        self, key: Key, state: Any, problem: Scored, clock: Clock
    ) -> tuple[Any, Positions, Costs]:
        """Ask, evaluate, tell. Returns the state, the candidates and their costs."""
        candidate, state = before_evaluation(self, key, state, clock)
        cost = problem.fitness(candidate)
        return after_evaluation(self, key, state, candidate, cost, clock), candidate, cost

    def confine(self, key: Key, moved: Positions, previous: Positions) -> Positions:
        """Bring back what left the cube, by the rule in `bounds`. Safe with `ask`'s own key."""
        # Written with selects, so that NaN from a degenerate move lands inside too.
        if self.bounds == "clip":
            return jnp.where(moved > 0, at_most(moved, 1), 0)
        inside = (moved >= 0) & (moved <= 1)
        face = jnp.where(moved > 1, 1, 0).astype(moved.dtype)
        if self.bounds == "halfway":
            face = (face + previous) / 2
        elif self.bounds == "reflect":
            face = jnp.where(jnp.abs(moved - face) <= 1, 2 * face - moved, face)
        elif self.bounds == "redraw":
            face = draw(spare(key), moved.dtype, coarse=moved.shape, bits=16)[1]
        return jnp.where(inside, moved, face)


A = TypeVar("A", bound=Algorithm)


def with_origin(new: A, origin: Origin) -> A:
    """For an optimiser that has just been made."""
    object.__setattr__(new, "_origin", origin)
    return new


def with_members(algorithm: Algorithm, members: int) -> Algorithm:
    """For a search that is one of many. A population that a user or a preset chose is kept."""
    origin, usual = algorithm._origin, type(algorithm).population
    is_chosen = "population" in origin.chosen or algorithm.population != usual
    if origin.preset == DEFAULT_PRESET and not is_chosen:
        with suppress(InputError):  # its other settings may need a larger one
            return with_origin(algorithm.replace(population=members), origin)
    return algorithm


def before_evaluation(
    algorithm: Algorithm, key: Key, state: Any, clock: Clock
) -> tuple[Positions, Any]:
    """The first half of the usual step."""
    algorithm, clock = cast((algorithm, clock), state_dtype(state))
    return algorithm.ask(threefry.half(key, 0), state, clock)


def after_evaluation(
    algorithm: Algorithm, key: Key, state: Any, candidate: Positions, cost: Costs, clock: Clock
) -> Any:
    """The second half, with the same key."""
    algorithm, clock = cast((algorithm, clock), state_dtype(state))
    return algorithm.tell(threefry.half(key, 1), state, candidate, cost, clock)


def spare(key: Key) -> Key:
    """A key that no split of `key` returns."""
    return threefry.fold_in(key, 2**32 - 1)


def state_dtype(state: Any) -> Any:
    floats = [x for x in jax.tree.leaves(state) if jnp.issubdtype(x.dtype, jnp.floating)]
    return jnp.result_type(*floats or [float])
