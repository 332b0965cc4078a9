"""What an optimiser searches: a cost on the unit cube."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxres._jax.platforms import Platform
from jaxres._jax.tracing import Code, code_of, is_own
from jaxres.arrays import Costs, Floats, Number, Numbers, Positions
from jaxres.errors import InputError
from jaxres.model.indices import THRESHOLD
from jaxres.model.network import shapes
from jaxres.model.network.calendar import Calendar
from jaxres.model.objectives.custom import as_number
from jaxres.model.parameters import name_of
from jaxres.model.stretches.cutting import Cutting, Layout
from jaxres.pytree import Pytree, added, cast, static

# Fitness from here up marks an infeasible point. The margin above it fits float32.
INFEASIBLE = 1e18


def _of_its_file() -> Any:
    """A label that is not stored, and does not tell one problem from another."""
    return field(default=(), compare=False, metadata={"stored": False})


@dataclass(frozen=True)
class ShownUnit:
    """One in which people read results."""

    name: str
    size: float  # in m, or in the problem's volume unit
    seconds: float | None = None  # what a rate is per
    is_monthly: bool = False  # per month, however long that is


@dataclass(frozen=True)
class Labels:
    """What a problem is called and measured in. Nothing here affects a search."""

    name: str = "problem"
    description: str = ""
    synthetic: bool = False
    reservoirs: tuple[str, ...] = ()  # and then junctions and links
    volume_unit: str = "MCM"
    calendar: Calendar | None = None
    # How its indices are defined, where that is not the usual way.
    failure_threshold: float | None = added()
    vulnerability_kind: str | None = added()
    # Where they are not m, and the volume unit in each period. No saved number depends on them.
    level_unit: ShownUnit | None = added()
    flow_unit: ShownUnit | None = added()
    inputs: tuple[str, ...] = _of_its_file()  # the files that were read; no result may replace one
    sources: tuple[Any, ...] = _of_its_file()  # what each series and curve was read from, and how
    scenarios: tuple[str, ...] = _of_its_file()
    # For `scaling`: the links that carry at most their demand, for want of a limit of their own;
    # and for each lake with precipitation, its number, the field that is net of it, and the values.
    held_to_demand: tuple[int, ...] = _of_its_file()
    rain: tuple[tuple[int, str, Floats], ...] = _of_its_file()

    @property
    def threshold(self) -> float:
        return THRESHOLD if self.failure_threshold is None else self.failure_threshold

    @property
    def title(self) -> str:
        return f"{self.name} (synthetic data)" if self.synthetic else self.name


class Problem(Pytree):
    """What an optimiser searches: a cost for each point of the unit cube.

    `load` and `from_function` make one. It is a pytree, so new data of the same shape compile
    nothing.
    """

    labels: Labels = static(Labels())
    _code: Code | None = static(None, stored=False)  # of a user's function or subclass

    @staticmethod
    def from_function(
        function: Callable[..., Array],
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        *,
        data: Any = None,
        maximise: bool | Sequence[bool] = False,
        optimum: ArrayLike | None = None,
        name: str | None = None,
        constraints: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    ) -> "FunctionProblem":
        """Any JAX function on a box, as a problem.

        Args:
            function: Called as `function(x)`, or as `function(x, data)` if there is data. For
                `pareto` it returns several values, in a vector or a mapping by name.
            lower: Each variable's least value.
            upper: Each variable's greatest value.
            data: Any pytree. New data of the same shape compile nothing.
            maximise: Whether larger is better; for several values, one entry for each.
            optimum: The best value, if it is known; or the exact front, as [point, objective].
            name: For tables and plots.
            constraints: A function, or a list of them, each called as `function` is. A point is
                feasible if every value that they return is 0 or less.

        Examples:
            >>> import jaxres
            >>> bowl = jaxres.Problem.from_function(lambda x: (x**2).sum(), [-5, -5], [5, 5])
            >>> cost, violation = bowl.evaluate([1.0, 0.5])  # that is, x = (5, 0)
            >>> float(cost)
            25.0
        """
        low, high = box(lower, upper)
        is_listed = np.ndim(maximise) > 0
        limits = () if constraints is None else constraints
        limits = tuple(limits) if isinstance(limits, Sequence) else (limits,)
        if not all(map(callable, limits)):
            raise InputError(f"constraints are functions, not {constraints!r:.60}")
        return FunctionProblem(
            labels=Labels(name or str(getattr(function, "__name__", "function"))),
            function=function,
            lower=low,
            upper=high,
            data=data,
            limits=limits or None,
            maximised=tuple(map(bool, np.ravel(maximise))) if is_listed else bool(maximise),
            optimum=None if optimum is None else np.asarray(optimum, float)[()],
        )

    @property
    def dimension(self) -> int:
        """The number of variables."""
        raise NotImplementedError

    @property
    def maximise(self) -> bool:
        """Whether a larger objective is better."""
        raise NotImplementedError

    @property
    def cost_shape(self) -> tuple[int, ...]:
        """Of one point's cost. A `Tradeoff` has an axis of goals."""
        return ()

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Cost (less is better) and violation (0 if feasible) of points [..., dimension]."""
        points = jnp.asarray(points)
        shapes.check("the points", points, "..., dimension", (..., self.dimension))
        flat = points.reshape(-1, self.dimension)
        cost, violation = cast(self, points.dtype).evaluate_batch(flat)
        batch = points.shape[:-1]
        return cost.reshape(batch + self.cost_shape), violation.reshape(batch)

    def evaluate_batch(self, points: Positions) -> tuple[Costs, Costs]:
        """`evaluate` for [candidate, dimension], with the data already in the points' dtype."""
        raise NotImplementedError

    def fitness(self, points: Array) -> Array:
        """One number to minimise: feasible costs, then violations, then NaN as infinity."""
        return fitness(*self.evaluate(points))

    def decode(self, points: Any) -> Any:
        """Points of the cube in the problem's own terms."""
        return points

    def encode(self, answer: Any) -> Floats:
        """The point of the cube that stands for an answer in the problem's own terms."""
        point = np.asarray(answer, float)
        if point.shape != (self.dimension,) or not np.isfinite(point).all():
            raise InputError(
                f"a start needs {self.dimension} finite values, not shape {point.shape}"
            )
        return point

    @property
    def sign(self) -> int:
        """Turns an objective into a cost, and back."""
        return -1 if self.maximise else 1

    @property
    def working_size(self) -> int:
        """Roughly how many numbers one evaluation holds at a time."""
        return 4 * self.dimension

    @property
    def gradient_size(self) -> int:
        """The same for an evaluation with its gradient."""
        return 4 * self.working_size

    def prepared(self, platform: Platform) -> "Problem":
        """The same problem for a search on `platform`, with all that no candidate changes done.

        It needs concrete data, in the search's precision. The result is for evaluating only.
        """
        return self

    def layout(self, length: int | None) -> Layout:
        """How it is cut into stretches of `length`, or of a length that suits it.

        A problem that cannot be cut raises an `InputError` that says why.
        """
        raise InputError(
            f"{self.labels.name} cannot be searched in stretches: they are for the schedule of a "
            "reservoir system"
        )

    def cutting(self, layout: Layout) -> Cutting:
        """How it is split and joined, under a layout of its own."""
        raise NotImplementedError

    def with_present_code(self) -> Self:
        """Marked with what a user's code computes now, so that nothing stale is used for it."""
        if is_own(type(self)):
            return self
        points = jax.ShapeDtypeStruct((2, self.dimension), np.float64)
        return self.replace(_code=code_of(self, self.evaluate, points))

    def with_inputs(self, *files: str | os.PathLike[str]) -> Self:
        """With more files among its inputs."""
        inputs = (*self.labels.inputs, *map(os.path.abspath, files))
        return self.replace(labels=replace(self.labels, inputs=inputs))

    def unlabelled(self) -> Self:
        """Without what would make `jit` tell two problems of one shape apart."""
        return self.replace(labels=Labels())


