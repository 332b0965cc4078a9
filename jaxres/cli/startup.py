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

    from jaxres._jax import backends

    jax.config.update("jax_enable_x64", True)
    # Or JAX would reserve three quarters of each card, and leave too little for a second process.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if not _may_use_card(args):
        backends.keep_to_cpu()
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (cache := private_cache()):
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    if "coordinator" in args and args.shard is None:
        from jaxres.cli.joining import join

        join(args.coordinator, args.processes, args.process_id, args.time_limit)


def _may_use_card(args: Namespace) -> bool:
    """Only a search gains from one. `pareto` must read its problem to know if it will search."""
    if device := getattr(args, "device", None):
        return bool(device == "gpu")
    if args.command == "solve":
        return args.method in ("population", "gradient")
    if args.command == "policy":
        return args.rule is None and args.kind not in ("standard", "predictive")
    return "device" in args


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
    from jaxres.io.records import cache_folder

    folder = cache_folder() / "compiled"
    with suppress(OSError):
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        both = (folder.parent.stat(), folder.lstat())
        if not hasattr(os, "getuid") or all(map(_is_private, both)):
            return str(folder)
    return None


def _is_private(facts: os.stat_result) -> bool:
    return facts.st_uid == os.getuid() and not facts.st_mode & 0o022
