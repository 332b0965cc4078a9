"""A user's own network, and its training by any optax optimiser."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.errors import InputError
from jaxres.model.parameters import Parameters
from jaxres.pytree import static


def _call(network: Any, inputs: Array) -> Any:
    return network(inputs)


class Model(Parameters):
    """Any pytree with its function."""

    function: Callable[[Any, Array], Any] = static()

    @classmethod
    def of(cls, network: Any, function: Callable[[Any, Array], Any] | None) -> Self:
        if function is None and not callable(network):
            raise InputError("the network cannot be called, so give its function(network, inputs)")
        return cls.split(network, function=function or _call)

    @property
    def network(self) -> Any:
        return self.tree

    def __call__(self, inputs: Array) -> Array:
        """From one vector to another."""
        return jnp.ravel(self.function(self.network, inputs)).astype(inputs.dtype)

    def check(self, inputs: int, outputs: int, meaning: str) -> None:
        try:
            (given,) = jax.eval_shape(self, jax.ShapeDtypeStruct((inputs,), np.float32)).shape
        except (TypeError, ValueError) as error:
            raise InputError(f"the network must take {inputs} inputs: {error}") from error
        if given != outputs:
            raise InputError(f"the network must return {outputs} ({meaning}), not {given}")


def trained(loss: Callable[[Any], Array], weights: Any, optimiser: Any, steps: int) -> Any:
    """The weights with the least loss that any step had, and that loss. It can be traced."""
    import optax

    if not jax.tree.leaves(weights):
        raise InputError("the network has no floating-point weights to train")
    if not hasattr(optimiser, "update"):
        raise InputError(f"give an optimiser such as optax.adam(0.01), not {optimiser!r:.60}")
    optimiser = optax.with_extra_args_support(optimiser)

    def step(_: Array, carry: Any) -> Any:
        weights, state, best = carry
        value, slope = jax.value_and_grad(loss)(weights)
        best = jax.tree.map(lambda *pair: jnp.where(value < best[1], *pair), (weights, value), best)
        # Line searches need these.
        extra = {"value": value, "grad": slope, "value_fn": loss}
        updates, state = optimiser.update(slope, state, weights, **extra)
        return optax.apply_updates(weights, updates), state, best

    none_yet = jnp.asarray(jnp.inf, jax.tree.leaves(weights)[0].dtype)
    return lax.fori_loop(
        0, steps + 1, step, (weights, optimiser.init(weights), (weights, none_yet))
    )[2]
