"""Seeded synthetic systems, for the benchmarks and the tests."""

import numpy as np

import jaxres


def linear_network(seed, dams, periods, spill=False):
    """A random tree with linear benefits. Its limits lie around a schedule, so it is feasible."""
    rng = np.random.default_rng(seed)
    season = 1 + 0.6 * np.sin(2 * np.pi * np.arange(periods) / 12 + rng.uniform(0, 6))
    arriving = np.zeros((dams, periods))
    reservoirs = []
    for n in range(dams):
        inflow = rng.uniform(0.5, 2.5) * season * rng.uniform(0.7, 1.3, periods)
        total = inflow + arriving[n]
        release = 0.5 * total + 0.5 * total.mean()
        swing = np.r_[0, np.cumsum(total - release)]
        initial = 1 - swing.min() + rng.uniform(1, 5)
        reservoir = {
            "name": f"dam {n}",
            "inflow": inflow,
            "benefit": rng.uniform(1, 2)
            * (1.5 + np.sin(np.arange(periods) / 2 + rng.uniform(0, 6))),
            "storage": {
                "min": 1,
                "max": initial + swing.max() + rng.uniform(1, 5),
                "initial": initial,
                "final": initial,
            },
            "release": {"min": 0.01, "max": release.max() * rng.uniform(1.2, 1.8)},
            "spill": spill,
        }
        if n < dams - 1:
            below = rng.integers(n + 1, min(dams, n + 8))
            reservoir["to"] = f"dam {below}"
            arriving[below] += release
        reservoirs.append(reservoir)
    shuffled = [reservoirs[n] for n in rng.permutation(dams)]
    document = {"time": {"periods": periods}, "objective": "benefit", "reservoir": shuffled}
    return jaxres.load({"synthetic": True, **document})


def hydropower_cascade(seed, dams, periods=240, exponent=1):
    """A chain of plants with smooth curves and no spill, which IPOPT can solve as it stands."""
    rng = np.random.default_rng(seed)
    season = 1 + 0.7 * np.sin(2 * np.pi * np.arange(periods) / 12)
    wetness = np.repeat(rng.lognormal(0, 0.25, periods // 12 + 1), 12)[:periods]
    reservoirs, flow = [], 0
    for n in range(dams):
        mean = rng.uniform(200, 400) if n == 0 else rng.uniform(20, 100)
        flow += mean
        capacity, head = rng.uniform(1, 6) * flow, rng.uniform(60, 160)
        reservoirs.append(
            {
                "name": f"dam {n}",
                "to": f"dam {n + 1}" if n < dams - 1 else None,
                "inflow": mean * season * wetness * rng.lognormal(0, 0.15, periods),
                "storage": {"min": 0.25 * capacity, "max": capacity, "initial": 0.6 * capacity},
                "release": {"max": 4 * flow},
                "spill": False,
                "level": {
                    "polynomial": [0.6 * head, 0.6 * head / capacity, -0.2 * head / capacity**2]
                },
                "plant": {
                    "capacity_mw": rng.uniform(1, 1.5) * 9.81e-3 * 0.9 * head * flow / 2.63,
                    "tailwater_m": 0,
                },
            }
        )
    return jaxres.load(
        {
            "synthetic": True,
            "time": {"periods": periods, "step": "month", "start": "2000-01-01"},
            "objective": {"kind": "hydropower", "exponent": exponent},
            "reservoir": reservoirs,
        }
    )
