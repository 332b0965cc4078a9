"""Random search over an optimiser's settings, on systems that no reported result uses.

python benchmarks/tune.py pso inertia=0.5:1 cognitive=1:3 social=0.5:2.5
"""

import sys

import numpy as np
import pandas as pd
from systems import linear_network

import jaxres
from jaxres.search import registry

if __name__ == "__main__":
    base, rng = registry.find(sys.argv[1])(), np.random.default_rng(0)
    ranges = {
        name: [float(x) for x in span.split(":")]
        for name, span in (text.split("=") for text in sys.argv[2:])
    }
    drawn = [
        {name: round(rng.uniform(*span), 2) for name, span in ranges.items()} for _ in range(30)
    ]
    entrants = {str(changes or "default"): base.configure(changes) for changes in [{}, *drawn]}
    problems = [linear_network(1, 4, 12), linear_network(2, 4, 12), linear_network(3, 10, 12)]
    problems += [jaxres.load(name, shift=7) for name in ("ackley", "griewank")]
    studies = [
        jaxres.compare(one, entrants, runs=2, evaluations=200_000, seed=100) for one in problems
    ]
    gaps = pd.concat([study.summary()["gap"] for study in studies], axis=1)
    print(gaps.iloc[np.log(gaps + 1e-6).mean(axis=1).argsort()].to_string(float_format="%.1e"))
