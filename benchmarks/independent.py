"""The optimum of a system from `random_networks.awkward`, by a program with nothing of jaxres."""

from collections import defaultdict

import numpy as np
from scipy.optimize import LinearConstraint, milp


class Model:
    """Rows are mappings from a variable's number to its coefficient."""

    def __init__(self):
        self.cost, self.high, self.whole, self.rows = [], [], [], []

    def new(self, high, cost=0.0, whole=False):
        self.cost.append(cost)
        self.high.append(high)
        self.whole.append(whole)
        return len(self.cost) - 1

    def row(self, low, high, *terms):
        row = defaultdict(float)
        for variable, coefficient in terms:
            row[variable] += coefficient
        self.rows.append((low, high, row))

    def solve(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for k, (_, _, row) in enumerate(self.rows):
            matrix[k, list(row)] = list(row.values())
        low, high, _ = zip(*self.rows, strict=True)
        return milp(
            self.cost,
            constraints=LinearConstraint(matrix, low, high),
            integrality=self.whole,
            bounds=(0, self.high),
            options={"mip_rel_gap": 1e-8},
        )


def optimum(system):
    """The objective and the schedule by name, or None if there is no feasible one."""
    model, periods = Model(), system["time"]["periods"]
    lakes, outlets = system["reservoir"], system["reservoir"] + system["link"]
    water = 1 + sum(lake["storage"]["initial"] + lake["inflow"].sum() for lake in lakes)
    flow, misses = _outlets(model, system, water)
    spill = {(a["name"], t): model.new(water * a["spill"]) for a in lakes for t in range(periods)}
    for lake in lakes:
        arrivals = [[] for _ in range(periods)]
        for source in outlets:
            for t in range(periods - source["delay"]) if source.get("to") == lake["name"] else ():
                arriving = arrivals[t + source["delay"]]
                arriving.append((flow[source["name"], t], 1 - source["consumed"]))
                arriving += [(spill[source["name"], t], 1)] if "storage" in source else []
        own = [one["name"] for one in outlets if one.get("from", one["name"]) == lake["name"]]
        drawn = [[(flow[name, t], 1) for name in own] for t in range(periods)]
        _lake(model, lake, arrivals, drawn, [spill[lake["name"], t] for t in range(periods)], water)
    # A square is the most of its tangents, and more are added until those at the answer are there.
    while (found := model.solve()).x is not None:
        short = [
            (miss, top) for miss, top in misses if 1e4 * found.x[miss] ** 2 > found.x[top] + 1e-5
        ]
        if not short:
            sign = -1 if system["objective"]["kind"] == "benefit" else 1
            schedule = {
                a["name"]: [found.x[flow[a["name"], t]] for t in range(periods)] for a in outlets
            }
            return sign * found.fun, schedule
        for miss, top in short:
            for at in found.x[miss] * np.array([0.97, 1, 1.03]):
                model.row(-1e4 * at**2, np.inf, (top, 1), (miss, -2e4 * at))
    return None


def _outlets(model, system, water):
    objective, flow, misses = system["objective"], {}, []
    for outlet in system["reservoir"] + system["link"]:
        limits, peak = outlet.get("release") or outlet["flow"], outlet["demand"].max()
        for t, demand in enumerate(outlet["demand"]):
            worth = outlet["benefit"][t] * (objective["kind"] == "benefit")
            x = flow[outlet["name"], t] = model.new(min(limits["max"], water), -worth)
            model.row(limits["min"], np.inf, (x, 1))
            if objective["kind"] == "benefit":
                continue
            miss = model.new(np.inf, float(objective["exponent"] == 1))
            model.row(demand, np.inf, (x, 1), (miss, peak))
            if objective["kind"] == "supply":
                model.row(-np.inf, demand, (x, 1), (miss, -peak))
            if objective["exponent"] == 2:
                top = model.new(np.inf, 1e-4)
                misses.append((miss, top))
                for at in np.linspace(0.05, 1, 20):
                    model.row(-1e4 * at**2, np.inf, (top, 1), (miss, -2e4 * at))
    return flow, misses


def _lake(model, lake, arrivals, drawn, spill, water):
    """The simulator's rules, with its running account of what evaporation has taken."""
    storage, big = lake["storage"], 2 * water
    top, floors = min(storage["max"], water), np.broadcast_to(storage["min"], len(drawn))
    start, owed_before = model.new(water), model.new(0)
    model.row(storage["initial"], storage["initial"], (start, 1))
    for t, floor in enumerate(floors):
        inflow, evaporation = lake["inflow"][t], lake["evaporation"][t]
        end, lost, owed = model.new(top), model.new(evaporation), model.new(floor)
        full, dry, below = (model.new(1, whole=True) for _ in range(3))
        leaving = [(end, 1), (lost, 1), (spill[t], 1), *drawn[t]]
        model.row(inflow, inflow, *leaving, (start, -1), *((x, -k) for x, k in arrivals[t]))
        model.row(-np.inf, 0, (spill[t], 1), (full, -big * (storage["max"] < water)))
        model.row(0, np.inf, (end, 1), (full, -top))
        model.row(evaporation, np.inf, (lost, 1), (dry, evaporation))
        model.row(-np.inf, big, (end, 1), (spill[t], 1), *drawn[t], (dry, big))
        model.row(floor, np.inf, (end, 1), (owed, 1))
        model.row(-np.inf, 0, (owed, 1), (below, -floor))
        model.row(-np.inf, floor + big, (end, 1), (owed, 1), (below, big))
        model.row(-np.inf, big, *drawn[t], (below, big))
        model.row(-np.inf, 0, (owed, 1), (owed_before, -1), (lost, -1))
        start, owed_before = end, owed
    model.row(storage.get("final_min", 0), np.inf, (start, 1))
