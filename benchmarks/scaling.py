"""Each optimiser's rate, growth with size, and the cost of checkpoints.

python benchmarks/scaling.py [rates] [sizes] [checkpoints]

`rates` also measures a GPU: it uses whatever devices JAX finds.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from systems import linear_network

import jaxres
from jaxres import registry
from jaxres._jax import devices
from jaxres.report import to_markdown
from jaxres.runner.checkpoints import Checkpoints
from jaxres.runner.plan import Plan
from jaxres.runner.runner import Runner

compare = partial(jaxres.compare, progress=False)


# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def measured(*arguments, **environment):
    """A Python process's seconds, peak megabytes and output."""
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | environment)
    return time.perf_counter() - began, int(done.stderr) / 1024, done.stdout


def rates():
    """At 100 members; the methods with pairwise forces at their own sizes."""
    kinds = {name: registry.find(name) for name in registry.expand("all")}
    sized = {
        name: kind() if kind.pairwise else kind(population=100) for name, kind in kinds.items()
    }
    seconds = [
        {
            name: compare("four-reservoir", one, evaluations=200_000).seconds["run"]
            for name, one in sized.items()
        }
        for _ in range(3)
    ]
    table = (2 / pd.DataFrame(seconds).median()).to_frame("million/s")
    table["DE is"] = table["million/s"]["de"] / table["million/s"]
    print(devices.choose().describe(), to_markdown(table.round(2)), sep="\n")


def one_size(runs, periods, dams):
    """Seconds to compile, and for 100,000 evaluations a run. Each size is timed about as long.

    The runner is called alone, as `compare` would go on to repair and bound the largest.
    """
    problem = linear_network(0, dams, periods)
    evaluations = max(10_000, 8_000_000 // (runs * problem.dimension) * 100)
    no_starts = np.zeros((0, problem.dimension))
    plan = Plan(problem, {"de": registry.instance("de")}, runs, evaluations, 0, 64, None, no_starts)

    def seconds(stage):
        began = time.perf_counter()
        stage(lambda: None)
        return time.perf_counter() - began

    runners = (Runner(plan, np.arange(runs), devices.choose()) for _ in range(3))
    compiling, running = zip(
        *((seconds(one.compile), seconds(one.run)) for one in runners), strict=True
    )
    print(json.dumps([compiling[0], np.median(running) * 100_000 / evaluations]))


def sizes():
    """Each size beside the one a tenth as large."""
    base, rows = (10, 12, 10), {}
    tenth = {base: None, (100, 12, 10): base, (10, 120, 10): base, (10, 1200, 10): (10, 120, 10)}
    tenth |= {(10, 12, 100): base, (10, 12, 1000): (10, 12, 100)}
    for size, smaller in tenth.items():
        _, megabytes, output = measured(__file__, "one", *size)
        compiled, run = json.loads(output)
        rows[size] = [
            compiled,
            run,
            run / rows[smaller][1] if smaller else np.nan,
            round(megabytes),
        ]
    table = pd.DataFrame(rows, ["compile s", "run s", "times", "peak MB"]).T
    print(to_markdown(table.round(2).rename_axis(["runs", "periods", "dams"])))


def checkpoints():
    """The writes are timed themselves, as a difference of two runs is lost in the noise."""
    save, writes = Checkpoints.save, []

    def timed(self, blocks, polished):
        began = time.perf_counter()
        save(self, blocks, polished)
        writes.append(time.perf_counter() - began)
        timed.last = blocks if not all(block.finished for block in blocks) else timed.last

    Checkpoints.save = timed
    with tempfile.TemporaryDirectory() as folder:
        seconds = compare("ten-reservoir", out=Path(folder) / "a", checkpoint_every=2).seconds[
            "run"
        ]
        print(
            f"a checkpoint every 2 s: {len(writes)} writes of {1e3 * np.mean(writes):.0f} ms, "
            f"{sum(writes) / seconds:.2%} of {seconds:.1f} s"
        )
        began = time.perf_counter()
        import orbax.checkpoint

        imported = time.perf_counter()
        state = {str(k): block.on_host().runs for k, block in enumerate(timed.last)}
        with orbax.checkpoint.StandardCheckpointer() as writer:
            for k in range(3):
                writer.save(Path(folder) / str(k), state)
        print(
            f"Orbax: {imported - began:.1f} s to import, "
            f"{(time.perf_counter() - imported) / 3e-3:.0f} ms a write"
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        one_size(*map(int, sys.argv[2:]))
    else:
        for part in sys.argv[1:] or ("rates", "sizes", "checkpoints"):
            globals()[part]()
