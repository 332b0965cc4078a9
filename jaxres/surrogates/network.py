"""A small network, fitted to samples."""

from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxres.errors import InputError
from jaxres.pytree import Pytree, to_host
from jaxres.surrogates.samples import Samples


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
