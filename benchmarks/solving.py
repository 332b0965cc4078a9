"""`solve` on Dez, beside IPOPT, and at length.

python benchmarks/solving.py [dez] [cascades] [large]

Dez and Folsom are read from $JAXRES_DATA.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scaling import measured
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres.io.problem_file import parse_toml
from jaxres.report import to_markdown
from jaxres.solvers.ipopt import Ipopt


def folsom(step, objective="supply", end="2016-09-30"):
    text = (Path(__file__).parent.parent / "docs" / "examples" / "folsom.toml").read_text()
    folder = Path(os.environ["JAXRES_DATA"]).resolve() / "folsom"
    document = parse_toml(text.replace('file = "', f'file = "{folder}/').encode())
    document["time"] |= {"step": step, "end": end}
    return jaxres.load(document | {"objective": objective})


def dez():
    """Whole commands, with nothing cached."""
    rows = {}
    for name in (name for name in jaxres.problems.SYSTEMS if name.startswith("dez")):
        with tempfile.TemporaryDirectory() as cache:
            seconds, _, output = measured(
                "-m", "jaxres", "solve", name, "--json", XDG_CACHE_HOME=cache
            )
        rows[name] = [json.loads(output)["objective"], round(seconds, 1)]
    print(to_markdown(pd.DataFrame(rows, ["objective", "seconds"]).T))


def cascades():
    """Both include building or compiling. IPOPT gets five random starts."""
    rows = {}
    for seed, dams in enumerate((3, 4, 5, 6, 8, 10), 100):
        problem = hydropower_cascade(seed, dams)
        began = time.perf_counter()
        ours = jaxres.solve(problem)
        middle = time.perf_counter()
        ipopt, rng = Ipopt(problem), np.random.default_rng(0)
        found = [ipopt(problem.audit_point(rng.random(problem.dimension))) for _ in range(5)]
        best = min(one.objective for one in found if one.feasible)
        assert ours.feasible
        seconds = np.round([middle - began, time.perf_counter() - middle], 1)
        rows[dams] = [ours.objective, best, ours.objective / best - 1, *seconds]
    table = pd.DataFrame(rows, ["solve", "IPOPT", "gap", "solve s", "IPOPT s"]).T
    print(to_markdown(table.rename_axis("dams")))


LARGE = {
    "Folsom supply, 4,018 days": lambda: folsom("day", end="1915-10-01"),
    "Folsom supply, 40,908 days": lambda: folsom("day"),
    "Folsom hydropower, 4,018 days": lambda: folsom("day", "hydropower", "1915-10-01"),
    "Folsom hydropower, 40,908 days": lambda: folsom("day", "hydropower"),
    "100 linear dams, 60 periods": lambda: linear_network(0, 100, 60),
    "100 linear dams, 600 periods": lambda: linear_network(0, 100, 600),
    "100 linear dams with spill, 600 periods": lambda: linear_network(0, 100, 600, spill=True),
}


def large():
    rows = {}
    for name in LARGE:
        seconds, megabytes, output = measured(__file__, "one", name)
        rows[name] = [*json.loads(output), round(seconds, 1), round(megabytes)]
    print(
        to_markdown(pd.DataFrame(rows, ["objective", "gap", "seconds", "peak MB"], dtype=float).T)
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        solution = jaxres.solve(LARGE[sys.argv[2]]())
        assert solution.feasible
        print(json.dumps([solution.objective, solution.gap]))
    else:
        for part in sys.argv[1:] or ("dez", "cascades", "large"):
            globals()[part]()
