"""The hardware: which devices, how much memory, and how to compile for them."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

from jaxres.errors import InputError

# Measured on the reservoir benchmarks. Each is skipped by an XLA that does not know it.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cost more than these small kernels
    "xla_backend_optimization_level": 1,  # runs as fast, and compiles a fifth sooner
}
# With a batch on every core, splitting each small kernel among the cores only adds waiting.
_ONE_CORE_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}


def cores() -> int:
    """The cores that this process may use, which a queue may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lanes() -> list[Any]:
    """A device for each batch that can run at one time: every accelerator, or every core."""
    devices = jax.local_devices()
    if devices[0].platform != "cpu":
        return list(devices)
    return [devices[k % len(devices)] for k in range(max(cores(), len(devices)))]


def describe() -> str:
    devices = jax.local_devices()
    text = f"{len(devices)} × {devices[0].device_kind}"
    if devices[0].platform == "cpu":
        text = f"{cores()} CPU core{'s' * (cores() > 1)}"
        text += f" as {len(devices)} devices" * (len(devices) > 1)
    processes = jax.process_count()
    return text if processes == 1 else f"{text}, on each of {processes} processes"


def unseen_gpu() -> str | None:
    """A warning if the machine has an NVIDIA GPU that JAX is not using."""
    chosen = os.environ.get("JAX_PLATFORMS") == "cpu"
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if chosen or hidden or not _gpu_present() or jax.default_backend() != "cpu":
        return None
    return 'an NVIDIA GPU is present, but JAX cannot see it; install jaxres with the "cuda" extra'


def _gpu_present() -> bool:
    return any(Path("/dev").glob("nvidia[0-9]*"))


def host_memory() -> int:
    """Bytes, within a container's or a job's limit."""
    sizes = [64 * 2**30]
    with suppress(AttributeError, ValueError):
        sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if os.environ.get("SLURM_MEM_PER_NODE", "0").strip("0").isdigit():
        sizes.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    return min(sizes)


def lane_memory(gigabytes: float | None = None) -> int:
    """The bytes that one lane's batches may take."""
    if gigabytes is not None and not gigabytes > 0:
        raise InputError(f"memory must be a positive number of GB, not {gigabytes}")
    device = lanes()[0]
    if device.platform == "cpu":
        return int((gigabytes * 2**30 if gigabytes else host_memory() / 2) / len(lanes()))
    limit = (device.memory_stats() or {}).get("bytes_limit", 8 * 2**30)
    return int(gigabytes * 2**30 if gigabytes else 0.7 * limit)


@cache
def compiler_options(platform: str, alone: bool) -> dict[str, Any]:
    """`alone` says that a batch has the machine to itself."""
    if platform != "cpu":
        return {}
    wanted = _CPU_OPTIONS if alone else _CPU_OPTIONS | _ONE_CORE_OPTIONS
    if _accepted(wanted):
        return dict(wanted)
    return {name: value for name, value in wanted.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
