"""How many of the machine's cores and cards, and how much of its memory, this process may use."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEGABYTE = 2**20
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """A queue may have limited them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def own_cards() -> list[int] | None:
    """Under Slurm, this task's among the cards that it can see. None where that is not known.

    Left alone, JAX would give each task one card, by its number on the node.
    """
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    if "SLURM_LOCALID" not in os.environ or listed in ("", "-1"):
        return None
    cards, task, tasks = listed.count(",") + 1, _slurm("LOCALID"), _tasks_on_node()
    if "SLURM_GPUS_PER_TASK" in os.environ:  # each task then sees only its own
        return list(range(cards))
    return list(range(task, cards, tasks)) or [task % cards]


def host_memory() -> int:
    """Bytes: this task's share of the least of the machine's, its control groups' and its job's."""
    on_node = min([_installed(), *_group_limits(), *_slurm_limits()])
    return on_node // _tasks_on_node()


def _installed() -> int:
    with suppress(AttributeError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 64 * 2**30


def _group_limits() -> Iterator[int]:
    """A limit holds from any control group above the process's own, in version 1 or 2."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = _GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int((root / level / name).read_text())


def _slurm(name: str) -> int:
    """A number from Slurm, or 0 where it gives none."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _slurm_limits() -> list[int]:
    """For this node. Slurm counts megabytes, and 0 asks for all that the node has."""
    cpus = _slurm("CPUS_ON_NODE") or (_slurm("CPUS_PER_TASK") or 1) * _tasks_on_node()
    limits = (
        _slurm("MEM_PER_NODE"),
        _slurm("MEM_PER_CPU") * cpus,
        _slurm("MEM_PER_GPU") * (_slurm("GPUS_ON_NODE") or 1),
    )
    return [limit * _MEGABYTE for limit in limits if limit]


def _tasks_on_node() -> int:
    """From a list by node, in which "2(x3),1" is two tasks on each of three nodes and then one."""
    counts = []
    listed = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed):
        counts += [int(tasks)] * int(nodes or 1)
    node = _slurm("NODEID")
    return max(1, counts[node] if node < len(counts) else max(counts, default=1))
