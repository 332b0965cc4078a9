"""Cheap stand-ins for a problem: sample it, fit a network, and search with the network's help."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxres.errors import InputError, check_count
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem, fitness
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import Floats, Pytree, to_host
from jaxres.solvers.solution import Solution

__all__ = ["Network", "Samples", "Search", "as_problem", "fit", "sample", "search"]


class Samples(NamedTuple):
    """Points of the unit cube, and what the true model says of them. Less cost is better."""

    points: Floats  # [sample, dimension]
    cost: Floats
    violation: Floats
    gradient: Any = None  # of the cost


def sample(
    problem: Source,
    count: int = 1000,
    *,
    seed: int = 0,
    gradients: bool = False,
    points: Any = None,
) -> Samples:
    """Evaluate a Latin hypercube of `count` points, or the `points` given."""
    problem = load(problem)
    if points is None:
        from scipy.stats.qmc import LatinHypercube

        check_count("count", count)
        points = LatinHypercube(problem.dimension, seed=seed).random(count)
    points = np.asarray(points, float)
    with jax.enable_x64(True):
        return Samples(points, *to_host(_evaluate(problem.unlabelled(), points, gradients)))


@partial(jax.jit, static_argnames="gradients")
def _evaluate(problem: Problem, points: Array, gradients: bool) -> tuple[Any, Any, Any]:
    if not gradients:
        return *problem.evaluate(points), None
    cost, pull_back, violation = jax.vjp(problem.evaluate, points, has_aux=True)
    return cost, violation, pull_back(jnp.ones_like(cost))[0]


class Network(Pytree):
    """A plane plus a small perceptron, from a point of the cube to a predicted cost."""

    layers: list[tuple[Any, Any]]
    plane: Any
    centre: Any  # the samples' own scales
    width: Any
    mean: Any
    spread: Any

    def __call__(self, point: Array) -> Array:
        hidden = inputs = (point - self.centre) / self.width
        for weight, bias in self.layers[:-1]:
            hidden = jax.nn.silu(hidden @ weight + bias)
        weight, bias = self.layers[-1]
        cost: Array = self.mean + self.spread * (
            inputs @ self.plane + (hidden @ weight + bias)[..., 0]
        )
        return cost


def fit(
    samples: Samples,
    *,
    hidden: tuple[int, ...] = (32, 32),
    steps: int = 1000,
    optimiser: Any = None,
    seed: int = 0,
) -> Network:
    """Fit costs, and gradients if the samples have them, with any optax transformation.

    An infeasible sample is made to look worse, by up to two standard deviations of the cost.
    """
    usable = np.isfinite(samples.cost + samples.violation)
    if usable.sum() < 2:
        raise InputError("fitting needs at least two samples with finite costs")
    points, cost, violation = (np.asarray(part)[usable] for part in samples[:3])
    spread = cost.std() or 1.0
    cost = cost + 2 * spread * violation / (violation.max() or 1)
    sizes, rng = (points.shape[1], *hidden, 1), np.random.default_rng(seed)
    layers = [
        (rng.normal(size=(a, b)) / np.sqrt(a) * (b > 1), np.zeros(b)) for a, b in pairwise(sizes)
    ]
    network = Network(
        layers=layers,
        plane=np.zeros(sizes[0]),
        centre=points.mean(0),
        width=np.float64(np.sqrt(points.var(0).mean()) or 1.0),
        mean=cost.mean(),
        spread=np.float64(spread),
    )
    gradient = None if samples.gradient is None else np.nan_to_num(samples.gradient[usable])
    # Repeats fill the samples up to a power of two, so that a growing set seldom compiles again.
    rows = np.resize(np.arange(len(cost)), 1 << (len(cost) - 1).bit_length())
    data = jax.tree.map(lambda part: part[rows], (points, cost, gradient))
    with jax.enable_x64(True):
        trained: Network = _train(network, *data, steps, optimiser)
    return to_host(trained)


@partial(jax.jit, static_argnames=("steps", "optimiser"))
def _train(
    network: Network, points: Array, cost: Array, gradient: Any, steps: int, optimiser: Any
) -> Any:
    optimiser = optimiser or optax.adamw(optax.cosine_decay_schedule(0.01, steps), weight_decay=0.3)

    def loss(weights: Any) -> Array:
        model = network.replace(layers=weights[0], plane=weights[1])
        error = jnp.mean((model(points) - cost) ** 2)
        if gradient is not None:
            slope = jax.grad(lambda at: model(at).sum())(points)
            error += jnp.mean(jnp.sum(((slope - gradient) * network.width) ** 2, 1))
        scaled: Array = error / network.spread**2
        return scaled

    def step(_: Array, carry: Any) -> Any:
        updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1], carry[0])
        return optax.apply_updates(carry[0], updates), state

    weights = (network.layers, network.plane)
    layers, plane = lax.fori_loop(0, steps, step, (weights, optimiser.init(weights)))[0]
    return network.replace(layers=layers, plane=plane)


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
