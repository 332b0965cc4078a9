"""JAX's primitives in NumPy. Each takes the primitive's operands, and its parameters by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from jaxres import threefry

# As Python, for arrays and for NumPy's scalars alike. A quotient is of floats only.
OPERATORS = {
    "abs": "abs({})",
    "add": "{} + {}",
    "add_any": "{} + {}",
    "and": "{} & {}",
    "div": "{} / {}",
    "eq": "{} == {}",
    "exp": "np.exp({})",
    "ge": "{} >= {}",
    "gt": "{} > {}",
    "is_finite": "np.isfinite({})",
    "le": "{} <= {}",
    "log": "np.log({})",
    "lt": "{} < {}",
    "max": "np.maximum({}, {})",
    "min": "np.minimum({}, {})",
    "mul": "{} * {}",
    "ne": "{} != {}",
    "neg": "-{}",
    "not": "~{}",
    "or": "{} | {}",
    "pow": "np.float_power({0}, {1}).astype({0}.dtype)",
    "rem": "np.fmod({}, {})",
    "shift_right_logical": "{} >> {}",
    "sign": "np.sign({})",
    "sqrt": "np.sqrt({})",
    "square": "{0} * {0}",
    "sub": "{} - {}",
}


def _broadcast(x: Any, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    sizes = dict(zip(broadcast_dimensions, np.shape(x), strict=True))
    return np.broadcast_to(np.reshape(x, [sizes.get(k, 1) for k in range(len(shape))]), shape)


def _slice(x: Any, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _reshape(x: Any, new_sizes: Any, dimensions: Any, **_: Any) -> Any:
    return np.reshape(x if dimensions is None else x.transpose(dimensions), new_sizes)


# These only move entries, so they work on arrays of anything.
MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "reshape": _reshape,
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "slice": _slice,
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions: np.squeeze(x, dimensions),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "transpose": lambda x, permutation: np.transpose(x, permutation),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
}


def _window(x: Any, starts: Any, sizes: Any) -> tuple[slice, ...]:
    """As in XLA, one that would pass an edge is moved inside."""
    lasts = (whole - size for whole, size in zip(x.shape, sizes, strict=True))
    firsts = [min(max(int(start), 0), last) for start, last in zip(starts, lasts, strict=True)]
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _updated(x: Any, update: Any, *starts: Any) -> Any:
    changed = x.copy()
    changed[_window(x, starts, update.shape)] = update
    return changed


def _along(axis: int, rank: int, size: int) -> Any:
    return np.arange(size).reshape([size if k == axis else 1 for k in range(rank)])


def _iota(dtype: Any, shape: Any, dimension: int, **_: Any) -> Any:
    return np.broadcast_to(_along(dimension, len(shape), shape[dimension]).astype(dtype), shape)


def _gather(x: Any, starts: Any, dimension_numbers: Any, slice_sizes: Any, **_: Any) -> Any:
    """Builds an index for each of the operand's axes, which broadcast to the result's shape."""
    axes = dimension_numbers
    rank = starts.ndim - 1 + len(axes.offset_dims)
    batch_axes = [k for k in range(rank) if k not in axes.offset_dims]
    dropped = (*axes.collapsed_slice_dims, *axes.operand_batching_dims)
    sliced = [k for k in range(x.ndim) if k not in dropped]
    index = [np.zeros([1] * rank, np.intp)] * x.ndim
    for k, axis in enumerate(axes.start_index_map):
        first = np.clip(starts[..., k].astype(np.intp), 0, x.shape[axis] - slice_sizes[axis])
        index[axis] = np.expand_dims(first, axes.offset_dims)
    for axis, k in zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True):
        index[axis] = _along(batch_axes[k], rank, x.shape[axis])
    for axis, k in zip(sliced, axes.offset_dims, strict=True):
        index[axis] = index[axis] + _along(k, rank, slice_sizes[axis])
    return x[tuple(index)]


def _pad(x: Any, value: Any, padding_config: Any) -> Any:
    return np.pad(
        x, [(before, after) for before, after, _ in padding_config], constant_values=value
    )


def _running(function: Any) -> Callable[..., Any]:
    def along(x: Any, axis: int, reverse: bool) -> Any:
        order = (slice(None),) * axis + (slice(None, None, -1 if reverse else 1),)
        return function.accumulate(x[order], axis)[order]

    return along


def _reduction(function: Any) -> Callable[..., Any]:
    return lambda x, axes, **_: function.reduce(x, axes, x.dtype)


def _scatter(x: Any, starts: Any, updates: Any, dimension_numbers: Any, **_: Any) -> Any:
    """Of single entries, to where the matching gather would read them."""
    axes, changed = dimension_numbers, x.copy()
    reading = lax.GatherDimensionNumbers(*axes)
    places = np.arange(x.size).reshape(x.shape)
    changed.flat[_gather(places, starts, reading, [1] * x.ndim).ravel()] = np.ravel(updates)
    return changed


# A random key is held as one number, of both its words.
_WORD = np.uint64(32)


def _as_key(first: Any, second: Any) -> Any:
    return np.asarray(first, np.uint64) << _WORD | second


def _words(key: Any) -> tuple[Any, Any]:
    return (key >> _WORD).astype(np.uint32), key.astype(np.uint32)


def _fold_in(key: Any, number: Any) -> Any:
    return _as_key(*threefry.block(_words(key), number.astype(np.uint32)))


def _split(key: Any, shape: tuple[int, ...], **_: Any) -> Any:
    numbers = np.arange(np.prod(shape, dtype=int))
    return _fold_in(key[..., None], numbers).reshape(key.shape + shape)


OTHERS: dict[str, Callable[..., Any]] = {
    "argmin": lambda x, axes, index_dtype: np.argmin(x, *axes).astype(index_dtype),
    "cummax": _running(np.maximum),
    "cummin": _running(np.minimum),
    "dynamic_slice": lambda x, *starts, slice_sizes: x[_window(x, starts, slice_sizes)],
    "dynamic_update_slice": _updated,
    "gather": _gather,
    "iota": _iota,
    "pad": _pad,
    "random_fold_in": _fold_in,
    "random_split": _split,
    "random_unwrap": lambda key: np.stack(_words(key), -1),
    "random_wrap": lambda words, impl: _as_key(words[..., 0], words[..., 1]),
    "reduce_and": _reduction(np.logical_and),
    "reduce_max": _reduction(np.maximum),
    "reduce_min": _reduction(np.minimum),
    "reduce_or": _reduction(np.logical_or),
    "reduce_sum": _reduction(np.add),
    "scatter": _scatter,
    "sort": lambda x, dimension, **_: [np.sort(x, dimension)],
}


def is_plain(aval: Any) -> bool:
    """Whether it is an array of real numbers that NumPy knows, unlike a random key."""
    dtype = getattr(aval, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def differs(equation: Any) -> bool:
    """Whether this use of a primitive means something else than the function here."""
    name, operands = equation.primitive.name, [one.aval for one in equation.invars]
    avals = [*operands, *(one.aval for one in equation.outvars)]
    if name.startswith("random_") or name in MOVES:
        return not all(is_plain(one) or threefry.is_usual(one.dtype) for one in avals)
    if not all(map(is_plain, avals)):
        return True
    if name == "scatter":
        is_inside = equation.params["mode"] is lax.GatherScatterMode.PROMISE_IN_BOUNDS
        return not is_inside or bool(equation.params["dimension_numbers"].update_window_dims)
    if name == "sort":
        return len(operands) > 1
    if name == "pad":
        return any(min(ends) < 0 or between for *ends, between in equation.params["padding_config"])
    if name == "shift_right_logical":
        return bool(operands[0].dtype.kind != "u")
    if name == "gather":
        return equation.params["mode"] is lax.GatherScatterMode.FILL_OR_DROP
    if name == "select_n":
        return bool(operands[0].dtype != bool)
    if name in ("div", "pow", "integer_pow"):
        return any(one.dtype.kind != "f" for one in operands) or equation.params.get("y", 1) < 0
    return name in OPERATORS and equation.params.get("out_dtype") is not None
