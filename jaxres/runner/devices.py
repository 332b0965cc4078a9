"""The hardware: which devices, how much memory, and how to compile for them."""

import contextvars
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxres import platforms
from jaxres.errors import InputError, unknown
from jaxres.runner.memory import host_memory

T = TypeVar("T")

# The last runs an accelerator's programs on the CPU, to try them where there is none.
DEVICES = ("cpu", "gpu", "cpu-as-gpu")
_INSTALL = 'install jaxres with the "cuda" extra'


@dataclass(frozen=True)
class Hardware:
    """This process's devices, and the kind of program that they get."""

    devices: list[Any]
    platform: platforms.Platform

    @property
    def backend(self) -> str:
        return str(self.devices[0].platform)

    @property
    def lanes(self) -> list[Any]:
        """A device for each program that can run at one time: every accelerator, or every core."""
        count = len(self.devices) if self.platform.together else max(cores(), len(self.devices))
        return [self.devices[k % len(self.devices)] for k in range(count)]

    def lane_memory(self, gigabytes: float | None = None) -> int:
        """The bytes that one lane's batches may take."""
        if self.backend == "cpu":
            return int((gigabytes * 2**30 if gigabytes else host_memory() / 2) / len(self.lanes))
        if gigabytes:
            return int(gigabytes * 2**30)
        return int(0.7 * (self.devices[0].memory_stats() or {}).get("bytes_limit", 8 * 2**30))

    def describe(self) -> str:
        text = f"{len(self.devices)} × {self.devices[0].device_kind}"
        if self.backend == "cpu":
            text = f"{cores()} CPU core{'s' * (cores() > 1)}"
            text += f" as {len(self.devices)} devices" * (len(self.devices) > 1)
            text += ", running a GPU's programs" * self.platform.together
        processes = jax.process_count()
        return text if processes == 1 else f"{text}, on each of {processes} processes"


def choose(device: str | None = None) -> Hardware:
    """The hardware that one of DEVICES names; without a name, what JAX would use."""
    if device is not None and device not in DEVICES:
        raise unknown("device", device, DEVICES)
    backend = platforms.default_backend() if device is None else device.removesuffix("-as-gpu")
    try:
        found = jax.local_devices(backend=backend)
    except RuntimeError:
        raise InputError(_why_absent(backend)) from None
    platform = platforms.ACCELERATOR if device == "cpu-as-gpu" else platforms.of(backend)
    return Hardware(list(found), platform)


class Threads(ThreadPoolExecutor):
    """A pool whose tasks have the caller's context, and its device, which JAX keeps by thread."""

    def submit(self, task: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        device = jax.default_device.value

        def on_device() -> T:
            with jax.default_device(device):
                return task(*arguments, **keywords)

        return super().submit(contextvars.copy_context().run, on_device)


def _why_absent(backend: str) -> str:
    missing = f"JAX has no {backend.upper()} to use"
    if allowed := os.environ.get("JAX_PLATFORMS"):
        return f"{missing}, and JAX_PLATFORMS allows only {allowed}"
    if _gpus_hidden():
        return f"{missing}, because CUDA_VISIBLE_DEVICES hides them all"
    if _gpu_present():
        return f"{missing}, though the machine has one; {_INSTALL}"
    return f"{missing}: no NVIDIA GPU was found on this machine"


def cores() -> int:
    """The cores that this process may use, which a queue may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def placement(device: Any) -> Any:
    """The sharding of an array that lies whole on one device. JAX 0.12 renames it."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


def unseen_gpu() -> str | None:
    """A warning if the machine has an NVIDIA GPU that JAX is not using."""
    chosen = os.environ.get("JAX_PLATFORMS") == "cpu"
    if chosen or _gpus_hidden() or not _gpu_present() or jax.default_backend() != "cpu":
        return None
    return f"an NVIDIA GPU is present, but JAX cannot see it; {_INSTALL}"


def _gpus_hidden() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def _gpu_present() -> bool:
    return any(Path("/dev").glob("nvidia[0-9]*"))
