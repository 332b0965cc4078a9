"""How close every optimiser's defaults come, at the papers' budgets.

python benchmarks/quality.py [benchmarks] [cases] [surrogate]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import jaxres
from jaxres import surrogates
from jaxres.report import to_markdown

compare = partial(jaxres.compare, progress=False)
BUDGETS = {"four-reservoir": 500_000, "ten-reservoir": 1_250_000}


def show(name, study):
    assert study.data["violation"].max() <= 1e-6
    print(
        to_markdown(study.summary()[["best", "worst", "mean", "gap"]].rename_axis(name)), flush=True
    )


def benchmarks():
    for name, evaluations in BUDGETS.items():
        show(name, compare(name, "all", runs=50, evaluations=evaluations))


def cases():
    for name, evaluations in (("dez-supply", 100_000), ("dez-hydropower", 200_000)):
        show(f"{name}, {evaluations:,}", compare(name, "mmas-sar", evaluations=evaluations))
        show(f"{name}, 500,000", compare(name, "de"))
    for name in ("ackley", "griewank"):
        show(name, compare(jaxres.load(name, shift=1), "depso", evaluations=120_000))
    show("ackley", compare(jaxres.load("ackley-10", shift=1), "css-mutate", evaluations=100_000))
    show("ackley", compare(jaxres.load("ackley", shift=1), "css-mutate", evaluations=100_000))
    for name in ("gorganrood", "karun-240"):
        print(f"solve: {jaxres.solve(name).objective:.8g}")
        show(f"{name} (synthetic)", compare(name, "all", runs=2, evaluations=200_000))


def surrogate():
    """The mean of three runs of 1,000 true evaluations. A gradient counts as one."""
    plain = {
        "DE, 20 members": jaxres.algorithms.DE(population=20),
        "CSS": "css",
        "gradient": jaxres.algorithms.Gradient(population=1),
    }
    rows = {}
    for name in ("four-reservoir", "gorganrood", "ackley-10"):
        problem = jaxres.load(name, shift=1 if name == "ackley-10" else None)
        row = compare(problem, plain, runs=3, evaluations=1000).summary()["mean"].to_dict()
        for label, gradients in (("surrogate", False), ("surrogate with gradients", True)):
            found = [
                surrogates.search(problem, gradients=gradients, seed=seed) for seed in range(3)
            ]
            row[label] = np.mean([one.solution.objective for one in found])
        rows[problem.labels.title] = row
    print(to_markdown(pd.DataFrame(rows).T.round(3)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("benchmarks", "cases", "surrogate"):
        globals()[part]()
