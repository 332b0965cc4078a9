"""Trace a user's network, and write down what it does as a `Graph`."""

from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_letters
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxres._jax import platforms, tracing
from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.pytree import cast
from jaxres.rules.learned.graph import ALONG_AN_AXIS, ELEMENTWISE, Graph, Step
from jaxres.search.learning import Model

_CALLS = (
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "remat2",
    "checkpoint",
)
# JAX's operations that only move numbers about, with the operands that say where, if any do.
_MOVING = """
    broadcast_in_dim concatenate copy pad reshape rev slice split squeeze stack tile transpose
    unstack
"""
_MOVES = dict.fromkeys(_MOVING.split(), slice(0)) | {
    "gather": slice(1, 2),
    "scatter": slice(1, 2),
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
}
_REDUCTIONS = {
    "sum": "sum",
    "prod": "prod",
    "max": "amax",
    "min": "amin",
    "and": "all",
    "or": "any",
}
_TRIES, _CLOSE = 32, 1e-4  # inputs at which a graph must agree with its network, and how well
_ADVICE = "Save rule.network with its own library instead"


@dataclass(frozen=True)
class _Result:
    """A value that depends on the inputs or the weights. Any other is known, and is an array."""

    number: int


def captured(model: Model, inputs: int) -> tuple[Graph, dict[str, Floats]]:
    """With its weights, each named by its path in the user's pytree."""
    paths = [path for path, _ in jax.tree.leaves_with_path(model.network)]
    weights = {
        jax.tree_util.keystr(path, simple=True, separator=".") or "weights": np.asarray(leaf, float)
        for path, leaf in zip(paths, model.weights, strict=True)
        if leaf is not None
    }
    structure, writer = jax.tree.structure(model.weights), _Writer()

    def outputs(x: jax.Array, *leaves: jax.Array) -> jax.Array:
        return model.replace(weights=jax.tree.unflatten(structure, leaves))(x)

    with platforms.on_host():
        traced = jax.make_jaxpr(outputs)(np.zeros(inputs), *weights.values())
        given = [_Result(0), *(writer.step("weight", name=name) for name in weights)]
        writer.step("reshape", writer.follow(traced, given), shape=[-1])
        graph = Graph(tuple(writer.steps))
        tries = np.random.default_rng(0).uniform(-1, 1, (_TRIES, inputs))
        wanted, found = (
            jax.jit(jax.vmap(function))(tries)
            for function in (cast(model, float).__call__, lambda x: graph(weights, x))
        )
    if not np.allclose(found, wanted, _CLOSE, _CLOSE, equal_nan=True):
        raise InputError(f"a rule file would not give this network's own outputs. {_ADVICE}")
    return graph, weights


class _Writer:
    def __init__(self) -> None:
        self.steps: list[Step] = []

    def step(self, op: str, of: Sequence[Any] = (), **settings: Any) -> _Result:
        numbers = [self._written(value).number for value in of]
        self.steps.append(Step.made(op, numbers, **settings))
        return _Result(len(self.steps))

    def _written(self, value: Any) -> _Result:
        if isinstance(value, _Result):
            return value
        kind = _type_of(jnp.result_type(value))
        return self.step(
            "constant", value=np.asarray(value, float if kind == "real" else None), type=kind
        )

    def follow(self, traced: Any, given: Sequence[Any]) -> list[Any]:
        """The outputs of a jaxpr."""
        jaxpr = getattr(traced, "jaxpr", traced)
        values = dict(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True))
        values.update(zip(jaxpr.invars, given, strict=True))

        def read(atoms: Any) -> list[Any]:
            return [_literal(x) if tracing.is_literal(x) else values[x] for x in atoms]

        for equation in jaxpr.eqns:
            values.update(
                zip(equation.outvars, self._do(equation, read(equation.invars)), strict=True)
            )
        return read(jaxpr.outvars)

    def _do(self, equation: Any, operands: list[Any]) -> list[Any]:
        name = equation.primitive.name
        if name in _CALLS:
            return self.follow(
                next(x for x in equation.params.values() if hasattr(x, "eqns")), operands
            )
        if _are_known(operands):
            return _evaluated(equation, operands)
        if name in _MOVES and _are_known(operands[_MOVES[name]]):
            return self._moved(equation, operands)
        op, settings = _translated(equation)
        return [self.step(op, operands, **settings)]

    def _moved(self, equation: Any, operands: list[Any]) -> list[_Result]:
        """Moving each entry's own number shows where it goes."""
        positions = range(len(operands))
        moved = [k for k in positions if k not in positions[_MOVES[equation.primitive.name]]]
        numbered, count = list(operands), 0
        for k in moved:
            shape = equation.invars[k].aval.shape
            numbered[k] = count + np.arange(np.prod(shape, dtype=int), dtype=float).reshape(shape)
            count += numbered[k].size
        sources, results = [operands[k] for k in moved], []
        for entries in map(np.asarray, _evaluated(equation, numbered)):
            if len(sources) == 1 and np.array_equal(entries.ravel(), np.arange(count)):
                results.append(self.step("reshape", sources, shape=entries.shape))
            else:
                results.append(
                    self.step("take", sources, entries=np.nan_to_num(entries).astype(int))
                )
        return results


def _literal(atom: Any) -> Any:
    return np.asarray(atom.val, atom.aval.dtype)


def _are_known(values: Sequence[Any]) -> bool:
    return not any(isinstance(value, _Result) for value in values)


def _evaluated(equation: Any, operands: list[Any]) -> list[Any]:
    found = equation.primitive.bind(*map(jnp.asarray, operands), **equation.params)
    return list(found) if equation.primitive.multiple_results else [found]


def _type_of(dtype: Any) -> str:
    if jnp.issubdtype(dtype, jnp.floating):
        return "real"
    return "boolean" if dtype == np.bool_ else "whole"


def _translated(equation: Any) -> tuple[str, dict[str, Any]]:
    """One of JAX's operations as a graph's, with its settings."""
    name, given = equation.primitive.name, equation.params
    if name in ELEMENTWISE:
        return name, {}
    if name.removeprefix("reduce_") in _REDUCTIONS:
        return _REDUCTIONS[name.removeprefix("reduce_")], {"axis": given["axes"]}
    if name in ALONG_AN_AXIS:
        return name, {"axis": given["axes"][0] if "axes" in given else given["axis"]}
    if name == "convert_element_type":
        return "convert", {"type": _type_of(given["new_dtype"])}
    if name == "integer_pow":
        return name, {"power": given["y"]}
    if name == "dynamic_slice":
        return "window", {"shape": given["slice_sizes"]}
    if name == "dot_general":
        ranks = (x.aval.ndim for x in equation.invars)
        return "einsum", {"subscripts": _subscripts(*ranks, *given["dimension_numbers"])}
    raise InputError(f"a rule file cannot hold JAX's {name!r}, which the network uses. {_ADVICE}")


def _subscripts(left_rank: int, right_rank: int, summed: Any, batched: Any) -> str:
    left, right = ascii_letters[:left_rank], list(ascii_letters[left_rank:][:right_rank])
    for of_left, of_right in (*zip(*summed, strict=True), *zip(*batched, strict=True)):
        right[of_right] = left[of_left]
    alone = [axis for axis in (*left, *right) if (axis in left) != (axis in right)]
    return f"{left},{''.join(right)}->{''.join([left[k] for k in batched[0]] + alone)}"
