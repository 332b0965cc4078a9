"""Seconds and memory for whole commands on long synthetic rivers, with nothing cached.

python benchmarks/large_networks.py [DAMS or PROBLEM.toml ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import random_networks
import tomlkit

from jaxres.report import to_markdown

BUDGET = ("--evaluations", "1000", "--runs", "1")
TRAINING_YEARS = 6


def measured(*arguments):
    """A command's seconds, its peak MB and its JSON."""
    line = [sys.executable, "-m", "jaxres", *arguments, "--json"]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    began = time.perf_counter()
    with subprocess.Popen(line, env=environment, stdout=subprocess.PIPE) as process:
        said = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss // 1024, json.loads(said)


def row_for(problem):
    row = {}
    row["check s"], row["check MB"], checked = measured("check", problem)
    row["compare s"], row["compare MB"], study = measured("compare", problem, "-a", "de", *BUDGET)
    de = study["algorithms"]["de"]
    row["compiling s"] = study["seconds"]["compile"]
    row["feasible unrepaired"] = all(de["feasible"]) and not any(de["repaired"])
    last_day = f"{int(checked['start'][:4]) + TRAINING_YEARS - 1}-12-31"
    fit = ("policy", problem, "--train-until", last_day, "--no-foresight", *BUDGET)
    row["policy s"], row["policy MB"], _ = measured(*fit)
    print(problem, row, file=sys.stderr)
    return row


def problems(wanted, folder):
    if not wanted.isdigit():
        return {wanted: wanted}
    found = {}
    for shape in ("plain", "braided"):
        path = found[f"{wanted} dams, {shape}"] = Path(folder, f"{shape}.toml")
        keys = random_networks.cascade(int(wanted), is_braided=shape == "braided")
        path.write_text(tomlkit.dumps(keys))
    return found


def main(sizes):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for wanted in sizes:
            rows |= {name: row_for(path) for name, path in problems(wanted, folder).items()}
    print(to_markdown(pd.DataFrame.from_dict(rows, "index").round(1)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["40", "400"])
