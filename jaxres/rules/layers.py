"""One layer of radial bases or neurons, for many traces at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.pytree import take

UNITS = 6

# Sums a function of an input and a unit's parameters for it, over the inputs.
Total = Callable[..., Array]


def bump(total: Total, centre: Array, sharpness: Array) -> Array:
    return jnp.exp(-total(lambda x, middle, sharp: (sharp * (x - middle)) ** 2, centre, sharpness))


def neuron(total: Total, weight: Array, threshold: Array) -> Array:
    return jnp.tanh(total(jnp.multiply, weight) + threshold)


def layer(
    unit: Callable[..., Array], weight: Array, shapes: Any, inputs: list[Array] | Array
) -> Array:
    """The weighted sum of the units."""
    return (_written_out if isinstance(inputs, list) else _in_arrays)(unit, weight, shapes, inputs)


def _in_arrays(unit: Callable[..., Array], weight: Array, shapes: Any, inputs: Any) -> Array:
    def total(term: Callable[..., Array], *parameters: Array) -> Array:
        return term(jnp.asarray(inputs), *take(parameters, np.s_[:, None])).sum(0)

    return (weight[:, None] * jax.vmap(partial(unit, total))(*shapes)).sum(0)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _written_out(unit: Callable[..., Array], weight: Array, shapes: Any, inputs: Any) -> Array:
    """Term by term, which XLA fuses whole."""

    def total(term: Callable[..., Array], *parameters: Array) -> Any:
        return sum(term(x, *take(parameters, k)) for k, x in enumerate(inputs))

    return jnp.asarray(sum(weight[k] * unit(total, *take(shapes, k)) for k in range(UNITS)))


@_written_out.defjvp
def _slope(unit: Callable[..., Array], values: Any, slopes: Any) -> Any:
    """A gradient is faster in arrays, where all the parameters share each sum over traces."""
    return jax.jvp(partial(_in_arrays, unit), values, slopes)
