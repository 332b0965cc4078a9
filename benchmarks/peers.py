"""jaxres beside other libraries and hand-written C, with every core for each.

python benchmarks/peers.py rate [PROBLEM ...]   evaluations a second beside C and pygmo
python benchmarks/peers.py all [PROBLEM ...]    beside evosax, SciPy and pymoo too
python benchmarks/peers.py alone [PROBLEM ...]  jaxres's own rates, to set one JAX beside another
python benchmarks/peers.py target               seconds to 0.01% on ten reservoirs, with compilation
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib.metadata import version

import contenders
import numpy as np
import pandas as pd
import valley
from contenders import MEMBERS, PENALTY, REPAIR, WINDOWS

import jaxres
from jaxres.report import to_markdown

RUNS, ROUNDS, GIVE_UP_SECONDS = 10, 3, 30
NUMBERS = 24_000_000  # a run's budget, times the problem's dimension
CORES = sorted(os.sched_getaffinity(0))
PEERS = ("pygmo_de", "evosax_de", "scipy_de", "pymoo_de")
PROBLEMS = ("four-reservoir", "ten-reservoir", "dez-hydropower-480", str(valley.FILE))
TARGET = 1194.44003 * (1 - 1e-4)


def on_every_core(function, *arguments):
    """A fresh process pinned to each core, with its share of the runs."""
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(len(CORES), context) as pool:
        barrier = manager.Barrier(len(CORES))
        jobs = [pool.submit(pinned, k, barrier, function, *arguments) for k in range(len(CORES))]
        return [job.result() for job in jobs]


def pinned(k, barrier, function, *arguments):
    os.sched_setaffinity(0, {CORES[k]})
    return function(barrier, list(range(k + 1, RUNS + 1, len(CORES))), *arguments)


def peer_rate(barrier, seeds, peer, name, evaluations):
    problem = jaxres.load(name)
    began = time.perf_counter()
    chunks = getattr(contenders, peer)(problem, PENALTY, seeds)
    first = spent = next(chunks)[0]
    compiled = time.perf_counter() - began
    barrier.wait()
    began = time.perf_counter()
    # A slow peer's rate is as well known after a few seconds as after minutes.
    while spent - first < evaluations * len(seeds) and time.perf_counter() - began < 3:
        spent = next(chunks)[0]
    return compiled, (spent - first) / (time.perf_counter() - began)


def own_rate(problem, algorithm):
    """Seconds to compile, evaluations a second, and the best objective."""
    evaluations = NUMBERS // problem.dimension
    study = jaxres.compare(problem, algorithm, runs=RUNS, evaluations=evaluations, progress=False)
    rate = RUNS * evaluations / study.seconds["run"]
    return study.seconds["compile"], rate, study.best().objective


def alone(names):
    rows = {"de": {}, "pso": {}}
    for problem in map(jaxres.load, names):
        for algorithm, row in rows.items():
            rates = [own_rate(problem, algorithm)[1] for _ in range(ROUNDS)]
            row[problem.labels.name] = np.median(rates) / 1e6
    print(to_markdown(pd.DataFrame(rows).T.round(3).rename_axis(f"JAX {version('jax')}")))


def rate(name, others):
    problem = jaxres.load(name)
    evaluations = NUMBERS // problem.dimension
    is_plain = problem.system.branches is None  # C and the slower peers have no links
    search, rows = contenders.c_search(problem) if is_plain else None, {}

    def in_c():
        began = time.perf_counter()
        with ThreadPoolExecutor(len(CORES)) as pool:
            best = min(pool.map(lambda seed: search(evaluations // MEMBERS, seed), range(RUNS)))
        return np.nan, RUNS * evaluations / (time.perf_counter() - began), problem.sign * best

    def peer(which):
        compiled, rates = zip(*on_every_core(peer_rate, which, name, evaluations), strict=True)
        return max(compiled), sum(rates), np.nan

    for _ in range(ROUNDS):  # in turn, so that the machine's moods touch all alike
        found = {"jaxres_de": own_rate(problem, "de")} | ({"c_de": in_c()} if is_plain else {})
        found |= {"pygmo_de": peer("pygmo_de"), "jaxres_pso": own_rate(problem, "pso")}
        found |= {"pygmo_pso": peer("pygmo_pso")}
        found |= {which: peer(which) for which in PEERS[1:] if is_plain and others}
        for which, row in found.items():
            rows.setdefault(which, []).append(row)
    rates = pd.Series(
        {which: np.median([row[1] for row in found]) for which, found in rows.items()}
    )
    table = pd.DataFrame(
        {"compile s": [found[0][0] for found in rows.values()], "million/s": rates / 1e6}
    )
    table["jaxres is"] = [rates[f"jaxres_{which.split('_')[1]}"] / rates[which] for which in rows]
    table["best"] = [found[0][2] for found in rows.values()]
    print(to_markdown(table.round(3).rename_axis(problem.labels.name)), flush=True)


def peer_target(barrier, seeds, peer, mode):
    """Seconds until all of its runs are at the target, and their mean gap. Judging is not timed."""
    problem = jaxres.load("ten-reservoir")
    judge = contenders.numba_costs(problem, REPAIR if mode == PENALTY else WINDOWS)[1]
    judge(np.zeros((1, problem.dimension)))
    barrier.wait()
    began = time.perf_counter()
    for _, points in getattr(contenders, peer)(problem, mode, seeds):
        seconds, values = time.perf_counter() - began, np.maximum(-judge(np.array(points)), 0)
        if values.min() >= TARGET or seconds > GIVE_UP_SECONDS:
            return seconds if values.min() >= TARGET else np.inf, 1 - values.mean() / 1194.44003


def target():
    began = time.perf_counter()
    study = jaxres.compare(
        "ten-reservoir", "de", runs=RUNS, evaluations=1_250_000, target=TARGET, progress=False
    )
    assert study.summary()["success rate"]["de"] == 1
    rows = {("jaxres_de", "windows"): [time.perf_counter() - began, study.summary()["gap"]["de"]]}
    for peer in PEERS:
        for label, mode in (("penalty", PENALTY), ("windows", WINDOWS)):
            seconds, gaps = zip(*on_every_core(peer_target, peer, mode), strict=True)
            rows[peer, label] = [max(seconds), np.mean(gaps)]
    print(to_markdown(pd.DataFrame(rows, ["seconds", "gap"]).T.round({"seconds": 1})))


if __name__ == "__main__":
    if sys.argv[1:2] == ["target"]:
        target()
    elif sys.argv[1:2] == ["alone"]:
        alone(sys.argv[2:] or PROBLEMS)
    else:
        for name in sys.argv[2:] or PROBLEMS:
            rate(name, others=sys.argv[1:2] == ["all"])
