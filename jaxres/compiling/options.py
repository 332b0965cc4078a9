"""XLA's options come and go, so each set is tried before it is used."""

from functools import cache
from typing import Any

import jax

from jaxres import platforms

_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@cache
def for_speed(backend: str, alone: bool) -> dict[str, Any]:
    """`alone` says that a program has the machine to itself."""
    return _known(platforms.compiler_options(backend, alone))


@cache
def for_quick_compiling() -> dict[str, Any]:
    return _known(_QUICK)


def _known(wanted: dict[str, Any]) -> dict[str, Any]:
    if not wanted or _accepted(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        with platforms.on_host():
            jax.jit(lambda: ()).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
