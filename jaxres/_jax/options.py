"""The options of XLA's compiler. They come and go, so each set is tried before it is used."""

from functools import cache
from typing import Any

import jax

from jaxres._jax import platforms, versions

# Measured on the reservoir benchmarks.
_CPU = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cost more than these small kernels
    "xla_backend_optimization_level": 1,  # runs as fast, and compiles a fifth sooner
    "xla_cpu_copy_insertion_use_region_analysis": not versions.LOOPS_ARE_KERNELS,  # fewer kernels
    # Either would make a sum round differently when its program has several cores.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
}
# With a batch on every core, splitting each small kernel among the cores only adds waiting.
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter"}
# XLA would choose among kernels by timing them, and they round differently. A study that resumed
# in another process could then take another path.
_GPU = {"xla_gpu_autotune_level": 0, "xla_gpu_exclude_nondeterministic_ops": True}
# XLA's newer emitters make faster kernels, but take twice as long over a GPU's fused periods.
_PLAIN_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_QUICK = {"xla_backend_optimization_level": 0, **_PLAIN_EMITTERS}


@cache
def for_speed(backend: str, alone: bool) -> dict[str, Any]:
    """`alone` says that a program has the machine to itself."""
    if backend != "cpu":
        return _known(_GPU if backend == "gpu" else {})
    return _known(_CPU if alone else _CPU | _ONE_CORE)


@cache
def for_standing_in(alone: bool) -> dict[str, Any]:
    """For a CPU that runs a GPU's programs."""
    return for_speed("cpu", alone) | _known(_PLAIN_EMITTERS)


@cache
def for_quick_compiling() -> dict[str, Any]:
    """For a CPU."""
    return _known(_QUICK)


def _known(wanted: dict[str, Any]) -> dict[str, Any]:
    if not wanted or _accepted(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        with platforms.on_cpu():
            jax.jit(lambda: ()).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
