"""Show the best value and the gap so far, once a solve has taken long enough to need it."""

import math
import threading
import time
from typing import Self

from jaxres.runner.cluster import Stop
from jaxres.runner.progress import ProgressBar
from jaxres.solvers.best import Best

_QUIET_SECONDS, _EVERY = 3.0, 0.25


class Reporter:
    def __init__(self, best: Best, stop: Stop, shown: bool) -> None:
        self._best, self._stop, self._lock = best, stop, threading.Lock()
        self._allowed = stop.seconds_left
        self._bar: ProgressBar | None = None
        self._due = time.monotonic() + _QUIET_SECONDS if shown else math.inf

    def tick(self) -> None:
        with self._lock:
            if time.monotonic() < self._due:
                return
            self._due = time.monotonic() + _EVERY
            self._bar = self._bar or ProgressBar(True, str(self._best))
            self._show(self._bar)

    def _show(self, bar: ProgressBar) -> None:
        if self._allowed == math.inf:
            bar.show(str(self._best))
        else:
            bar.show(str(self._best), self._allowed - self._stop.seconds_left, self._allowed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.show(str(self._best), 1, 1)
            self._bar.close()
