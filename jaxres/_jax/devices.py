"""The hardware of a search: which devices, how they share a program, and how much memory."""

import contextvars
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxres._jax import backends, platforms, versions
from jaxres.errors import InputError, unknown
from jaxres.machine import cores, host_memory

T = TypeVar("T")

# The last runs an accelerator's programs on the CPU, to try them where there is none.
DEVICES = ("cpu", "gpu", "cpu-as-gpu")
_RUN = "run"


@dataclass(frozen=True)
class Lane:
    """Devices that run one program at a time, each on an equal share of the runs."""

    devices: tuple[Any, ...]

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_RUN,))

    def _sharding(self, by_run: bool) -> Any:
        if len(self.devices) == 1:
            return versions.whole_on(self.devices[0])
        return NamedSharding(self._mesh, PartitionSpec(_RUN) if by_run else PartitionSpec())

    def put(self, tree: T, by_run: bool = False) -> T:
        """Whole on each device, or with `by_run`, shared out along each array's first axis."""
        placed: T = jax.device_put(tree, self._sharding(by_run))
        return placed

    def outline(self, tree: T, by_run: bool = False) -> T:
        """The shapes that `put` would give. It needs only a description of the devices."""
        place = self._sharding(by_run)
        shapes: T = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), tree
        )
        return shapes

    def spread(self, function: Callable[..., T], *arguments: Any) -> T:
        """In a trace: `function(shared, own)` on each device, with its runs of `own`."""
        if len(self.devices) == 1:
            return function(*arguments)
        shared, by_run = PartitionSpec(), PartitionSpec(_RUN)
        on_each = jax.shard_map(
            function, mesh=self._mesh, in_specs=(shared, by_run), out_specs=by_run, check_vma=False
        )
        return on_each(*arguments)


@dataclass(frozen=True)
class Hardware:
    """This process's devices, and the kind of program that they get."""

    devices: list[Any]
    platform: platforms.Platform

    @property
    def backend(self) -> str:
        return str(self.devices[0].platform)

    @property
    def lanes(self) -> list[Lane]:
        """One for each core, or for all the cards of a kind, which then share each compilation."""
        if not self.platform.together:
            count = max(cores(), len(self.devices))
            return [Lane((self.devices[k % len(self.devices)],)) for k in range(count)]
        kinds: dict[str, list[Any]] = {}
        for device in self.devices:
            kinds.setdefault(device.device_kind, []).append(device)
        return [Lane(tuple(alike)) for alike in kinds.values()]

    def memory_each(self, gigabytes: float | None = None) -> int:
        """The bytes that the batches of one card, or of one core, may take."""
        if self.backend == "cpu":
            sharers = sum(len(lane.devices) for lane in self.lanes)
            return int((gigabytes * 2**30 if gigabytes else host_memory() / 2) / sharers)
        if gigabytes:
            return int(gigabytes * 2**30)
        limits = ((one.memory_stats() or {}).get("bytes_limit", 8 * 2**30) for one in self.devices)
        return int(0.7 * min(limits))

    def describe(self) -> str:
        kinds = (f"{len(lane.devices)} × {lane.devices[0].device_kind}" for lane in self.lanes)
        text = " and ".join(kinds)
        if self.backend == "cpu":
            text = f"{cores()} CPU core{'s' * (cores() > 1)}"
            text += f" as {len(self.devices)} devices" * (len(self.devices) > 1)
            text += ", running a GPU's programs" * self.platform.together
        processes = backends.process_count()
        return text if processes == 1 else f"{text}, on each of {processes} processes"


def choose(device: str | None = None, may_warn: bool = True) -> Hardware:
    """The hardware that one of DEVICES names; without a name, what JAX would use."""
    if device is not None and device not in DEVICES:
        raise unknown("device", device, DEVICES)
    backend = backends.default_device().platform if device is None else device.split("-")[0]
    if device is None and backends.must_have_gpu() and not backends.devices_of("gpu"):
        backend = "gpu" if backend == "cpu" else backend
    elif device is None and may_warn and backends.has_lost_gpu():
        warnings.warn(f"the search runs on the CPU. {backends.why_no_gpu()}", stacklevel=1)
    if not (found := backends.devices_of(backend)):
        is_gpu = backend == "gpu"
        raise InputError(backends.why_no_gpu() if is_gpu else "JAX was started without the CPU")
    platform = platforms.ACCELERATOR if device == "cpu-as-gpu" else platforms.of(backend)
    return Hardware(found, platform)


def host() -> Hardware:
    """What does all the work but a search."""
    return Hardware([backends.host()], platforms.CPU)


@contextmanager
def memory_explained() -> Iterator[None]:
    """A device may have less memory free than it has, as when another process uses it."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise InputError(
            "the device is out of memory; another process may be using it. Set --memory to less "
            f"than is free, and the runs will take turns. JAX says: {str(error).splitlines()[0]}"
        ) from None


class Threads(ThreadPoolExecutor):
    """A pool whose tasks have the caller's context, and its device, which JAX keeps by thread."""

    def submit(self, task: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        device = backends.default_device()

        def on_device() -> T:
            with jax.default_device(device):
                return task(*arguments, **keywords)

        return super().submit(contextvars.copy_context().run, on_device)
