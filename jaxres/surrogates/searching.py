"""Search on a surrogate, or with its help."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax import versions
from jaxres.errors import check_count
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem, fitness
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.solvers.solution import Solution
from jaxres.surrogates.descent import Descent
from jaxres.surrogates.network import fit
from jaxres.surrogates.samples import Samples, sample

_FINISH = 0.1  # the last share of the budget, which goes to true gradients if there are any
_HEED = 0.7  # the weight of a round in its method's pace


def _call(point: Array, surrogate: Any) -> Array:
    cost: Array = surrogate(point)
    return cost


def _as_pytree(surrogate: Callable[[Array], Array]) -> Any:
    is_leaf = jax.tree_util.all_leaves([surrogate])
    return jax.tree_util.Partial(surrogate) if is_leaf else surrogate


def as_problem(surrogate: Callable[[Array], Array], dimension: int) -> Problem:
    """A surrogate as a problem, for `compare` or `solve`. Its values are predictions.

    Args:
        surrogate: Any differentiable function on the cube.
        dimension: The number of its variables.

    Examples:
        >>> from jaxres import surrogates
        >>> fitted = surrogates.fit(surrogates.sample("de-jong", 32))
        >>> surrogates.as_problem(fitted, 3).dimension
        3
    """
    bounds = np.zeros(dimension), np.ones(dimension)
    return Problem.from_function(_call, *bounds, data=_as_pytree(surrogate), name="surrogate")


class Search(NamedTuple):
    """What `search` found.

    Attributes:
        solution: The best point, as the true model scores it.
        samples: Every point that was evaluated.
        gradients: How many true gradients were taken.
    """

    solution: Solution  # by the true model
    samples: Samples  # every true evaluation, in order
    gradients: int  # true gradients taken, each charged as an evaluation


def search(
    problem: Source,
    *,
    evaluations: int = 1000,
    batch: int = 25,
    gradients: bool = False,
    model: Callable[[Samples], Callable[[Array], Array]] = fit,
    seed: int = 0,
) -> Search:
    """Optimise with few true evaluations: propose on a surrogate, check, and fit again.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        evaluations: The budget of true ones.
        batch: How many points are checked in each round.
        gradients: Whether to use true gradients, each of which counts as an evaluation. A round
            then goes to the surrogate or to steps down the gradient, whichever has lately gained
            more for its cost.
        model: A function from samples to any differentiable surrogate.
        seed: For the random numbers.

    Examples:
        >>> from jaxres import surrogates
        >>> found = surrogates.search("de-jong", evaluations=100)
        >>> len(found.samples.cost)
        100
    """
    problem = load(problem, constraints="window")
    check_count("batch", batch, 2)
    check_count("evaluations", evaluations, 2 * batch * (1 + gradients))
    # Slopes show a surrogate every ripple, and hide the trend, so only a user's own is given them.
    proposals = _Proposals(problem, model, batch, seed, gradients and model is not fit)
    descent, ledger = Descent(problem, batch), _Ledger(evaluations, gradients)
    ledger.enter(proposals.seen)
    paces = {"surrogate": np.inf, "descent": np.inf if gradients else -np.inf}
    while True:
        is_ending = gradients and ledger.left < max(_FINISH * evaluations, proposals.cost)
        turn = "descent" if is_ending or paces["descent"] > paces["surrogate"] else "surrogate"
        if ledger.left < (2 if turn == "descent" else proposals.cost):
            break
        if turn == "descent":
            pace = ledger.enter(descent.round(ledger.best, proposals.radius, ledger.left // 2))
        else:
            pace = ledger.enter(proposals.round(ledger.best))
        paces[turn] = pace if paces[turn] == np.inf else (1 - _HEED) * paces[turn] + _HEED * pace
    return Search(_solution(problem, ledger.known), ledger.known, ledger.gradients)


class _Ledger:
    """Every true evaluation so far. A gradient that was not taken is NaN."""

    def __init__(self, evaluations: int, has_gradients: bool) -> None:
        self.left, self.gradients, self._has_gradients = evaluations, 0, has_gradients
        self.known: Samples = Samples(*np.zeros((3, 0)))

    @property
    def best(self) -> Samples:
        return take(self.known, [_best(self.known)])

    def enter(self, new: Samples) -> float:
        """The gain for each evaluation that they cost."""
        taken = 0 if new.gradient is None else len(new.cost)
        if self._has_gradients and not taken:
            new = new._replace(gradient=np.full_like(new.points, np.nan))
        before = self.best if len(self.known.cost) else None
        self.known = new if before is None else _joined(self.known, new)
        self.gradients, self.left = self.gradients + taken, self.left - len(new.cost) - taken
        if before is None:
            return 0.0
        measure = "violation" if before.violation[0] > 0 else "cost"
        gain = getattr(before, measure)[0] - getattr(self.best, measure)[0]
        return float(gain / (len(new.cost) + taken)) if np.isfinite(gain) else 0.0


class _Proposals:
    """Rounds on the surrogate. It is fitted to their own samples, which are well spread."""

    def __init__(
        self, problem: Problem, model: Any, batch: int, seed: int, gradients: bool
    ) -> None:
        self.problem, self.model, self.batch, self.gradients = problem, model, batch, gradients
        self.seen = sample(problem, batch, seed=seed, gradients=gradients)
        self.rng, self.radius, self.cost = np.random.default_rng(seed), 0.4, batch * (1 + gradients)

    def round(self, best: Samples) -> Samples:
        best = best if self.gradients else best._replace(gradient=None)
        centre, radius = best.points[0], self.radius
        if not (self.seen.points == centre).all(1).any():
            self.seen = _joined(self.seen, best)
        near = np.argsort(((self.seen.points - centre) ** 2).sum(1))[:256]
        surrogate = _as_pytree(self.model(take(self.seen, near)))
        low, high = np.maximum(centre - radius, 0), np.minimum(centre + radius, 1)
        scattered = centre + radius * self.rng.uniform(-1, 1, (self.batch, len(centre)))
        # From scattered points, some descend far and some hardly, which keeps the samples varied.
        with versions.x64():
            rates = radius * np.linspace(0, 1, self.batch)[:, None] ** 2 / 5
            proposed = _propose(surrogate, np.clip(scattered, low, high), rates, low, high)
        checked = sample(self.problem, points=np.asarray(proposed), gradients=self.gradients)
        self.seen = _joined(self.seen, checked)
        self.radius = min(0.5, radius * 1.1) if _best(_joined(best, checked)) else radius * 0.6
        return checked


def _joined(first: Samples, second: Samples) -> Samples:
    both: Samples = jax.tree.map(lambda *parts: np.concatenate(parts), first, second)
    return both


def _best(known: Samples) -> int:
    with versions.x64():
        return int(np.argmin(fitness(jnp.asarray(known.cost), jnp.asarray(known.violation))))


@jax.jit
def _propose(surrogate: Any, points: Array, rates: Array, low: Array, high: Array) -> Array:
    def step(_: Array, points: Array) -> Array:
        slope = jax.vmap(jax.grad(surrogate))(points)
        size = jnp.sqrt(jnp.mean(slope**2, 1, keepdims=True)) + 1e-30
        return jnp.clip(points - rates * slope / size, low, high)

    proposed: Array = lax.fori_loop(0, 20, step, points)
    return proposed


def _solution(problem: Problem, known: Samples) -> Solution:
    best, method = _best(known), "surrogate search"
    if isinstance(problem, ReservoirProblem):
        return Solution.of(problem, problem.audit_point(known.points[best]), method)
    feasible = bool(known.violation[best] <= 0 and np.isfinite(known.cost[best]))
    x = np.asarray(problem.decode(known.points[best]))
    return Solution(problem, problem.sign * float(known.cost[best]), feasible, method, x=x)
