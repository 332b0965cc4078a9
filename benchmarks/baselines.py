"""CMA-ES beside pycma, L-SHADE beside DE, and every optimiser on the built-in systems.

python benchmarks/baselines.py [pycma] [dez] [table]
"""

import sys
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxres
from jaxres import registry
from jaxres.report import friedman, to_markdown

SIZE, EDGE, TARGET, RUNS = 10, 5.0, 1e-10, 30
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(SIZE, SIZE)))[0]
SYSTEMS = ("four-reservoir", "ten-reservoir", "dez-supply", "dez-hydropower", "karun", "gorganrood")


def rosenbrock(x, xp=jnp):
    return xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ellipsoid(x, xp=jnp):
    return xp.sum(np.logspace(0, 6, SIZE) * (ROTATION @ (x - 1)) ** 2)


def pycma_run(function, seed):
    """With its own defaults, and our box, first deviation and kind of restart."""
    import cma

    rng, values = np.random.default_rng(seed), []

    def counted(x):
        values.append(function(np.asarray(x), np))
        return values[-1]

    options = {"bounds": [-EDGE, EDGE], "ftarget": TARGET, "seed": seed + 1, "verbose": -9}
    cma.fmin2(counted, lambda: rng.uniform(-EDGE, EDGE, SIZE), 0.6 * EDGE, options, restarts=9)
    assert min(values) <= TARGET
    return len(values)


def pycma():
    """Evaluations to reach the target."""
    rows = {}
    for function in (rosenbrock, ellipsoid):
        problem = jaxres.Problem.from_function(function, np.full(SIZE, -EDGE), EDGE)
        options = {"runs": RUNS, "evaluations": 100_000, "target": TARGET, "progress": False}
        ours = jaxres.compare(problem, "cma-es", **options).runs()["evaluations_to_target"]
        theirs = [pycma_run(function, seed) for seed in range(RUNS)]
        pairs = [[mean(ours.to_numpy()), mean(theirs)] for mean in (np.mean, np.median)]
        rows[function.__name__] = [
            x for a, b in pairs for x in (round(a), round(b), round(a / b, 2))
        ]
    columns = [
        f"{mean}: {who}" for mean in ("mean", "median") for who in ("ours", "pycma", "ratio")
    ]
    print(to_markdown(pd.DataFrame(rows, columns).T))


def dez():
    options = {"runs": 30, "evaluations": 100_000, "progress": False}
    summary = jaxres.compare("dez-hydropower", "l-shade,de", **options).summary()
    best = jaxres.solve("dez-hydropower").objective
    print(to_markdown(summary.assign(**{"% above solve": 100 * (summary["mean"] / best - 1)})))


def table():
    """The per cent by which the mean of ten runs of 100,000 evaluations falls short of `solve`."""
    studies, columns = [], {}
    for name in SYSTEMS:
        study = jaxres.compare(name, list(registry.built_in()), evaluations=100_000, progress=False)
        best, summary = jaxres.solve(name, progress=False).objective, study.summary()
        columns[name] = (100 * study.problem.sign * (summary["mean"] - best) / abs(best)).round(3)
        studies.append(study)
        print(name, "feasible runs, at the least:", summary["feasible"].min(), file=sys.stderr)
    ranks, statistic, p = friedman(studies)
    print(to_markdown(pd.DataFrame(columns).loc[ranks.index].join(ranks["mean rank"].round(1))))
    print(f"Friedman's statistic is {statistic:.3g}, with p = {p:.2g}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "supply charges")
    for part in sys.argv[1:] or ("pycma", "dez", "table"):
        globals()[part]()
