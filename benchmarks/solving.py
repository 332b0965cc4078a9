"""`solve` on Dez, beside IPOPT and an earlier release, at length, and on awkward small systems.

python benchmarks/solving.py [dez] [cascades] [with_a_minute] [large] [awkward]
python benchmarks/solving.py beside FOLDER PROBLEM...

Dez and Folsom are read from $JAXRES_DATA. FOLDER holds an earlier release, from pip --target.
"""

import itertools
import json
import os
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import independent
import numpy as np
import pandas as pd
import random_networks
from scaling import measured
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres.io.problem_file import parse_toml
from jaxres.report import to_markdown


def example(name):
    text = (Path(__file__).parent.parent / "docs" / "examples" / f"{name}.toml").read_text()
    folder = Path(os.environ["JAXRES_DATA"]).resolve() / name
    return parse_toml(text.replace('file = "', f'file = "{folder}/').encode())


def folsom(step, objective="supply", end="2016-09-30"):
    document = example("folsom")
    document["time"] |= {"step": step, "end": end}
    return jaxres.load(document | {"objective": objective})


def cold(*arguments, **environment):
    """A whole process with nothing cached: its seconds, its peak MB and its JSON."""
    with tempfile.TemporaryDirectory() as cache:
        seconds, megabytes, output = measured(*arguments, XDG_CACHE_HOME=cache, **environment)
    return round(seconds, 1), round(megabytes), json.loads(output)


def dez():
    rows = {}
    for name in (name for name in jaxres.problems.SYSTEMS if name.startswith("dez")):
        seconds, _, found = cold("-m", "jaxres", "solve", name, "--json")
        rows[name] = [found["objective"], found["gap"], seconds]
    print(to_markdown(pd.DataFrame(rows, ["objective", "gap", "seconds"]).T))


def beside(folder, *problems):
    """The median of three times each, taking turns."""
    rows = {}
    for problem in problems:
        command = ("-P", "-m", "jaxres", "solve", problem, "--json")
        times = [[cold(*command)[0], cold(*command, PYTHONPATH=folder)[0]] for _ in range(3)]
        now, before = np.median(times, 0)
        rows[problem] = [now, before, round(before / now, 1)]
    print(to_markdown(pd.DataFrame(rows, ["seconds", "earlier", "times as fast"]).T))


CASCADES = {
    f"{dams} dams": partial(hydropower_cascade, seed, dams)
    for seed, dams in enumerate((3, 4, 5, 6, 8, 10), 100)
}


def cascades():
    rows = {}
    for name in CASCADES:
        (ours, _, found), (theirs, _, other) = (
            cold(__file__, "one", name, m) for m in ("auto", "ipopt")
        )
        rows[name] = [found["objective"], other["objective"], found["gap"], ours, theirs]
    print(to_markdown(pd.DataFrame(rows, ["solve", "IPOPT", "gap", "solve s", "IPOPT s"]).T))


def with_a_minute():
    """The same cascades, and the Colorado, with a minute more than they take without a limit."""
    rows = {}
    for name in (*CASCADES, "Colorado"):
        seconds, _, found = cold(__file__, "one", name, "auto")
        longer = cold(__file__, "one", name, "auto", str(seconds + 60))[2]
        rows[name] = [found["objective"], found["gap"], seconds, longer["objective"], longer["gap"]]
        print(name, rows[name], flush=True)
    columns = ["objective", "gap", "seconds", "with a minute more", "its gap"]
    print(to_markdown(pd.DataFrame(rows, columns).T))


def awkward():
    """The first 200 seeds that are feasible, and all between them that are not."""
    errors, overshoots, statuses = [], [], Counter()
    for seed in itertools.count():
        system = random_networks.awkward(seed)
        known, found = independent.optimum(system), jaxres.solve(system, progress=False)
        statuses[found.status] += 1
        assert found.feasible == (known is not None), seed
        if known is not None:
            size = max(abs(known[0]), 1e-3)
            errors.append(abs(found.objective - known[0]) / size)
            overshoots.append(found.problem.sign * (found.bound - known[0]) / size)
        if len(errors) == 200:
            break
    print(f"{dict(statuses)}; worst error {max(errors):.1e}; worst bound {max(overshoots):+.1e}")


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
        seconds, megabytes, found = cold(__file__, "one", name, "auto")
        rows[name] = [found["objective"], found["gap"], found["status"], seconds, megabytes]
    columns = ["objective", "gap", "status", "seconds", "peak MB"]
    print(to_markdown(pd.DataFrame.from_dict(rows, "index", columns=columns)))


def one(name, method, time_limit=None):
    problem = (LARGE | CASCADES | {"Colorado": partial(example, "colorado")})[name]()
    solution = jaxres.solve(problem, method=method, time_limit=time_limit, progress=False)
    assert solution.feasible
    print(json.dumps({key: getattr(solution, key) for key in ("objective", "gap", "status")}))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "supply charges")
    if sys.argv[1:2] in (["one"], ["beside"]):
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        for part in sys.argv[1:] or ("dez", "cascades", "with_a_minute", "large", "awkward"):
            globals()[part]()
