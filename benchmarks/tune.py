"""Search for an optimiser's settings, on synthetic problems that no reported result uses.

python benchmarks/tune.py pso inertia=0.5:1 cognitive=1:3 social=0.5:2.5 population=50

A range is searched, and a single value is held. Each round draws from around the last one's best.
"""

import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres import registry

ROUNDS, DRAWN, KEPT, RUNS = 4, 30, 6, 4


def ellipsoid(x, centre):
    return jnp.sum(jnp.logspace(0, 3, len(x)) * (x - centre) ** 2)


def levy(x, centre):
    w = 1 + (x - centre) / 4
    return jnp.sum((w - 1) ** 2 * (1 + 10 * jnp.sin(jnp.pi * w + 1) ** 2))


def trials():
    """Name, problem, optimum, evaluations, and the gap that is as good as none."""
    for seed, dams, evaluations in ((1, 4, 200_000), (2, 4, 200_000), (3, 10, 600_000)):
        network = linear_network(seed, dams, 12)
        yield f"network {seed}", network, jaxres.solve(network).objective, evaluations, 1e-5
    cascade = hydropower_cascade(4, 2, 36, exponent=2)
    yield "cascade", cascade, jaxres.solve(cascade).objective, 200_000, 1e-4
    centre = np.random.default_rng(7).uniform(-5, 5, 30)
    for function in (ellipsoid, levy):
        problem = jaxres.Problem.from_function(function, np.full(30, -10), 10, data=centre)
        yield function.__name__, problem, 0, 80_000, 1e-16


def judge(entrants, cases, seed):
    """Each entrant's mean gaps, and its score: the mean of their logarithms."""
    gaps, scores = {}, []
    for name, problem, optimum, evaluations, floor in cases:
        budget = {"runs": RUNS, "evaluations": evaluations, "seed": seed}
        mean = jaxres.compare(problem, entrants, **budget, progress=False).objectives().mean()
        gaps[name] = (mean - optimum).abs().fillna(np.inf) / (abs(optimum) or 1)
        # From 0 at the floor to 1 at a gap of 1, so that every problem counts alike.
        scores.append(1 - np.log(gaps[name] + floor) / np.log(floor))
    return pd.DataFrame(gaps).assign(score=sum(scores) / len(scores)).sort_values("score")


if __name__ == "__main__":
    given = dict(text.split("=") for text in sys.argv[2:])
    held = {name: pd.to_numeric(text).item() for name, text in given.items() if ":" not in text}
    ranges = {name: text.split(":") for name, text in given.items() if ":" in text}
    base = registry.find(sys.argv[1])().configure(held)
    low, high = np.array(list(ranges.values()), float).T
    rng, cases = np.random.default_rng(0), list(trials())
    points = rng.uniform(low, high, (DRAWN, len(low)))
    for seed in range(100, 100 + ROUNDS):
        rounded = [[float(f"{value:.2g}") for value in point] for point in points]
        drawn = {str(point): point for point in rounded}
        entrants = {
            label: base.configure(dict(zip(ranges, point, strict=True)))
            for label, point in drawn.items()
        }
        table = judge(entrants, cases, seed).head(KEPT)
        best = np.array([drawn[label] for label in table.index])
        spread = best.std(0) + 0.03 * (high - low)
        fresh = rng.normal(best.mean(0), spread, (DRAWN - KEPT, len(low)))
        points = np.r_[best, fresh.clip(low, high)]
    print(list(ranges))
    print(table.to_string(float_format="%.2g"))
