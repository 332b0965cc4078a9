"""The wrapper by which any optimiser searches a long record in stretches."""

from typing import Any, Self

from jax.typing import DTypeLike

from jaxres.arrays import Costs, Key, Positions
from jaxres.errors import InputError, check_count
from jaxres.model.problem import Problem
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, with_members, with_origin
from jaxres.search.wrapper import Wrapper

AUTO = "auto"
_MEMBERS, _GENERATIONS = 24, 80
_FEWEST_CHANGED = 16  # members; a smaller population is part of its method
# Rounds are shortened to make this many. Each gives a front one point at most.
_FEWEST_ROUNDS, _FEWEST_ROUNDS_OF_A_FRONT = 48, 500
_TO_JOIN = 2  # evaluations: one to read each stretch's best, and one to check them whole


class Stretched(Wrapper):
    """Copies of `optimiser` each improve a stretch of one schedule, in rounds with shifting cuts.

    One candidate on every stretch counts as one evaluation. That tells an optimiser more than one
    number does, so its results are not like those of a search of the whole record.

    Attributes:
        optimiser: Any other. Unless its population was chosen, a study gives it one of 24.
        length: The periods in a stretch, or "auto".
        generations: In each round, or "auto".

    Examples:
        >>> from jaxres.algorithms import DE, Stretched
        >>> Stretched(optimiser=DE(), length=12).configure({"scale": 0.7}).optimiser.scale
        0.7
    """

    name = "stretched"
    _own_settings = ("length", "generations")

    length: int | str = static(AUTO)
    generations: int | str = static(AUTO)

    def __post_init__(self) -> None:
        if not isinstance(self.optimiser, Algorithm) or isinstance(self.optimiser, Stretched):
            raise InputError(
                f"a search in stretches takes an optimiser such as DE(), not {self.optimiser!r:.60}"
            )
        if self.optimiser.finds_fronts and self.optimiser.steps_alone:
            raise InputError(
                "a search in stretches blends the goals itself; give it the optimiser alone"
            )
        if self.length != AUTO:
            check_count('the length of a stretch, unless it is "auto",', self.length, 2)
        if self.generations != AUTO:
            check_count('the generations of a round, unless they are "auto",', self.generations)
        object.__setattr__(self, "population", self.optimiser.population)
        object.__setattr__(self, "bounds", self.optimiser.bounds)

    def fitted(self, problem: Problem, evaluations: int) -> Self:
        """With a number for each "auto", and a population that suits a stretch."""
        check_count("evaluations", evaluations)
        length = problem.layout(None if self.length == AUTO else int(self.length)).length
        optimiser, generations = self.optimiser, self.generations
        # Equal populations share one evaluation, so those that are nearly right are made so too.
        if optimiser.population >= _FEWEST_CHANGED:
            optimiser = with_members(optimiser, _MEMBERS)
        if generations == AUTO:
            rounds = _FEWEST_ROUNDS_OF_A_FRONT if problem.cost_shape else _FEWEST_ROUNDS
            spare = evaluations // rounds - optimiser.population - _TO_JOIN
            generations = min(max(spare // optimiser.step_cost, 1), _GENERATIONS)
        fitted = self.replace(optimiser=optimiser, length=length, generations=generations)
        name = f"evaluations, for a round of {optimiser.name} in stretches,"
        check_count(name, evaluations, fitted.population + fitted.step_cost)
        return with_origin(fitted, self._origin)

    @property
    def finds_fronts(self) -> bool:  # type: ignore[override]
        return self.optimiser.finds_fronts

    @property
    def pairwise(self) -> bool:  # type: ignore[override]
        return self.optimiser.pairwise

    @property
    def batch(self) -> int:
        return self.optimiser.batch

    @property
    def step_cost(self) -> int:
        """A step is a round."""
        return self.population + int(self.generations) * self.optimiser.step_cost + _TO_JOIN

    @property
    def _step_gradients(self) -> int:
        return int(self.generations) * self.optimiser._step_gradients

    def start(self, key: Key, dimension: int, dtype: DTypeLike) -> Positions:
        return self.optimiser.start(key, dimension, dtype)

    def init(self, key: Key, position: Positions, cost: Costs) -> Any:
        raise InputError(
            "a search in stretches splits the problem itself, so it runs only in compare, sweep "
            "and pareto, and as the outermost wrapper"
        )


def count_in(problem: Problem) -> int:
    """How many stretches "auto" makes of a problem; 0 if it cannot be cut."""
    try:
        return problem.layout(None).count
    except InputError:
        return 0
