"""Life in a queue: several hosts, job arrays, signals and time limits."""

import itertools
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxres import quantities
from jaxres._jax import backends, exchange
from jaxres.errors import InputError, Interrupted

_exchanges = itertools.count()
_MOMENT_SECONDS = 5


def own_part(shard: tuple[int, int] | None, runs: int) -> tuple[int, int]:
    """This process takes the runs whose number is i modulo n."""
    if shard is not None and backends.process_count() > 1:
        raise InputError("a shard runs in one process; use shards or several processes, not both")
    index, count = shard or (backends.process_index(), backends.process_count())
    if count < 1 or not 0 <= index <= count:
        raise InputError(f"a shard i/n needs i from 0 to n, not {index}/{count}")
    if count > runs:
        raise InputError(f"{runs} runs cannot be divided into {count} parts")
    return index % count, count


class Stop:
    """Why a study should stop, once it should."""

    def __init__(self, time_limit: float | None) -> None:
        self._deadline = float("inf") if time_limit is None else time.monotonic() + time_limit
        self._signals: list[str] = []

    def anew(self, time_limit: float | None = None) -> "Stop":
        """With a time limit of its own. It still hears this one's signals."""
        other = Stop(time_limit)
        other._signals = self._signals
        return other

    def for_finishing(self, most: float = math.inf) -> "Stop":
        """For a step after the search. It has a moment even if the time is up."""
        return self.anew(min(max(self.seconds_left, _MOMENT_SECONDS), most))

    @property
    def signal(self) -> str | None:
        return self._signals[-1] if self._signals else None

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def reason(self) -> str | None:
        return self.signal or ("the time limit" if self.seconds_left < 0 else None)

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """A queue's warning or Ctrl-C asks for a stop. A second Ctrl-C does not wait."""

        def handle(number: int, _: Any) -> None:
            if number == signal.SIGINT and self.signal == "SIGINT":
                raise KeyboardInterrupt
            self._signals.append(signal.Signals(number).name)

        names = [name for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
        numbers = [getattr(signal, name) for name in names]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        before = {number: signal.signal(number, handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Exchange:
    """Results between processes, through the coordinator's key-value store."""

    def __init__(self) -> None:
        self._store, self._prefix = exchange.Store(), f"jaxres/{next(_exchanges)}"

    def post(self, payload: bytes) -> None:
        """This process's results; empty if it stopped without any."""
        self._store.put(f"{self._prefix}/{backends.process_index()}", payload)

    def gather(self, stop: Stop) -> list[bytes]:
        payloads: list[bytes] = []
        while len(payloads) < backends.process_count():
            try:
                payload = self._store.get(f"{self._prefix}/{len(payloads)}")
            except exchange.Lost:
                raise Interrupted(stopped(stop.reason or "the loss of another process")) from None
            if payload is not None:
                payloads.append(payload)
            elif stop.reason:
                raise Interrupted(stopped(stop.reason))
        if not all(payloads):
            raise Interrupted(stopped("another process"))
        return payloads


def seconds_allowed(time_limit: Any) -> float | None:
    seconds = None if time_limit is None else quantities.seconds("time_limit", time_limit)
    if seconds is not None and not seconds > 0:
        raise InputError("a time limit must be positive")
    return seconds


def stopped_after_search(reason: str | None) -> Interrupted:
    return Interrupted(
        f"stopped by {reason}. The search is done and saved, but not what it is measured against; "
        "run the same command again, with more time if this recurs"
    )


def stopped(reason: str) -> str:
    return f"stopped by {reason}. The work so far is saved; run the same command again to go on"
