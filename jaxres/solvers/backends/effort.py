"""The time and the work that the solvers have, and what went wrong in them.

Programs are solved at many depths, so the effort in force is found from the context.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from jaxres.runner.cluster import Stop


class Stopped(Exception):
    """The time is up, the work is spent, or the user has asked for a stop."""


class Failure(Exception):
    """A solver found neither an optimum nor that there is none."""


@dataclass
class Work:
    """It is counted from a program's size and a solver's steps, and so is the same on any machine.

    A unit takes about a second.
    """

    left: float = float("inf")


@dataclass(frozen=True)
class Effort:
    stop: Stop = field(default_factory=lambda: Stop(None))
    tick: Callable[[], None] = lambda: None  # called often while a solver works
    failures: list[str] = field(default_factory=list)
    deadline: float = float("inf")  # of the present stage
    work: Work = field(default_factory=Work)  # that it may still do
    is_needless: Callable[[], bool] = lambda: False  # the stage, by what another has found

    @property
    def seconds(self) -> float:
        return max(0.0, min(self.stop.seconds_left, self.deadline - time.monotonic()))

    def is_over(self) -> bool:
        self.tick()
        is_spent = self.seconds == 0 or self.work.left <= 0
        return self.stop.signal is not None or is_spent or self.is_needless()

    def is_over_after(self, work: float) -> bool:
        self.work.left -= work
        return self.is_over()

    def check(self) -> None:
        if self.is_over():
            raise Stopped

    def limited(self, seconds: float, work: float) -> "Effort":
        deadline = min(self.deadline, time.monotonic() + seconds)
        return replace(self, deadline=deadline, work=Work(work))

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)


_in_force: ContextVar[Effort] = ContextVar("effort")


def present_effort() -> Effort:
    return _in_force.get(None) or Effort()
