"""A user's own function for a part of the physics, as a `Place` holds it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres._jax.tracing import Code
from jaxres.arrays import ByPlace, Number
from jaxres.errors import InputError
from jaxres.model.parameters import Parameters, name_of
from jaxres.pytree import Pytree, static

Part = Literal["lake loss", "reach loss", "plant output"]


class OwnFunction(Pytree):
    """One function, for all the places that use it. Each has its own row of the parameters."""

    part: Part = static()
    function: Callable[..., Any] = static()
    _code: Code | None = static(None, stored=False)  # of that function
    places: tuple[int, ...] = static()
    may_be_negative: bool = static(False)
    key: str = static()  # of its series in `Place.own_series`
    applies: ByPlace  # 1 at those places, and 0 at the others
    parameters: Parameters

    @property
    def name(self) -> str:
        return f"the {self.part} {name_of(self.function)!r}"

    def once(self, series: Any, *inputs: Array) -> Array:
        """At one place in one period, whether or not it applies there."""
        given = (x for x in (self.parameters.tree, *inputs, series) if x is not None)
        value = self.function(*given)
        is_listed = value is None or isinstance(value, Mapping | list | tuple)
        if is_listed or jnp.size(value) != 1:
            returned = f"a {type(value).__name__}" if is_listed else f"shape {jnp.shape(value)}"
            raise InputError(f"it must return one number, not {returned}")
        return jnp.reshape(value, ()).astype(inputs[0].dtype)

    def at(self, series: Any, *inputs: Number) -> Array:
        """At one place, for inputs and series of any shapes that broadcast. Elsewhere it is 0."""
        leaves, structure = jax.tree.flatten((series, *inputs))
        dtype = jnp.result_type(float, *leaves)
        arrays: Sequence[Array] = jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in leaves))
        # Where it does not apply it may give NaN, which must not reach a gradient.
        guarded, arrays = self._guarded((self, arrays))

        def of_entry(*entries: Array) -> Array:
            return guarded.once(*jax.tree.unflatten(structure, entries))

        for _ in range(arrays[0].ndim):
            of_entry = jax.vmap(of_entry)
        return jnp.where(self.applies > 0, of_entry(*arrays), 0)

    def _guarded(self, tree: tuple[Self, Sequence[Array]]) -> tuple[Self, Sequence[Array]]:
        guarded: tuple[Self, Sequence[Array]] = jax.tree.map(
            lambda x: jnp.where(self.applies > 0, x, lax.stop_gradient(x)), tree
        )
        return guarded
