"""Start JAX's backends once, and remember why a GPU did not start.

JAX tells of a card's failure only to the first call that needs a device. Later calls get the CPU.
"""

import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax

_INSTALL = 'install jaxres with the "cuda13" extra, or with "cuda" for an older card or driver'
# JAX ends its message with advice on its own settings, which `--device` replaces.
_ADVICE = re.compile(r" \((you may need to uninstall|set JAX_PLATFORMS).*", re.DOTALL)
_lock = threading.Lock()


class Start(NamedTuple):
    allowed: str  # as JAX_PLATFORMS gave them; empty for any
    failure: str | None  # in JAX's own words


def keep_to_cpu() -> None:
    """For a command that gains nothing from a card. Once the backends have started it is idle."""
    jax.config.update("jax_platforms", "cpu")


def start() -> Start:
    with _lock:
        return _started()


@cache
def _started() -> Start:
    allowed = jax.config.values["jax_platforms"] or ""
    if allowed and "cpu" not in allowed.split(","):  # results are checked there
        jax.config.update("jax_platforms", f"{allowed},cpu")
    with _logged_errors() as errors:
        try:
            jax.devices()
        except RuntimeError as error:
            keep_to_cpu()
            jax.devices()
            return Start(allowed, _ADVICE.sub("", str(error)))
    # A plug-in also complains on a machine with no card, or beside another CUDA's plug-in.
    is_lost = errors and _has_gpu() and jax.default_backend() == "cpu"
    return Start(allowed, errors[0] if is_lost else None)


@contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """JAX logs a plug-in's error with a traceback, and goes on without that plug-in."""
    errors: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.exc_info:
                errors.append(str(record.exc_info[1]).strip())

    logger, listener = logging.getLogger("jax"), Listener()
    logger.addHandler(listener)
    try:
        yield errors
    finally:
        logger.removeHandler(listener)


def devices_of(backend: str | None) -> list[Any]:
    """This process's, if it has any."""
    start()
    try:
        return list(jax.local_devices(backend=backend))
    except RuntimeError:
        return []


def default_device() -> Any:
    """Where JAX would now compute."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return devices_of(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def host() -> Any:
    """The CPU, unless the user's own code has started JAX without it."""
    return next(iter(devices_of("cpu")), None) or default_device()


def process_count() -> int:
    start()
    return int(jax.process_count())


def process_index() -> int:
    start()
    return jax.process_index()


def must_have_gpu() -> bool:
    """Whether JAX_PLATFORMS leaves the CPU out."""
    allowed = start().allowed
    return bool(allowed) and "cpu" not in allowed.split(",")


def has_lost_gpu() -> bool:
    """Whether the machine has a GPU that JAX was free to use, and does not."""
    allowed, failure = start()
    is_there = failure is not None or (_has_gpu() and not _gpus_hidden())
    return is_there and allowed != "cpu" and jax.default_backend() == "cpu"


def why_no_gpu() -> str:
    (allowed, failure), missing = start(), "JAX has no GPU to use"
    if allowed == "cpu":
        return f"{missing}, because JAX_PLATFORMS allows only the CPU"
    if _gpus_hidden():
        return f"{missing}, because CUDA_VISIBLE_DEVICES hides them all"
    if failure is not None:
        return f"{missing}, because it did not start. JAX says: {failure}"
    if _has_gpu():
        return f"{missing}, though the machine has one; {_INSTALL}"
    return f"{missing}: no NVIDIA GPU was found on this machine"


def _gpus_hidden() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def _has_gpu() -> bool:
    return any(Path("/dev").glob("nvidia[0-9]*")) or Path("/dev/dxg").exists()  # the last in WSL
