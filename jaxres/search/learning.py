"""A user's own network, and its training by any optax optimiser."""

from collections.abc import Callable
from functools import partial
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
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"the network must take {inputs} inputs: {error}") from error
        if given != outputs:
            raise InputError(f"the network must return {outputs} ({meaning}), not {given}")


def trained(
    loss: Callable[[Any], Array],
    weights: Any,
    optimiser: Any,
    steps: int,
    eased: Callable[[Array, Any], Array] | None = None,
) -> Any:
    """The weights with the least loss that any step had, and that loss. It can be traced.

    With `eased`, each step descends that in place of the loss. It takes the step's number first.
    """
    import optax

    if not jax.tree.leaves(weights):
        raise InputError("the network has no floating-point weights to train")
    if not hasattr(optimiser, "update"):
        raise InputError(f"give an optimiser such as optax.adam(0.01), not {optimiser!r:.60}")
    optimiser = optax.with_extra_args_support(optimiser)

    def step(number: Array, carry: Any) -> Any:
        weights, state, best = carry
        descended = loss if eased is None else partial(eased, number)
        value, slope = jax.value_and_grad(descended)(weights)
        judged = value if eased is None else loss(weights)
        best = jax.tree.map(partial(jnp.where, judged < best[1]), (weights, judged), best)
        # Line searches need these.
        extra = {"value": value, "grad": slope, "value_fn": descended}
        updates, state = optimiser.update(slope, state, weights, **extra)
        return optax.apply_updates(weights, updates), state, best

    none_yet = jnp.asarray(jnp.inf, jax.tree.leaves(weights)[0].dtype)
    return lax.fori_loop(
        0, steps + 1, step, (weights, optimiser.init(weights), (weights, none_yet))
    )[2]
