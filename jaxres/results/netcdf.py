"""Results as NetCDF, with the problem as it was resolved. Nothing is pickled."""

from __future__ import annotations

import io
import json
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxres.deferred import xr
from jaxres.errors import InputError
from jaxres.model.problem import Problem
from jaxres.results.classes import absent, decode
from jaxres.store.files import FORMAT, check_format
from jaxres.store.manifest import MANIFEST, STUDY
from jaxres.store.trees import encode, fingerprint
from jaxres.version import __version__


def stored_spec(data: xr.Dataset, problem: Problem) -> dict[str, Any]:
    """What identifies a saved result. The first release left the labels out of it."""
    spec = dict(json.loads(data.attrs["spec"]))
    return spec if "labels" in spec else spec | {"labels": fingerprint(problem.labels)}


def provenance(devices: str) -> dict[str, Any]:
    versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "highspy")}
    versions |= {"jaxres": __version__, "python": platform.python_version()}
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
            absent, 0, 1, maximise=bool(data.attrs["maximise"])
        ).replace(labels=problem["labels"])
    return data.drop_vars([name for name in data if str(name).startswith("problem.")]), problem


def read(path: Path) -> tuple[xr.Dataset, Any]:
    """From a study's folder, or its file."""
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # from Python 3.14, `is_dir` hides every other error too
        file = path / STUDY if path.is_dir() else path
        if file.is_file():
            return from_bytes(file.read_bytes(), file)
        shards, is_begun = any(path.glob("shard-*.nc")), (path / MANIFEST).exists()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    advice = "; merge its shards first" if shards else "; run its command again to finish it"
    raise InputError(f"{path} holds no finished study" + advice * is_begun)
