"""Problems and settings as JSON with arrays beside it, and their fingerprints."""

import dataclasses
import hashlib
from typing import Any

import jax
import numpy as np

from jaxres.model.network.system import System
from jaxres.model.problem import Problem


def _stored_fields(node: Any) -> list[str]:
    """What uses nothing newer is stored, and fingerprinted, just as the first release did it."""
    return [
        field.name
        for field in dataclasses.fields(node)
        if field.metadata.get("stored", True)
        if not (field.metadata.get("added") and getattr(node, field.name) is None)
    ]


def encode(node: Any, name: str, arrays: dict[str, Any]) -> Any:
    """A tree as JSON. Its arrays go into `arrays`, named by their paths."""
    if node is None or isinstance(node, str | bool | int | float):
        return node
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        arrays[name] = np.asarray(node)
        return {"array": name}
    if dataclasses.is_dataclass(node) or hasattr(node, "_fields"):
        fields = getattr(node, "_fields", None) or _stored_fields(node)
        members = {
            field: encode(getattr(node, field), f"{name}.{field}", arrays) for field in fields
        }
        return {"class": getattr(node, "stored_as", type(node).__name__), **members}
    if isinstance(node, dict):
        members = {str(key): encode(node[key], f"{name}.{k}", arrays) for k, key in enumerate(node)}
        return {"mapping": members}
    if isinstance(node, tuple | list):
        return [encode(item, f"{name}.{k}", arrays) for k, item in enumerate(node)]
    return {"function": getattr(node, "__qualname__", type(node).__name__)}


def fingerprint(tree: Any) -> dict[str, Any]:
    """Each value of a tree by its path, with arrays as hashes, so that a change can be named."""
    arrays: dict[str, Any] = {}
    found = {}

    def walk(node: Any, name: str) -> None:
        if isinstance(node, dict) and "array" in node:
            array = arrays[node["array"]]
            digest = hashlib.sha256(repr(array.shape).encode() + array.astype("<f8").tobytes())
            found[name] = f"sha256:{digest.hexdigest()[:24]}"
        elif isinstance(node, dict):
            for key, value in node.items():
                walk(value, f"{name}.{key}".lstrip("."))
        elif isinstance(node, list) and any(isinstance(item, dict) for item in node):
            found[f"{name}.count"] = str(len(node))
            walk(dict(enumerate(node)), name)
        else:
            found[name] = node

    walk(encode(tree, "", arrays), "")
    return found


def identity(problem: Problem) -> dict[str, Any]:
    """What tells one problem from another: its numbers, and their names, dates and unit."""
    described = fingerprint(problem.unlabelled())
    for part in jax.tree.leaves(problem, lambda node: isinstance(node, System)):
        # Earlier releases gave that water no worth, so their results are of another problem.
        if isinstance(part, System) and part.final_value is not None and part.river.slow_reaches:
            described["worth of water in transit"] = True
    labels = dataclasses.replace(problem.labels, level_unit=None, flow_unit=None)
    return {"labels": fingerprint(labels), "problem": described}
