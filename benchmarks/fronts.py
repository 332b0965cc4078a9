"""Pareto fronts: beside pygmo, beside an independent linear program, and of rules.

python benchmarks/fronts.py [functions] [linear] [optimisers] [rules] [memory]

The records for `rules` are read from $JAXRES_DATA.
"""

import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import linear_fronts
import moocore
import numpy as np
import pandas as pd
from rules import example
from solving import cold

import jaxres
from jaxres.report import to_markdown

MEMBERS, EVALUATIONS, RUNS = 100, 25_000, 10
MEAD_LEVEL = """
[[objective]]
kind = "target"
name = "mead level"
quantity = "level"
of = "mead"
at_least = "1200 ft"
exponent = 1
"""


def pygmo_run(name, seed):
    import pygmo

    problem = pygmo.zdt(1, 30) if name == "zdt1" else pygmo.dtlz(2, 12, 3)
    method = pygmo.algorithm(pygmo.nsga2(EVALUATIONS // MEMBERS - 1, seed=seed))
    return method.evolve(pygmo.population(problem, MEMBERS, seed=seed)).get_f()


def functions():
    """The median of three times each, taking turns. pygmo has a warm process for each core."""
    rows, cores = {}, len(os.sched_getaffinity(0))
    options = {"runs": RUNS, "evaluations": EVALUATIONS, "reference": 1.1, "progress": False}
    with ProcessPoolExecutor(cores, get_context("spawn")) as pool:
        list(pool.map(pygmo_run, ["zdt1"] * 2 * cores, range(2 * cores)))
        for name in ("zdt1", "dtlz2") * 3:
            began = time.perf_counter()
            theirs = list(pool.map(pygmo_run, [name] * RUNS, range(RUNS)))
            seconds = time.perf_counter() - began
            volume = np.mean([moocore.hypervolume(one, 1.1) for one in theirs])
            rows.setdefault(f"{name}, pygmo's NSGA-II", []).append([volume, seconds, seconds])
            for algorithm in ("nsga-ii", "nsga-iii"):
                began = time.perf_counter()
                front = jaxres.pareto(name, algorithm, **options)
                seconds = [front.seconds["run"], time.perf_counter() - began]
                volume = front.runs()["hypervolume"].mean()
                rows.setdefault(f"{name}, {algorithm}", []).append([volume, *seconds])
    medians = {name: np.median(found, 0).round(4) for name, found in rows.items()}
    print(to_markdown(pd.DataFrame(medians, ["hypervolume", "search (s)", "whole call (s)"]).T))


def shares(front, label, best):
    return [100 * linear_fronts.share(one.to_numpy(), best) for one in front.fronts(label)]


def linear(seeds=range(100, 110)):
    """Per cent of the hypervolume of 500 points by an independent program."""
    rows = {}
    for seed in seeds:
        system = linear_fronts.system(seed)
        best = linear_fronts.front(system, 500)
        exact = jaxres.pareto(system, progress=False)
        searched = jaxres.pareto(system, method="search", runs=4, progress=False)
        runs = shares(searched, "depso", best)
        rows[seed] = [*shares(exact, "solve", best), exact.seconds["run"], np.mean(runs), min(runs)]
        rows[seed].append(searched.seconds["run"])
    columns = ["exact", "seconds", "mean run", "worst run", "seconds for 4 runs"]
    table = pd.DataFrame(rows, columns).T
    print(to_markdown(pd.concat([table, table.agg(["min", "mean"])]).round(2)))


def optimisers(seeds=range(100, 103)):
    names, rows = ["depso", "css", "rcfo", "de", "pso", "gradient", "nsga-ii", "nsga-iii"], {}
    for seed in seeds:
        system = linear_fronts.system(seed)
        best = linear_fronts.front(system, 500)
        front = jaxres.pareto(system, names, runs=2, progress=False)
        rows[seed] = {name: np.mean(shares(front, name, best)) for name in names}
    print(to_markdown(pd.DataFrame(rows).round(1)))


def rules(kinds=("hedging", "rbf")):
    """Whole commands with nothing cached, on all 115 years."""
    rows = {}
    for kind in kinds:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "colorado.toml"
            path.write_text(example("colorado", "colorado") + MEAD_LEVEL)
            flags = ("--kind", kind, "--runs", "1", "--evaluations", "100000")
            flags += ("--out", f"{folder}/front", "--json")
            seconds, megabytes, found = cold("-m", "jaxres", "pareto", str(path), *flags)
        best = np.where(found["maximise"], np.max(found["front"], 0), np.min(found["front"], 0))
        rows[kind] = [seconds, megabytes, len(found["front"]), *best]
    columns = ["seconds", "MB", "points", *(f"best {name}" for name in found["objectives"])]
    print(to_markdown(pd.DataFrame(rows, columns).T))


def memory():
    for budget in ("25000", "2500000"):
        flags = ("-a", "nsga-ii", "--runs", "2", "--evaluations", budget, "--json")
        print(f"{budget} evaluations: {cold('-m', 'jaxres', 'pareto', 'zdt1', *flags)[1]} MB")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "supply charges")
    for part in sys.argv[1:] or ("functions", "linear", "optimisers", "rules", "memory"):
        globals()[part]()
