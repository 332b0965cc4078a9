"""Know a user's code by what it computes now.

A function's name says nothing of an edit, or of a variable that it reads. Its trace shows both.
"""

import enum
import hashlib
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxres._jax import versions

UNKNOWN = "unknown"
VERSION = "code_version"  # the attribute by which a user vouches for code that JAX cannot see


@dataclass(frozen=True)
class Code:
    """As a static field, it keeps a program from being used for other code."""

    digest: str
    nonce: str = ""  # code that is not known equals no other


class _Hidden(Exception):
    """The trace does not show all that the code does."""


def is_own(code: object) -> bool:
    """Whether a function or a class is jaxres's."""
    return str(getattr(code, "__module__", "")).partition(".")[0] == "jaxres"


def code_of(owner: object, function: Callable[..., Any], *arguments: Any) -> Code:
    """Of a function that calls `owner`. Only the arguments' shapes and types count."""
    version = getattr(owner, VERSION, None)
    try:
        with versions.x64():
            # JAX keeps a function's trace, so each one needs a new function.
            traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
        digest = hashlib.sha256(repr(version).encode())
        for part in _parts(traced, is_vouched=version is not None):
            digest.update(part + b"\0")
    except Exception:  # a mistake in the code is reported where it is really called
        return Code(UNKNOWN, uuid.uuid4().hex)
    return Code(f"sha256:{digest.hexdigest()[:24]}")


def codes_in(tree: Any) -> list[str]:
    """The digests among a pytree's static fields."""

    def within(structure: Any) -> Iterator[str]:
        statics = (structure.node_data() or (None, None))[1]
        for field in statics if isinstance(statics, tuple) else ():
            if isinstance(field, Code):
                yield field.digest
        for child in structure.children():
            yield from within(child)

    return list(within(jax.tree.structure(tree)))


def _parts(node: Any, is_vouched: bool) -> Iterator[bytes]:
    """Whatever in a trace bears on its results. Names and places in the source do not."""
    if isinstance(node, ClosedJaxpr):
        # In JAX 0.12 the two classes are one, and `node.jaxpr` is `node` itself.
        steps = list(_steps(node.jaxpr, is_vouched))
        yield from _parts((steps, *node.consts), is_vouched)
    elif isinstance(node, Jaxpr):
        yield from _parts(list(_steps(node, is_vouched)), is_vouched)
    elif isinstance(node, tuple | list):
        for item in ("(", *node, ")"):
            yield from _parts(item, is_vouched)
    elif isinstance(node, str | int | float | enum.Enum | np.dtype):
        yield repr(node).encode()
    elif hasattr(node, "dtype") and hasattr(node, "shape"):
        is_key = jnp.issubdtype(node.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(node) if is_key else node)
        yield from (repr(array.shape).encode(), array.tobytes())


def _steps(jaxpr: Jaxpr, is_vouched: bool) -> Iterator[Any]:
    numbers = {variable: k for k, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def used(atoms: Any) -> list[Any]:
        return [("value", x.val) if isinstance(x, Literal) else numbers[x] for x in atoms]

    for step in jaxpr.eqns:
        name = step.primitive.name
        if name in ("pure_callback", "io_callback", "ffi_call") and not is_vouched:
            raise _Hidden
        settings = [pair for pair in sorted(step.params.items()) if pair[0] != "name"]
        yield name, used(step.invars), settings
        for variable in step.outvars:
            numbers[variable] = len(numbers)
    yield used(jaxpr.outvars)


def is_literal(atom: Any) -> bool:
    """Whether an input of a traced operation is a constant that is written into it."""
    return isinstance(atom, Literal)
