"""End the command at a signal or its time limit, whatever it is doing.

Searches and solvers stop by themselves, and keep what they have. But Python hears no signal while
XLA compiles, and nothing listens while modules and files load. A thread of its own covers those.
"""

import json
import math
import os
import select
import signal
import socket
import threading
import time
from argparse import Namespace
from contextlib import suppress
from typing import NoReturn

from jaxres.store.files import seconds_since_saving

GRACE_SECONDS = 10  # for the work to stop by itself
_QUIET_SECONDS = 2  # between the steps of saving a result
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]


class Watchdog:
    """Signals are held from the moment that it is made, which must be on the main thread."""

    def __init__(self) -> None:
        self._heard, self._wakeup = socket.socketpair()
        self._wakeup.setblocking(False)
        signal.set_wakeup_fd(self._wakeup.fileno(), warn_on_full_buffer=False)
        for number in _SIGNALS:
            signal.signal(number, _held)

    def start(self, args: Namespace) -> None:
        threading.Thread(target=self._watch, args=[args], daemon=True).start()

    def _watch(self, args: Namespace) -> None:
        limit = getattr(args, "time_limit", None)
        due = args.began + limit + GRACE_SECONDS if limit and limit > 0 else math.inf
        reason = "the time limit"
        while time.monotonic() < due or seconds_since_saving() < _QUIET_SECONDS:
            if select.select([self._heard], [], [], 0.1)[0]:
                for number in set(self._heard.recv(64)).intersection(_SIGNALS):
                    is_heeded = signal.getsignal(number) is not _held
                    due = min(due, time.monotonic() + GRACE_SECONDS * is_heeded)
                    reason = signal.Signals(number).name
        _leave(args, reason)


def _held(*_: object) -> None:
    """The watchdog learns of the signal through its socket."""


def _leave(args: Namespace, reason: str) -> NoReturn:
    """At once, since an orderly exit would wait for XLA. No file is ever left half written."""
    message = f"stopped by {reason}, in a step that keeps no partial result"
    if getattr(args, "out", None) is not None:
        message += ". What was saved before is kept; run the same command again to go on"
    with suppress(OSError):
        os.write(2, f"\njaxres: {message}\n".encode())
        if args.json:
            os.write(1, f"{json.dumps({'error': message})}\n".encode())
    os._exit(75)
