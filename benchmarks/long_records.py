"""Searches in stretches on long records.

python benchmarks/long_records.py quality PROBLEM ... [-a NAMES] [--runs N]
    per cent by which each optimiser's mean falls short of solve
python benchmarks/long_records.py race PROBLEM ... [--patience 2]
    seconds to come within 1% of solve, beside pygmo and evosax

In the race, each library makes one run of DE on every core, and its time includes compiling. The
others search the whole record through the same windows, which is all that they offer. They are
stopped once they have had `patience` times as long as jaxres took.
"""

import argparse
import time

import contenders
import jax
import numpy as np
import pandas as pd
from peers import CORES, on_every_core

import jaxres
from jaxres import registry
from jaxres.model.problem import INFEASIBLE
from jaxres.report import to_markdown

NEAR = 0.01


def gap_of(problem, cost, optimum):
    return np.where(cost < INFEASIBLE, (cost - problem.sign * optimum) / abs(optimum), np.inf)


def quality(source, algorithms, **options):
    problem = jaxres.load(source)
    optimum = jaxres.solve(problem, progress=False).objective
    study = jaxres.compare(problem, algorithms, stretch="auto", progress=False, **options)
    short = 100 * problem.sign * (study.objectives() - optimum) / abs(optimum)
    table = pd.DataFrame({"mean %": short.mean(), "worst %": short.max()}).round(4)
    table["sound"] = (study.data["feasible"] & ~study.data["repaired"]).sum("run")
    print(to_markdown(table.rename_axis(problem.labels.name)), study.seconds, flush=True)


def peer_time(barrier, seeds, peer, source, optimum, most_seconds):
    """Seconds, evaluations and the gap, when it is near or out of time. Judging is not timed."""
    jax.config.update("jax_enable_x64", True)
    problem = jaxres.load(source)
    judge = jax.jit(problem.fitness).lower(np.zeros(problem.dimension)).compile()
    barrier.wait()
    began = time.perf_counter()
    for spent, (point,) in getattr(contenders, peer)(problem, contenders.WINDOWS, seeds[:1]):
        seconds = time.perf_counter() - began
        gap = float(gap_of(problem, judge(np.asarray(point)), optimum))
        if gap <= NEAR or seconds > most_seconds:
            return seconds, spent, gap


def race(source, patience):
    problem = jaxres.load(source)
    optimum = jaxres.solve(problem, progress=False).objective
    target = optimum + problem.sign * NEAR * abs(optimum)
    options = {"stretch": "auto", "runs": len(CORES), "target": target, "progress": False}
    study = jaxres.compare(problem, "de", **options)
    ours = sum(study.seconds.values())
    gaps = gap_of(problem, problem.sign * study.objectives().to_numpy(), optimum)
    rows = {"jaxres, in stretches": (ours, float(study.data["evaluations"].mean()), gaps.mean())}
    for peer in ("pygmo_de", "evosax_de"):
        found = on_every_core(peer_time, peer, source, optimum, patience * ours)
        seconds, spent, gaps = zip(*found, strict=True)
        rows[peer] = (max(seconds), np.mean(spent), np.mean(gaps))
    table = pd.DataFrame(rows, ["seconds", "evaluations", "gap"]).T
    table["within 1%"] = table["gap"] <= NEAR
    print(to_markdown(table.round({"seconds": 0}).rename_axis(problem.labels.name)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=("quality", "race"))
    parser.add_argument("problems", nargs="+", metavar="PROBLEM")
    parser.add_argument("-a", "--algorithms", default=",".join(registry.DEFAULT))
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--device")
    parser.add_argument("--patience", type=float, default=2)
    args = parser.parse_args()
    for source in args.problems:
        if args.measure == "race":
            race(source, args.patience)
        else:
            quality(source, args.algorithms, runs=args.runs, device=args.device)
