"""Search on a surrogate, or with its help."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.errors import check_count
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem, fitness
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.solution import Solution
from jaxres.surrogates.network import fit
from jaxres.surrogates.samples import Samples, sample


def _call(point: Array, surrogate: Any) -> Array:
    cost: Array = surrogate(point)
    return cost


def _as_pytree(surrogate: Callable[[Array], Array]) -> Any:
    is_leaf = jax.tree_util.all_leaves([surrogate])
    return jax.tree_util.Partial(surrogate) if is_leaf else surrogate


def as_problem(surrogate: Callable[[Array], Array], dimension: int) -> Problem:
    """Any differentiable function on the cube, as a problem. Its values are predictions."""
    bounds = np.zeros(dimension), np.ones(dimension)
    return Problem.from_function(_call, *bounds, data=_as_pytree(surrogate), name="surrogate")


class Search(NamedTuple):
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
    """Propose on a surrogate, check on the true model, and refit, within a trust region.

    `model` turns samples into any differentiable surrogate.
    """
    problem = load(problem, constraints="window")
    check_count("batch", batch, 2)
    check_count("evaluations", evaluations, 2 * batch * (1 + gradients))
    points_allowed = evaluations // (1 + gradients)
    known = sample(problem, batch, seed=seed, gradients=gradients)
    rng, radius = np.random.default_rng(seed), 0.4
    while len(known.cost) + batch <= points_allowed:
        best = _best(known)
        centre = known.points[best]
        near = np.argsort(((known.points - centre) ** 2).sum(1))[:256]
        surrogate = _as_pytree(model(jax.tree.map(lambda part, near=near: part[near], known)))
        low, high = np.maximum(centre - radius, 0), np.minimum(centre + radius, 1)
        scattered = np.clip(centre + radius * rng.uniform(-1, 1, (batch, len(centre))), low, high)
        # From scattered points, some descend far and some hardly, which keeps the samples varied.
        with jax.enable_x64(True):
            rates = radius * np.linspace(0, 1, batch)[:, None] ** 2 / 5
            proposed = np.asarray(_propose(surrogate, scattered, rates, low, high))
        checked = sample(problem, points=proposed, gradients=gradients)
        known = jax.tree.map(lambda *parts: np.concatenate(parts), known, checked)
        radius = min(0.5, radius * 1.1) if _best(known) != best else radius * 0.6
    return Search(_solution(problem, known), known, len(known.cost) * gradients)


def _best(known: Samples) -> int:
    with jax.enable_x64(True):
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
