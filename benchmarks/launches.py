"""Count what a GPU does in one generation, from XLA's scheduled HLO, with loops multiplied out."""

import re
from collections import Counter
from typing import NamedTuple

# Operations that launch nothing.
_FREE = {
    "add-dependency", "after-all", "async-done", "bitcast", "constant", "copy-done", "fusion-done",
    "get-tuple-element", "opt-barrier", "parameter", "tuple",
}  # fmt: skip
# The host reads a value from the device, to choose a branch or to learn whether a loop goes on.
SYNC = "host sync"


class Operation(NamedTuple):
    kind: str
    line: str

    def called(self, role: str) -> str:
        return re.findall(rf"{role}=%([\w.-]+)", self.line)[0]

    @property
    def trips(self) -> int | None:
        known = re.search(r'known_trip_count":\{"n":"(\d+)', self.line)
        return int(known[1]) if known else None


def _parse(text: str) -> dict[str, list[Operation]]:
    computations: dict[str, list[Operation]] = {}
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            current = computations["ENTRY" if head[1] else head[2]] = []
        elif operation := re.match(r"\s+(?:ROOT )?%\S+ = .*? ([a-z][a-z-]*)\(", line):
            current.append(Operation(operation[1], line))
    return computations


def _count(computations: dict[str, list[Operation]], name: str) -> Counter[str]:
    total: Counter[str] = Counter()
    for operation in computations[name]:
        if operation.kind == "while":
            total[SYNC] += operation.trips is None
            for kind, count in _count(computations, operation.called("body")).items():
                total[kind] += count * (operation.trips or 1)
        elif operation.kind == "conditional":
            listed = re.findall(r"branch_computations=\{.*?\}|_computation=\S+", operation.line)
            branches = re.findall(r"%([\w.-]+)", " ".join(listed))
            total += max((_count(computations, one) for one in branches), key=Counter.total)
            total[SYNC] += 1
        elif operation.kind == "call":
            total += _count(computations, operation.called("to_apply"))
        elif operation.kind == "custom-call":
            (target,) = re.findall(r'custom_call_target="(.*?)"', operation.line)
            total[target] += target != "AllocateBuffer"
            total[SYNC] += "callback" in target
        elif operation.kind not in _FREE:
            total[operation.kind] += 1
    return +total


def generation(text: str) -> Counter[str]:
    """Launches by kind, and syncs, in one pass of the outer loop, whose length is not known."""
    computations = _parse(text)
    (loop,) = (one for one in computations["ENTRY"] if one.kind == "while" and one.trips is None)
    return _count(computations, loop.called("body"))


def in_all(text: str, generations: int) -> Counter[str]:
    """The same for the whole program, with so many passes of that loop."""
    total = _count(_parse(text), "ENTRY")  # which holds one pass
    for kind, count in generation(text).items():
        total[kind] += count * (generations - 1)
    return total


def whole(text: str) -> Counter[str]:
    """For a program whose loops all have known lengths."""
    return _count(_parse(text), "ENTRY")
