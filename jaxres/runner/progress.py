"""A progress bar on standard error, or in a notebook's output."""

import sys
import time
from typing import Any

_LOG_SECONDS = 10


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

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
