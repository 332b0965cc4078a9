"""Name a program by everything that could change it, without tracing it."""

import dataclasses
import hashlib
import inspect
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib.version
import numpy as np

import jaxres

# Installed inside jaxres, though in a working copy they lie beside it.
_PACKAGES = ("jaxres", "jaxres.algorithms", "jaxres.problems")
_CONTAINERS = (tuple, list, dict, type(None))
_ABOUT_THE_CACHE = ("jax_compilation_cache", "jax_persistent_cache")
_PROCESSOR_FACTS = ("vendor_id", "model", "flags", "Features", "CPU implementer", "CPU part")


class _Foreign(Exception):
    """Code from outside jaxres, which could change without its name changing."""


def key(*parts: Any) -> str | None:
    """From jaxres's own functions and classes, plain values, `PyTreeDef`s and arrays' types.

    None if there is anything else, such as a user's function, or if the source has been edited
    since it was imported.
    """
    try:
        described = _described(parts)
    except _Foreign:
        return None
    if (code := _code()) is None:
        return None
    settings = sorted(
        (name, str(value))
        for name, value in jax.config.values.items()
        if not name.startswith(_ABOUT_THE_CACHE)
    )
    whole = (described, code, _machine(), settings, os.environ.get("XLA_FLAGS"))
    return hashlib.sha256(repr(whole).encode()).hexdigest()


def _described(part: Any) -> Any:
    """Equal only for parts that trace alike. So 1, 1.0 and True all differ."""
    if part is None or type(part) in (str, int, float, bool):
        return repr(part)
    if isinstance(part, np.dtype | np.generic):
        return repr(part)
    if isinstance(part, jax.core.ShapedArray):
        return part.shape, str(part.dtype), part.weak_type
    if isinstance(part, jax.tree_util.PyTreeDef):
        return _described((part.node_data(), *part.children()))
    if isinstance(part, type | FunctionType):
        return _name(part)
    if type(part) is dict:
        return "dict", _described(list(part.items()))
    if isinstance(part, tuple | list):
        return _name(type(part)), [_described(one) for one in part]
    if dataclasses.is_dataclass(part):
        compared = [field.name for field in dataclasses.fields(part) if field.compare]
        return _name(type(part)), [_described(getattr(part, name)) for name in compared]
    raise _Foreign


def _name(code: type | FunctionType) -> str:
    """Only of what its name stands for alone, so not of a closure, or a class made at run time."""
    module, name = code.__module__ or "", code.__qualname__
    named = getattr(sys.modules.get(module), name, None)
    is_own = module.partition(".")[0] == "jaxres" and code is inspect.unwrap(named)  # type: ignore[arg-type]
    if not is_own and code not in _CONTAINERS:
        raise _Foreign
    return f"{module}.{name}"


@cache
def _sources() -> list[Path]:
    specs = filter(None, map(find_spec, _PACKAGES))
    folders = [Path(one) for spec in specs for one in spec.submodule_search_locations or ()]
    return sorted({path for folder in folders for path in folder.rglob("*.py")})


@cache
def _code() -> str | None:
    """A digest of all jaxres's source, if that can be read."""
    try:
        contents = [path.read_bytes() for path in _sources()]
    except OSError:
        return None
    return None if is_edited() or not contents else hashlib.sha256(b"\0".join(contents)).hexdigest()


def is_edited() -> bool:
    """Since jaxres was imported, so that the code which runs may not be that of the keys."""
    try:
        return any(os.stat(path).st_ctime > jaxres._IMPORTED_AT for path in _sources())
    except OSError:
        return True


@cache
def _machine() -> tuple[str, ...]:
    versions = (sys.version, jax.__version__, jaxlib.version.__version__, np.__version__)
    return *versions, _installed("optax"), platform.system(), platform.machine(), *_processor()


def _installed(package: str) -> str:
    """When a package was installed. Its version would take longer to learn."""
    spec = find_spec(package)
    return str(os.stat(spec.origin).st_mtime_ns) if spec and spec.origin else ""


def _processor() -> list[str]:
    """A program may use any instruction of the processor that it was compiled on."""
    facts = []
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first_core = takewhile(str.strip, lines)
        facts = [line for line in first_core if line.startswith(_PROCESSOR_FACTS)]
    return facts or [platform.node()]  # where they are not listed, no other machine shares it