class FunctionProblem(Problem):
    """A JAX function on a box."""

    function: Callable[..., Array] = static()
    maximised: bool | tuple[bool, ...] = static(False)
    lower: Annotated[Numbers, "dimension"]
    upper: Annotated[Numbers, "dimension"]
    data: Any = None
    optimum: Number | None = None
    limits: tuple[Callable[..., Any], ...] | None = added(static=True)  # the constraints

    @property
    def dimension(self) -> int:
        return int(self.lower.shape[-1])

    @property
    def maximise(self) -> bool:
        return bool(np.all(self.maximised))

    def decode(self, points: Any) -> Any:
        return (1 - points) * self.lower + points * self.upper

    def encode(self, answer: Any) -> Floats:
        answer = super().encode(answer)
        width = np.where(self.upper > self.lower, self.upper - self.lower, 1)
        return np.asarray(np.clip((answer - self.lower) / width, 0, 1))

    def with_present_code(self) -> Self:
        if (is_own(self.function) and not self.limits) or not is_own(type(self)):
            return super().with_present_code()
        x = jax.ShapeDtypeStruct((self.dimension,), np.float64)
        traced = FunctionProblem._with_violation if self.limits else type(self).value_at
        return self.replace(_code=code_of(self.function, traced, self, x))

    def _called(self, function: Callable[..., Any], x: Array) -> Any:
        return function(x) if self.data is None else function(x, self.data)

    def value_at(self, x: Array) -> Any:
        return self._called(self.function, x)

    def violation_at(self, x: Array) -> Array:
        """The sum of all that the constraints return above 0. NaN passes through."""
        total = jnp.zeros((), x.dtype)
        for limit in self.limits or ():
            values = jax.tree.leaves(self._called(limit, x))
            if not values or any(jnp.result_type(one).kind == "b" for one in values):
                raise InputError(
                    f"the constraint {name_of(limit)!r} must return numbers that are 0 or less "
                    f"where it holds, not {'True or False' if values else 'nothing'}"
                )
            total += jnp.maximum(jnp.concatenate([jnp.ravel(one) for one in values]), 0).sum(
                dtype=x.dtype
            )
        return total

    def _with_violation(self, x: Array) -> tuple[Any, Array]:
        return self.value_at(x), self.violation_at(x)

    def evaluate_batch(self, points: Positions) -> tuple[Costs, Costs]:
        x = self.decode(points)
        value = jax.vmap(lambda row: as_number(self.value_at(row)))(x).astype(points.dtype)
        return self.sign * value, jax.vmap(self.violation_at)(x)


def fitness(cost: Array, violation: Array) -> Array:
    ranked = jnp.where(violation > 0, INFEASIBLE * (1 + jnp.minimum(violation * 1e6, 1e18)), cost)
    return jnp.where(jnp.isfinite(cost) & jnp.isfinite(violation), ranked, jnp.inf)


def box(lower: object, upper: object) -> tuple[Floats, Floats]:
    """Bounds as two checked vectors."""
    try:
        low, high = np.broadcast_arrays(
            *np.atleast_1d(np.array(lower, float), np.array(upper, float))
        )
    except ValueError as error:
        raise InputError(f"lower and upper must be numbers of one length: {error}") from None
    if low.ndim != 1 or not low.size or not np.isfinite([low, high]).all():
        raise InputError("lower and upper must be finite, with one value per variable")
    if (low > high).any():
        raise InputError(f"lower is above upper for variable {np.argmax(low > high)}")
    return low.copy(), high.copy()
