"""JAX settings that the command chooses, and that importing the library never does."""

import os
import re
import zlib
from argparse import Namespace
from contextlib import suppress
from pathlib import Path


def prepare(args: Namespace) -> None:
    if args.command == "init":
        return
    import jax

    jax.config.update("jax_enable_x64", True)
    if getattr(args, "device", None) in ("cpu", "cpu-as-gpu"):
        jax.config.update("jax_platforms", "cpu")  # or JAX would reserve most of each GPU's memory
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (cache := private_cache()):
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    if "coordinator" in args and args.shard is None:
        from jaxres.cli.joining import join

        join(args.coordinator, args.processes, args.process_id, args.time_limit)


def remove_damaged_entries(warning: str) -> bool:
    """Act on JAX's warning of a cached program that it cannot read, which it would never replace.

    False if the warning is another, or nothing could be removed.
    """
    import jax

    damaged = re.match(r"Error reading persistent compilation cache entry for '([\w.-]+)'", warning)
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not damaged or not folder:
        return False
    # JAX names the function, but not which of its programs.
    entries = list(Path(folder).glob(f"{damaged[1]}-*-cache"))
    removed = False
    for entry in [entry for entry in entries if not _unpacks(entry)] or entries:
        with suppress(OSError):
            entry.unlink(missing_ok=True)
            removed = True
    return removed


def _unpacks(entry: Path) -> bool:
    """False, too, for every entry where JAX has Zstandard to pack with; they are compiled again."""
    with suppress(OSError, zlib.error):
        return bool(zlib.decompress(entry.read_bytes()))
    return False


def private_cache() -> str | None:
    """Whoever can write to the cache can run code as its user, so it must be that user's alone."""
    from jaxres.compiling.cache import private
    from jaxres.io.records import cache_folder

    folder = cache_folder() / "compiled"
    return str(folder) if private(folder) else None
