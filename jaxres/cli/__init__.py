"""The jaxres command. Only what a subcommand needs is imported, and only when it runs."""

import errno
import gc
import io
import os
import shlex
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import import_module

from jaxres.cli.arguments import parser
from jaxres.cli.watchdog import Watchdog
from jaxres.errors import Disagreement, InfeasibleError, InputError, Interrupted

# 75 is the usual status for "try again later".
_STATUS = {Disagreement: 1, InputError: 2, InfeasibleError: 3, Interrupted: 75}
_UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF, errno.EIO)


def script() -> int:
    """`main`, in a process of its own."""
    watchdog = Watchdog()
    # XLA writes its own alarms, as of slow compiling. An error of its reaches Python all the same.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # Noting the source line of each operation takes a tenth of a start, and serves only a profiler.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    # Imports and tracing make a million lasting objects; sweeping them takes most of a second.
    gc.set_threshold(100_000)
    gc.disable()
    status = main(after_imports=_collect_only_what_follows, on_start=watchdog.start)
    gc.freeze()
    return status


def _collect_only_what_follows() -> None:
    gc.freeze()
    gc.enable()


def main(
    argv: Sequence[str] | None = None,
    after_imports: Callable[[], None] = lambda: None,
    on_start: Callable[[Namespace], None] = lambda _: None,
) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = parser().parse_args(argv or ["--help"])
    args.began, args.line = time.monotonic(), shlex.join(["jaxres", *argv])
    on_start(args)
    if sys.stdout is None:
        return _cannot_write("it is closed")
    try:
        status = _run(args, after_imports)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        _drop_output()
        return 141
    except OSError as error:
        if error.errno not in _UNWRITABLE:
            raise
        _drop_output()
        return _cannot_write(str(error.strerror))
    return status


def _run(args: Namespace, after_imports: Callable[[], None]) -> int:
    from jaxres.cli import output, startup

    def show(message: object, *_: object, **__: object) -> None:
        if not startup.remove_damaged_entries(str(message)):
            output.say(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            warnings.filterwarnings("always", "Error reading persistent compilation cache")
            startup.prepare(args)
            module = import_module(f"jaxres.cli.{args.module}")
            after_imports()
            getattr(module, f"run_{args.command}")(args)
    except tuple(_STATUS) as error:
        output.fail(args, error)
        return _STATUS[type(error)]
    except MemoryError:
        print("jaxres: out of memory; use fewer runs, or set --memory", file=sys.stderr)
        return 2
    except OSError as error:
        if error.filename is None:
            raise
        output.fail(args, InputError(f"cannot use {error.filename}: {error.strerror}"))
        return 2
    return 0


def _drop_output() -> None:
    """Or Python would try to write it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _cannot_write(reason: str) -> int:
    print(f"jaxres: cannot write to standard output: {reason}", file=sys.stderr)
    return 2
