"""Seeded synthetic trees of dams, and their fronts by linear programs with nothing of jaxres."""

import moocore
import numpy as np
from scipy.optimize import linprog


def system(seed, dams=4, periods=24):
    """Benefit against the absolute miss of demand. Steady releases would keep every limit."""
    rng = np.random.default_rng([seed, 3])

    def wave():
        return 1 + 0.6 * np.sin(2 * np.pi * np.arange(periods) / 12 + rng.uniform(0, 6))

    arriving, lakes = np.zeros(dams), []
    for n in range(dams):
        inflow = rng.uniform(1, 3) * wave() * rng.uniform(0.7, 1.3, periods)
        mean, swing = inflow.mean() + arriving[n], np.r_[0, np.cumsum(inflow - inflow.mean())]
        initial = 1 - swing.min() + rng.uniform(1, 5)
        storage = {"min": 1, "max": initial + swing.max() + rng.uniform(1, 5), "initial": initial}
        lake = {"name": f"dam {n}", "inflow": inflow, "spill": False}
        lake["storage"] = storage | {"final_min": initial}
        lake["release"] = {"min": 0.1 * mean, "max": mean * rng.uniform(1.8, 2.5)}
        lake["benefit"] = rng.uniform(0.5, 2) * wave() * rng.uniform(0.8, 1.2, periods)
        lake["demand"] = mean * rng.uniform(0.8, 1.1) * wave()
        if n < dams - 1:
            lake["to"] = f"dam {(below := int(rng.integers(n + 1, dams)))}"
            arriving[below] += mean
        lakes.append(lake)
    objective = [{"kind": "benefit"}, {"kind": "supply", "exponent": 1}]
    time = {"periods": periods}
    return {"synthetic": True, "time": time, "objective": objective, "reservoir": lakes}


def front(system, points=200):
    """[point, (benefit, supply)]. The variables are the releases, and then their misses."""
    lakes, periods = system["reservoir"], system["time"]["periods"]

    def by_period(read):
        return np.concatenate([np.broadcast_to(read(lake), periods) for lake in lakes])

    feeds = np.array([[one.get("to") == lake["name"] for one in lakes] for lake in lakes], float)
    stored = np.kron(feeds - np.eye(len(lakes)), np.tri(periods))
    unused = by_period(lambda lake: lake["storage"]["initial"] + np.cumsum(lake["inflow"]))
    floor = by_period(
        lambda lake: [lake["storage"]["min"]] * (periods - 1) + [lake["storage"]["final_min"]]
    )
    top, demand = by_period(lambda lake: lake["storage"]["max"]), by_period(lambda x: x["demand"])
    same, zero = np.eye(len(demand)), np.zeros(len(demand))
    rows = np.block([[stored, 0 * same], [-stored, 0 * same], [same, -same], [-same, -same]])
    sides = np.r_[top - unused, unused - floor, demand, -demand]
    bounds = [(lake["release"]["min"], lake["release"]["max"]) for lake in lakes]
    bounds = [pair for pair in bounds for _ in range(periods)] + [(0, None)] * len(demand)
    benefit = np.r_[by_period(lambda lake: lake["benefit"]), zero]
    supply = np.r_[zero, by_period(lambda lake: 1 / lake["demand"].max())]

    def least(cost, held=0 * supply, most=0.0):
        return linprog(cost, np.vstack([rows, held]), np.r_[sides, most + 1e-9], bounds=bounds).fun

    most_miss = least(supply, -benefit, least(-benefit))
    misses = least(supply) + (most_miss - least(supply)) * np.linspace(0, 1, points)
    return np.array([[-least(-benefit, supply, miss), miss] for miss in misses])


def share(found, best):
    """Of `best`'s hypervolume, when that runs from 0 to 1 and the reference point is 1.1."""
    found, best = found * [-1, 1], best * [-1, 1]
    volumes = [moocore.hypervolume((x - best.min(0)) / np.ptp(best, 0), 1.1) for x in (found, best)]
    return volumes[0] / volumes[1]
