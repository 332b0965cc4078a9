"""A network's arithmetic as a list of plain steps, which a file can hold without holding code.

The operations' names and settings are part of the rule file's format, whatever JAX calls them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.errors import InputError, located, unknown

_LARGEST = 10_000_000  # numbers in one step's result

_ELEMENTWISE = """
    abs add atan atan2 ceil clamp cos div eq erf erfc exp expm1 floor ge gt is_finite le log log1p
    logistic lt max min mul ne neg pow rem rsqrt select_n sign sin sqrt square stop_gradient sub
    tanh
"""
ELEMENTWISE: dict[str, Callable[..., Array]] = {
    **{name: getattr(lax, name) for name in _ELEMENTWISE.split()},
    **{name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "not")},
}
ALONG_AXES = ("sum", "prod", "amax", "amin", "all", "any")
ALONG_AN_AXIS = ("argmax", "argmin", "cumsum")


class Step(NamedTuple):
    op: str
    of: tuple[int, ...] = ()  # earlier results. Number 0 is the input, and the first step's is 1
    settings: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def made(cls, op: str, of: Any = (), **settings: Any) -> "Step":
        return cls(op, _frozen(of), tuple((name, _frozen(x)) for name, x in settings.items()))


def _frozen(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Graph:
    """A function of some weights, by name, and one vector. The last step gives its result."""

    steps: tuple[Step, ...]

    def __call__(self, weights: Mapping[str, Any], inputs: Array) -> Array:
        results, operations = [inputs], _operations(weights, inputs.dtype)
        for number, (op, of, settings) in enumerate(self.steps, 1):
            with located(f"step {number}"):
                if op not in operations:
                    raise unknown("operation", op, operations)
                if not all(type(k) is int and 0 <= k < number for k in of):
                    raise InputError(f"it can use only results 0 to {number - 1}, not {list(of)}")
                results.append(operations[op](*(results[k] for k in of), **dict(settings)))
                if results[-1].size > _LARGEST:
                    raise InputError(f"its result has more than the limit of {_LARGEST:,} numbers")
        return results[-1]


def _operations(weights: Mapping[str, Any], real: Any) -> dict[str, Callable[..., Array]]:
    types = {"real": real, "whole": jnp.int32, "boolean": jnp.bool_}

    def weight(name: str) -> Array:
        if name not in weights:
            raise unknown("weight", name, weights)
        return jnp.asarray(weights[name], real)

    def along(name: str, values: Array, axis: Any) -> Array:
        found: Array = getattr(jnp, name)(values, axis=axis)
        return found.astype(jnp.int32) if found.dtype.kind == "i" else found

    return {
        **ELEMENTWISE,
        **{name: partial(along, name) for name in (*ALONG_AXES, *ALONG_AN_AXIS)},
        "weight": weight,
        "constant": lambda value, type: jnp.asarray(np.array(value), types[type]),
        "convert": lambda values, type: values.astype(types[type]),
        "integer_pow": lambda values, power: lax.integer_pow(values, power),
        "einsum": lambda *operands, subscripts: jnp.einsum(subscripts, *operands),
        "reshape": lambda values, shape: values.reshape(shape),
        "window": lambda values, *starts, shape: lax.dynamic_slice(values, starts, shape),
        "take": _take,
    }


def _take(*operands: Array, entries: Any) -> Array:
    """Any rearrangement: some entries of all the operands, which are laid end to end."""
    laid, chosen = jnp.concatenate([one.ravel() for one in operands]), np.array(entries)
    if chosen.dtype.kind != "i" or not ((chosen >= 0) & (chosen < laid.size)).all():
        raise InputError(f"its entries must be whole numbers from 0 to {laid.size - 1}")
    return laid[chosen]
