"""A small network, fitted to samples."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxres._jax import versions
from jaxres.errors import InputError
from jaxres.pytree import Pytree, cast, to_host
from jaxres.search.learning import Model, trained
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


class OwnNetwork(Pytree):
    """A user's network, which sees points and costs in the samples' own scales."""

    model: Model
    centre: Any
    width: Any
    mean: Any
    spread: Any

    @property
    def network(self) -> Any:
        """The user's own pytree, with the fitted weights."""
        return self.model.network

    def __call__(self, point: Array) -> Array:
        each = jnp.vectorize(lambda inputs: self.model(inputs)[0], signature="(n)->()")
        return jnp.asarray(self.mean + self.spread * each((point - self.centre) / self.width))


def fit(
    samples: Samples,
    *,
    hidden: tuple[int, ...] = (32, 32),
    steps: int = 1000,
    optimiser: Any = None,
    seed: int = 0,
    network: Any = None,
    function: Callable[[Any, Array], Any] | None = None,
) -> Network | OwnNetwork:
    """Fit a surrogate to costs, and to gradients if the samples have them.

    An infeasible sample is made to look worse, by up to two standard deviations of the cost.

    Args:
        samples: From `sample`, or your own `Samples`.
        hidden: The width of each hidden layer.
        steps: Of training.
        optimiser: Any optax transformation.
        seed: For the first weights.
        network: Your own, as any pytree that gives one number, in place of the `hidden` layers.
        function: Called as `function(network, point)`. Without it, `network(point)` is.

    Returns:
        A function from points of the cube to predicted costs.

    Examples:
        >>> from jaxres import surrogates
        >>> samples = surrogates.sample("de-jong", 32)
        >>> surrogates.fit(samples)(samples.points).shape
        (32,)
    """
    usable = np.isfinite(samples.cost + samples.violation)
    if usable.sum() < 2:
        raise InputError("fitting needs at least two samples with finite costs")
    points, cost, violation = (np.asarray(part)[usable] for part in samples[:3])
    spread = cost.std() or 1.0
    cost = cost + 2 * spread * violation / (violation.max() or 1)
    scales = {
        "centre": points.mean(0),
        "width": np.float64(np.sqrt(points.var(0).mean()) or 1.0),
        "mean": cost.mean(),
        "spread": np.float64(spread),
    }
    gradient = None if samples.gradient is None else np.asarray(samples.gradient)[usable]
    # Repeats fill the samples up to a power of two, so that a growing set seldom compiles again.
    rows = np.resize(np.arange(len(cost)), 1 << (len(cost) - 1).bit_length())
    data = jax.tree.map(lambda part: part[rows], (points, cost, gradient))
    first: Network | OwnNetwork
    if network is None and function is None:
        first = Network(**_first_weights((points.shape[1], *hidden, 1), seed), **scales)
    else:
        first = OwnNetwork(model=Model.of(network, function), **scales)
        first.model.check(points.shape[1], 1, "the cost")
    with versions.x64():
        fitted, error = to_host(_train(cast(first, float), *data, steps, optimiser))
    if not np.isfinite(error):
        raise InputError("the network gave no finite prediction, at any step of the fit")
    found: Network | OwnNetwork = fitted
    return found


def _first_weights(sizes: tuple[int, ...], seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    layers = [
        (rng.normal(size=(a, b)) / np.sqrt(a) * (b > 1), np.zeros(b)) for a, b in pairwise(sizes)
    ]
    return {"layers": layers, "plane": np.zeros(sizes[0])}


def _weights(network: Network | OwnNetwork) -> Any:
    return (
        (network.layers, network.plane) if isinstance(network, Network) else network.model.weights
    )


def _with_weights(network: Network | OwnNetwork, weights: Any) -> Network | OwnNetwork:
    if isinstance(network, Network):
        return network.replace(layers=weights[0], plane=weights[1])
    return network.replace(model=network.model.replace(weights=weights))


@partial(jax.jit, static_argnames=("steps", "optimiser"))
def _train(
    network: Network | OwnNetwork,
    points: Array,
    cost: Array,
    gradient: Any,
    steps: int,
    optimiser: Any,
) -> Any:
    optimiser = optimiser or optax.adamw(optax.cosine_decay_schedule(0.01, steps), weight_decay=0.3)

    def loss(weights: Any) -> Array:
        model = _with_weights(network, weights)
        error = jnp.mean((model(points) - cost) ** 2)
        if gradient is not None:  # in which NaN is unknown
            slope = jax.grad(lambda at: model(at).sum())(points)
            missed = (slope - jnp.nan_to_num(gradient, posinf=0, neginf=0)) * jnp.isfinite(gradient)
            error += jnp.mean(jnp.sum((missed * network.width) ** 2, 1))
        scaled: Array = error / network.spread**2
        return scaled

    weights, error = trained(loss, _weights(network), optimiser, steps)
    return _with_weights(network, weights), error
