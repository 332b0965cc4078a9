"""Seconds for whole commands, alone or beside another installation of jaxres.

python benchmarks/commands.py [OTHER/bin/jaxres [ROUNDS]]

Two take turns, and each figure is a median. A first run has an empty cache.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from jaxres.report import to_markdown

DEMO = ("compare", "four-reservoir")
COMMANDS = {
    "demo": DEMO,
    "check": ("check", "problem.toml"),
    "solve": ("solve", "problem.toml"),
    "solve four-reservoir": ("solve", "four-reservoir"),
}
# Says when the first generation begins, in seconds of the system's clock.
_UNDER_WAY = """
import gc, os, time
gc.disable()
from jaxres.runner.runner import Runner
Runner._advance = lambda *_: (print(time.time(), flush=True), os._exit(0))
import jaxres.__main__
"""


def timed(command, folder, cache):
    """The time at which it began, the time at which it ended, and its output."""
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    began = time.time()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return began, time.time(), done.stdout


def main(other, rounds):
    programs, rows = {"this": [sys.executable, "-m", "jaxres"]}, []
    if other is not None:
        programs["other"] = [Path(other).absolute()]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*programs["this"], "init", folder], check=True, capture_output=True)
        for name, arguments in [*COMMANDS.items()] * rounds:
            for which, program in programs.items():
                cache = tempfile.mkdtemp(dir=folder)
                for run in ("first", "second"):
                    began, ended, _ = timed([*program, *arguments], folder, cache)
                    rows.append((name, run, which, ended - began))
                if which == "this" and arguments == DEMO:
                    began, _, said = timed([sys.executable, "-c", _UNDER_WAY, *DEMO], folder, cache)
                    rows.append(
                        (name, "second, until it searches", which, float(said.split()[0]) - began)
                    )
    seconds = pd.DataFrame(rows, columns=["command", "run", "which", "seconds"])
    table = seconds.pivot_table("seconds", ["command", "run"], "which", "median", sort=False)
    print(to_markdown(table.round(1)))


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None, int(sys.argv[2]) if sys.argv[2:] else 3)
