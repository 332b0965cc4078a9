"""Finished programs on disk, so that a later process neither traces nor compiles them.

They lie beside JAX's own compilation cache, if one is set. Loading one runs code, so the folder is
used only if it is the user's alone. Any fault costs a compilation, and nothing else.
"""

import hashlib
import math
import os
import pickle
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxres.compiling import keys

_MOST_BYTES, _SEAL_BYTES = 512 * 2**20, 32
_LIBRARY_CALL = re.compile(r"stablehlo\.(custom_call|fft)")
_COMPILED = "/jax/core/compile/backend_compile_duration"
_LOADED = "/jax/compilation_cache/cache_hits"
_thread = threading.local()


def private(folder: Path) -> bool:
    """Make a folder, and say whether nobody else can write to it or to its parent."""
    with suppress(OSError):
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        return not hasattr(os, "getuid") or all(
            facts.st_uid == os.getuid() and not facts.st_mode & 0o022
            for facts in (folder.parent.stat(), folder.lstat())
        )
    return False


def types_of(arguments: Any) -> tuple[Any, ...]:
    """All that tracing sees of some arguments."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, *map(jax.typeof, leaves)


def entry(parts: Any, device: Any = None) -> "Entry":
    """The place of what follows from `parts`, as `keys.key` takes them, on a CPU `device`."""
    settings = jax.config.values
    beside = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if not beside or "://" in str(beside) or (device is not None and device.platform != "cpu"):
        return Entry(None, device)
    folder, name = Path(beside) / "programs", keys.key(parts, device and device.id)
    return Entry(folder / name if name and private(folder) else None, device)


class Entry(NamedTuple):
    path: Path | None  # None for what cannot be kept
    device: Any

    def value(self) -> Any:
        """None if there is none, or it is damaged."""
        if self.path is not None:
            with suppress(Exception):
                stored = self.path.read_bytes()
                seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
                if seal == _seal(self.path, content):
                    os.utime(self.path)  # the longest unused go first
                    return pickle.loads(content)
        return None

    def keep(self, value: Any) -> None:
        if self.path is not None and not keys.is_edited():
            with suppress(Exception):
                content = pickle.dumps(value)
                with tempfile.NamedTemporaryFile(dir=self.path.parent, delete=False) as draft:
                    draft.write(_seal(self.path, content) + content)
                os.replace(draft.name, self.path)
                _prune(self.path.parent)

    def program(self) -> jax.stages.Compiled | None:
        with suppress(Exception):
            return None if self.path is None else _loaded(self)
        return None

    def compiled(self, lowered: jax.stages.Lowered, options: Any = None) -> jax.stages.Compiled:
        """It is kept, unless it calls a library, which only lowering it would load."""
        if self.path is None or _LIBRARY_CALL.search(lowered.as_text()):
            return lowered.compile(options)
        with _watched() as events, _not_in_jaxs_cache():
            program = lowered.compile(options)
        # One that was itself loaded from a disk would be written without its machine code.
        if _COMPILED in events and _LOADED not in events:
            with suppress(Exception):
                self.keep(serialize(program))
        return program


@lru_cache(256)
def _loaded(entry: Entry) -> jax.stages.Compiled:
    content, arguments, results = entry.value()
    device = entry.device
    return deserialize_and_load(content, arguments, results, device.client, [device])  # type: ignore[no-any-return]


def _not_in_jaxs_cache() -> AbstractContextManager[Any]:
    """For this thread. JAX has no public way; without one, a second run may have to trace."""
    with suppress(ImportError, TypeError):
        from jax._src.config import persistent_cache_min_compile_time_secs

        return cast(AbstractContextManager[Any], persistent_cache_min_compile_time_secs(math.inf))
    return nullcontext()


@contextmanager
def _watched() -> Iterator[list[str]]:
    """The names of JAX's events in this thread."""
    _listen()
    _thread.events = []
    try:
        yield _thread.events
    finally:
        del _thread.events


@cache
def _listen() -> None:
    def note(event: str, *_: Any, **__: Any) -> None:
        getattr(_thread, "events", []).append(event)

    jax.monitoring.register_event_listener(note)
    jax.monitoring.register_event_duration_secs_listener(note)


def _seal(path: Path, content: bytes) -> bytes:
    """With the name, so that a whole entry in another's place is refused too."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _prune(folder: Path) -> None:
    total = 0
    for one in sorted(os.scandir(folder), key=lambda one: one.stat().st_mtime, reverse=True):
        total += one.stat().st_size
        if total > _MOST_BYTES:
            os.unlink(one)
