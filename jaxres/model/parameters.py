"""A user's own pytree, such as a neural network, in a form that `jax.jit` takes."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxres.errors import InputError
from jaxres.pytree import Pytree, is_traced, static


def name_of(function: object) -> str:
    """For a message. A `functools.partial` goes by the function inside it."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | float)


def _is_weight(leaf: Any) -> bool:
    return isinstance(leaf, float) or (_is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating))


def on_host(leaf: Any) -> Any:
    """As a problem holds its data, so that no new value brings a new type. A tracer stays one."""
    if is_traced(leaf):
        return leaf
    return np.asarray(leaf, float if _is_weight(leaf) else None)


class Parameters(Pytree):
    """Its floating-point leaves are the weights, and the rest is kept.

    The three sequences have an entry for each leaf, which is None in all but one of them.
    """

    weights: list[Any]
    arrays: list[Any]
    others: tuple[Any, ...] = static()  # such as the activations in an Equinox module
    structure: Any = static()

    @classmethod
    def split(cls, tree: Any, **more: Any) -> Self:
        leaves, structure = jax.tree.flatten(tree)
        return cls(
            weights=[x if _is_weight(x) else None for x in leaves],
            arrays=[x if _is_array(x) and not _is_weight(x) else None for x in leaves],
            others=tuple(None if _is_array(x) else x for x in leaves),
            structure=structure,
            **more,
        )

    @classmethod
    def as_data(cls, tree: Any) -> Self:
        """With whole numbers traced too, and tables and lists of numbers as arrays."""

        def is_numbers(node: Any) -> bool:
            return isinstance(node, list) and {int, float} >= set(map(type, node)) != set()

        def converted(leaf: Any) -> Any:
            is_table = hasattr(leaf, "to_numpy") or is_numbers(leaf)
            return on_host(leaf) if _is_array(leaf) or is_table or type(leaf) is int else leaf

        return cls.split(jax.tree.map(converted, tree, is_leaf=is_numbers))

    @property
    def tree(self) -> Any:
        parts = zip(self.weights, self.arrays, self.others, strict=True)
        leaves = [next(x for x in options if x is not None) for options in parts]
        return jax.tree.unflatten(self.structure, leaves)


def as_series(given: Any) -> Any:
    """One series, or a dictionary of them, as floating-point arrays [period]."""
    if isinstance(given, dict):
        return {name: as_series(one) for name, one in given.items()}
    if given is None:
        return None
    try:
        values = given * 1.0 if is_traced(given) else np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"a series holds numbers, not {given!r:.60}") from None
    if values.ndim != 1:
        raise InputError(
            f"a series has one number for each period, not shape {values.shape}. "
            "Give several as a dictionary"
        )
    return values


def check_series(series: Any, periods: int) -> None:
    for values in jax.tree.leaves(series):
        if len(values) != periods:
            raise InputError(f"a series has {len(values)} values, for {periods} periods")
        if not is_traced(values) and not np.isfinite(values).all():
            raise InputError(
                f"a series is not finite in period {np.argmin(np.isfinite(values)) + 1}"
            )
