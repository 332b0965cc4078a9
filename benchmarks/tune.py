"""What `tune` gains and how long it takes, beside Optuna; and tuning on synthetic problems.

python benchmarks/tune.py rivals
python benchmarks/tune.py synthetic pso
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres import registry
from jaxres.report import to_markdown
from jaxres.studies.running import run_study

PROBLEMS, EVALUATIONS, TRIALS = ("dez-hydropower", "ten-reservoir"), 20_000, 384
FRESH_RUNS = 50


def ellipsoid(x, centre):
    return jnp.sum(jnp.logspace(0, 3, len(x)) * (x - centre) ** 2)


def levy(x, centre):
    w = 1 + (x - centre) / 4
    return jnp.sum((w - 1) ** 2 * (1 + 10 * jnp.sin(jnp.pi * w + 1) ** 2))


def synthetic(name):
    """On the problems from which the defaults come, which no reported result uses."""
    problems = [linear_network(seed, dams, 12) for seed, dams in ((1, 4), (2, 4), (3, 10))]
    problems.append(hydropower_cascade(4, 2, 36, exponent=2))
    centre = np.random.default_rng(7).uniform(-5, 5, 30)
    for function in (ellipsoid, levy):
        problems.append(jaxres.Problem.from_function(function, np.full(30, -10), 10, data=centre))
    tuning = jaxres.tune(problems, name, evaluations=200_000)
    print(tuning.ranges(), tuning, sep="\n")


def by_optuna(name, ranges, optima):
    """Its default sampler. A trial is one run on each problem, by the runner that tune uses."""
    import optuna

    def log_gap(trial):
        drawn = {key: trial.suggest_float(key, *ends) for key, ends in ranges.iterrows()}
        entry = {name: registry.find(name)(**drawn)}
        budget = {"runs": 1, "evaluations": EVALUATIONS, "seed": 1000 + trial.number}
        gaps = []
        for optimum in optima:
            run = run_study(optimum.problem, entry, [], budget | {"progress": False}).data
            gaps.append(abs(run["objective"].item() / optimum.objective - 1))
        return np.log(np.maximum(gaps, 1e-9)).mean()

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    search.optimize(log_gap, TRIALS)
    return registry.find(name)(**search.best_params)


def rivals():
    """Both times include compiling. The gaps are those of the mean on fresh seeds, from solve."""
    optima = [jaxres.solve(name) for name in PROBLEMS]
    began = time.perf_counter()
    tuning = jaxres.tune(PROBLEMS, trials=TRIALS, evaluations=EVALUATIONS, progress=False)
    print(f"tune: {time.perf_counter() - began:.0f} s", *tuning.notes, sep="\n", flush=True)

    jax.clear_caches()
    ranges, began = tuning.ranges()[["least", "most"]], time.perf_counter()
    theirs = {name: by_optuna(name, ranges.loc[name], optima) for name in tuning.algorithms}
    print(f"Optuna: {time.perf_counter() - began:.0f} s", flush=True)

    for optimum in optima:
        rows = {}
        for name, tuned in tuning.algorithms.items():
            entries = {"default": name, "tune": tuned, "Optuna": theirs[name]}
            budget = {"runs": FRESH_RUNS, "evaluations": EVALUATIONS, "progress": False}
            study = jaxres.compare(optimum.problem, entries, **budget)
            gaps = (study.objectives().mean() / optimum.objective - 1).abs().map("{:.3%}".format)
            outcomes = study.against("tune")["outcome"].add_prefix("against ")
            rows[name] = pd.concat([gaps, outcomes])
        print(to_markdown(pd.DataFrame(rows).T.rename_axis(optimum.problem.labels.name)))


if __name__ == "__main__":
    {"rivals": rivals, "synthetic": synthetic}[sys.argv[1]](*sys.argv[2:])
