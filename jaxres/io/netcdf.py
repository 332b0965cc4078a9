"""Results as NetCDF, with the problem as it was resolved. Nothing is pickled."""

import dataclasses
import hashlib
import io
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

import jaxres
from jaxres.errors import InputError
from jaxres.model.calendar import Calendar
from jaxres.model.curves import Curve
from jaxres.model.objectives import Objective, Term
from jaxres.model.problem import FunctionProblem, Labels, Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import Plant, System
from jaxres.store.files import FORMAT, check_format
from jaxres.store.manifest import MANIFEST, STUDY

# These class names and their fields are part of the stored format.
_STORED = (
    Calendar,
    Curve,
    FunctionProblem,
    Labels,
    Objective,
    Plant,
    ReservoirProblem,
    System,
    Term,
)


def _classes() -> dict[str, Any]:
    from jaxres.policies import fitting, rules

    kinds = (*_STORED, fitting.RuleProblem, *rules.KINDS.values())
    return {kind.__name__: kind for kind in kinds}


def _absent(*_: Any) -> Any:
    raise InputError("a saved study holds no Python functions; build the problem again to run it")


def encode(node: Any, name: str, arrays: dict[str, Any]) -> Any:
    """A tree as JSON. Its arrays go into `arrays`, named by their paths."""
    if node is None or isinstance(node, str | bool | int | float):
        return node
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        arrays[name] = np.asarray(node)
        return {"array": name}
    if dataclasses.is_dataclass(node) or hasattr(node, "_fields"):
        fields = getattr(node, "_fields", None) or [
            field.name for field in dataclasses.fields(node) if field.metadata.get("stored", True)
        ]
        members = {
            field: encode(getattr(node, field), f"{name}.{field}", arrays) for field in fields
        }
        return {"class": type(node).__name__, **members}
    if isinstance(node, dict):
        members = {str(key): encode(node[key], f"{name}.{k}", arrays) for k, key in enumerate(node)}
        return {"mapping": members}
    if isinstance(node, tuple | list):
        return [encode(item, f"{name}.{k}", arrays) for k, item in enumerate(node)]
    return {"function": getattr(node, "__qualname__", type(node).__name__)}


def decode(node: Any, arrays: Any) -> Any:
    if isinstance(node, list):
        return tuple(decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "class" in node:
        members = {
            field: decode(value, arrays) for field, value in node.items() if field != "class"
        }
        kind = _classes().get(node["class"])
        return members if kind is None else kind(**members)
    if "mapping" in node:
        return {key: decode(value, arrays) for key, value in node["mapping"].items()}
    return np.asarray(arrays[node["array"]]) if "array" in node else _absent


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
    return {"labels": fingerprint(problem.labels), "problem": fingerprint(problem.unlabelled())}


def stored_spec(data: xr.Dataset, problem: Problem) -> dict[str, Any]:
    """What identifies a saved result. The first release left the labels out of it."""
    spec = dict(json.loads(data.attrs["spec"]))
    return spec if "labels" in spec else spec | {"labels": fingerprint(problem.labels)}


def provenance(devices: str) -> dict[str, Any]:
    versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "highspy")}
    versions |= {"jaxres": jaxres.__version__, "python": platform.python_version()}
    return {"format": FORMAT, "versions": json.dumps(versions), "devices": devices}


def to_bytes(data: xr.Dataset, problem: Problem) -> bytes:
    arrays: dict[str, Any] = {}
    data = data.assign_attrs(problem=json.dumps(encode(problem, "problem", arrays)))
    sizes = {axis: data.sizes.get(axis) for axis in ("reservoir", "period")}
    for name, array in arrays.items():
        dims = [
            axis if ".system." in name and sizes.get(axis) == size else f"{name}.axis{k}"
            for k, (size, axis) in enumerate(zip(array.shape, _axes(name), strict=False))
        ]
        data[name] = (dims, array)
    buffer = io.BytesIO()
    data.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def _axes(name: str) -> list[str]:
    is_series = name.count(".") == 2
    return ["reservoir", "period" if is_series else "", *[""] * 30]


def from_bytes(raw: bytes, origin: object) -> tuple[xr.Dataset, Any]:
    """The results, and the problem."""
    try:
        # Nanoseconds, which xarray would choose, reach only from 1678 to 2262.
        in_seconds = xr.coders.CFDatetimeCoder(time_unit="s")
        data = xr.load_dataset(io.BytesIO(raw), engine="h5netcdf", decode_times=in_seconds)
        check_format(int(data.attrs["format"]), origin)
        problem = decode(json.loads(data.attrs.pop("problem")), data)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{origin} is damaged, or was not saved by jaxres: {error}") from None
    if isinstance(problem, dict):  # a user's own subclass: its name and sense are all that is known
        problem = Problem.from_function(
            _absent, 0, 1, maximise=bool(data.attrs["maximise"])
        ).replace(labels=problem["labels"])
    return data.drop_vars([name for name in data if str(name).startswith("problem.")]), problem


def read(path: Path) -> tuple[xr.Dataset, Any]:
    """From a study's folder, or its file."""
    try:
        file = path / STUDY if path.is_dir() else path
        if file.is_file():
            return from_bytes(file.read_bytes(), file)
        shards, is_begun = any(path.glob("shard-*.nc")), (path / MANIFEST).exists()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    advice = "; merge its shards first" if shards else "; run its command again to finish it"
    raise InputError(f"{path} holds no finished study" + advice * is_begun)
