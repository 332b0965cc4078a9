"""Frozen dataclasses that JAX can trace."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")


def static(default: Any = dataclasses.MISSING, **metadata: Any) -> Any:
    """Declare a field that fixes shapes or code paths. A new value compiles again.

    Args:
        default: Its value, unless another is given.
        **metadata: For an `Algorithm`'s field, `choices` lists what is allowed, and `least` is a
            count's smallest value.

    Examples:
        >>> import jaxres
        >>> class Mine(jaxres.Algorithm):
        ...     name = "mine"
        ...     elites: int = jaxres.static(20)
        >>> Mine().elites
        20
    """
    return dataclasses.field(default=default, metadata={"static": True, **metadata})


def added(static: bool = False) -> Any:
    """A field that the first stored format lacked. It is stored only where it is not None."""
    return dataclasses.field(default=None, metadata={"static": static, "added": True})


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Pytree:
    """Subclasses become keyword-only frozen dataclasses; fields are leaves unless `static`."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        fields = dataclasses.fields(cls)
        fixed = [field.name for field in fields if field.metadata.get("static")]
        traced = [field.name for field in fields if field.name not in fixed]

        def flatten(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            leaves = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in traced]
            return leaves, tuple(getattr(node, name) for name in fixed)

        def unflatten(statics: tuple[Any, ...], leaves: Iterable[Any]) -> Any:
            # Bypasses __init__: JAX rebuilds nodes around tracers, which validation would reject.
            node = object.__new__(cls)
            node.__dict__.update(zip(fixed + traced, (*statics, *leaves), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def numpy_for(*trees: Any) -> Any:
    """NumPy, which keeps float64 and compiles nothing; or JAX's, if any value is traced."""
    return jnp if is_traced(trees) else np


def cast(tree: T, dtype: Any) -> T:
    """Every floating leaf as a JAX array of `dtype`, none weakly typed."""

    def convert(leaf: Any) -> jax.Array:
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return jnp.asarray(leaf, dtype if floating else None)

    converted: T = jax.tree.map(convert, tree)
    return converted


def take(tree: T, index: Any) -> T:
    """Index every leaf."""
    taken: T = jax.tree.map(lambda leaf: leaf[index], tree)
    return taken


def stacked(trees: Sequence[T]) -> T:
    """One tree, whose every leaf has a row for each of these."""
    rows: T = jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
    return rows


def together(trees: Sequence[T]) -> T:
    """One tree, whose every leaf has the rows of all these."""
    joined: T = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)
    return joined


def apart(tree: T, sizes: Sequence[int]) -> list[T]:
    """The trees, of so many rows each, that were put `together`."""
    ends = np.cumsum(sizes).tolist()
    return [take(tree, slice(end - size, end)) for size, end in zip(sizes, ends, strict=True)]


def to_host(tree: T) -> T:
    """Every leaf as a NumPy array, which keeps float64 whatever JAX's precision."""
    fetched: T = jax.tree.map(np.asarray, tree)
    return fetched
