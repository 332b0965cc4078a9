"""A progress bar on standard error, or in a notebook's output."""

import sys
import threading
import time
from typing import Any

_LOG_SECONDS = 10
_COMPILING, _TIMED = 8, 24  # periods: the first are slow, and the next give the rate


class ProgressBar:
    def __init__(self, shown: bool, task: str = "compiling", unit: str = "evaluations") -> None:
        from rich import progress  # a tenth of a second, which a quick solve never spends
        from rich.console import Console

        self._unit = unit
        self._bar: progress.Progress | None = None
        self._display: Any = None
        self._logged = time.monotonic()
        console = Console(stderr=True)
        if shown and console.is_jupyter:
            from IPython.display import HTML, display

            # Plain HTML, which needs no widget extension and works in Colab.
            self._html = HTML
            self._display = display(HTML("<progress></progress>"), display_id=True)
        elif shown:
            columns = (
                progress.TextColumn("{task.description}"),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
            )
            self._bar = progress.Progress(*columns, console=console, redirect_stdout=False)
            self._task = self._bar.add_task(task, total=None)
            self._bar.start()

    def update(self, done: int, total: int) -> None:
        self.show(f"{done:,} of {total:,} {self._unit}", done, total)

    def show(self, text: str, done: float = 0, total: float | None = None) -> None:
        if self._display is not None:
            share = "" if total is None else f' value="{done}" max="{total}"'
            self._display.update(self._html(f"<progress{share}></progress> {text}"))
        elif self._bar is not None:
            self._bar.update(self._task, description=text, completed=done, total=total)
            # A job's log cannot redraw a bar.
            if not self._bar.console.is_terminal and time.monotonic() > self._logged + _LOG_SECONDS:
                self._logged = time.monotonic()
                print(text, file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        """A line that stays."""
        if self._bar is not None:
            self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class Planning:
    """The progress of a rule that solves a program in each of so many periods, and its time."""

    def __init__(self, bar: ProgressBar, periods: int) -> None:
        self._bar, self._periods, self._done = bar, periods, 0
        self._lock, self._has_said = threading.Lock(), False

    def tick(self) -> None:
        with self._lock:
            self._done += 1
            if self._done == _COMPILING:
                self._since = time.monotonic()
            text = f"planning: {self._done:,} of {self._periods:,} periods"
            if _COMPILING + _TIMED <= self._done < self._periods:
                each = (time.monotonic() - self._since) / (self._done - _COMPILING)
                left = _roughly(each * (self._periods - self._done))
                text += f", {left} left"
                if not self._has_said:
                    self._has_said = True
                    self._bar.say(
                        f"This rule solves a program in each of {self._periods:,} periods, one "
                        f"after another. That will take {left}."
                    )
            self._bar.show(text, self._done, self._periods)


def _roughly(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"about {seconds / size:.0f} {unit}"
    return f"about {max(5, 5 * round(seconds / 5))} seconds"
