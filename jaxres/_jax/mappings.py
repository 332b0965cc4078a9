"""Keep a long-lived process from dying of its compiled programs.

Each kernel of a CPU's program takes three memory mappings, and JAX keeps every program. Linux
allows a process about 65,000, which some sixty studies of new shapes use up. XLA then crashes.
"""

import math
import time
from pathlib import Path

import jax

_OWN, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SECONDS_BETWEEN_LOOKS = 2  # a look takes up to a fiftieth of that


class _Keeper:
    def __init__(self) -> None:
        self._looked_at, self._lasting = -math.inf, 0

    def make_room(self) -> None:
        """Drop JAX's programs if they have taken half of the room. That costs only time."""
        if time.monotonic() - self._looked_at < _SECONDS_BETWEEN_LOOKS:
            return
        self._looked_at = time.monotonic()
        try:
            limit, taken = int(_LIMIT.read_text()), in_use()
        except OSError:  # only Linux has the limit
            return
        if taken > (self._lasting + limit) / 2:
            jax.clear_caches()
            self._lasting = in_use()


def in_use() -> int:
    return _OWN.read_bytes().count(b"\n")


make_room = _Keeper().make_room
