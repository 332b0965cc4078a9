"""Rivers with priorities, licences, ramps, routing and shares, worked with nothing of jaxres.

They are synthetic. Muskingum's method is its own recursion here, and no list of shares.
"""

from datetime import date, timedelta

import numpy as np
from scipy.optimize import linprog

START = date(2024, 1, 3)  # a Wednesday


def random_river(seed, priorities=False, periods=10):
    """Two lakes and a weir, with a town, a farm and a fixed split. Seeds differ in their shapes."""
    rng = np.random.default_rng(seed)

    def series(low, high):
        return rng.uniform(low, high, periods).round(2).tolist()

    def travel():
        return [
            {"delay": round(rng.uniform(0.1, 1.9), 2)},
            {"routing": {"k": round(rng.uniform(0.8, 1.4), 2), "x": 0.2}},
            {"routing": [0.2, 0.5, 0.3]},
        ][rng.integers(3)]

    def ramp(initial):
        return {"ramp": {"up": rng.uniform(1, 3), "down": rng.uniform(1, 3)}, "initial": initial}

    upper = {"name": "upper", "to": "weir", "inflow": series(2, 12), "benefit": series(0, 0.02)}
    upper |= {"storage": {"max": 60, "initial": 30, "ramp": {"down": rng.uniform(4, 9)}}}
    upper |= {"release": {"max": 18, **ramp(6)}, **travel()}
    lower = {"name": "lower", "inflow": series(0, 3), "demand": series(4, 9)}
    lower |= {"storage": {"max": 25, "initial": 12}, "release": {"min": 0.5, "max": 12, **ramp(4)}}
    weir = {"name": "weir", "to": "lower", "inflow": series(1, 3), "release": {"min": 0.5}}
    licence = {"max": rng.uniform(8, 20), "per": "week", "used": 2}
    farm = {"name": "farm", "from": "weir", "to": "lower", "demand": series(3, 8), "consumed": 0.6}
    farm |= {"flow": {"total": licence}, **travel()}
    town = {"name": "town", "from": str(rng.choice(["upper", "weir", "lower"]))}
    town |= {"demand": series(3, 14), "flow": ramp(2) if rng.random() < 0.5 else {}}
    split = {"name": "split", "from": str(rng.choice(["upper", "weir"])), "to": "lower"}
    split |= {"share": round(rng.uniform(0.1, 0.4), 2), "benefit": 0.005}
    upper["spill"] = lower["spill"] = bool(seed % 2)
    if priorities:
        town["priority"], farm["priority"] = 1, 2
    return {
        "synthetic": True,
        "time": {"start": START, "step": "day", "periods": periods},
        "objective": [{"kind": "shortage", "exponent": 1}, {"kind": "benefit"}],
        "reservoir": [upper, lower],
        "junction": [weir],
        "link": [farm, town, split],
    }


def arrivals(outlet, entering, before):
    """From what enters a reach in each period, where `before` has always entered it.

    The flows may be numbers, or rows of a linear program.
    """

    def at(t):
        return entering[t] if t >= 0 else before

    periods, routing = range(len(entering)), outlet.get("routing")
    if isinstance(routing, dict):
        k, x, out = routing["k"], routing["x"], [before]
        c0, c1, c2 = np.array([0.5 - k * x, 0.5 + k * x, k - k * x - 0.5]) / (k - k * x + 0.5)
        for t in periods:
            out.append(c0 * at(t) + c1 * at(t - 1) + c2 * out[-1])
        return out[1:]
    if routing is not None:
        return [sum(share * at(t - k) for k, share in enumerate(routing)) for t in periods]
    whole, part = divmod(outlet.get("delay", 0), 1)
    return [(1 - part) * at(t - int(whole)) + part * at(t - int(whole) - 1) for t in periods]


class Program:
    """A row is an array, with a coefficient for each variable, and then a constant."""

    def __init__(self, river):
        self.river, self.periods = river, river["time"]["periods"]
        self.nodes = river["reservoir"] + river["junction"]
        self.places = self.nodes + river["link"]
        self.unit = np.eye(5 * len(self.places) * self.periods + 1)
        rows = self.unit[:-1].reshape(5, len(self.places), self.periods, -1)
        names = [place["name"] for place in self.places]
        self.flow, self.storage, self.spill, self.short, self.full = (
            dict(zip(names, x, strict=True)) for x in rows
        )
        self.one, self.zero, self.at_most = self.unit[-1], [], []  # rows that are 0, and 0 or less
        for node in self.nodes:
            self._balance(node)
        for place in self.places:
            self._limits(place)

    def _keys(self, place):
        return place.get("flow" if "from" in place else "release", {})

    def _balance(self, node):
        name, lake = node["name"], node.get("storage", {"max": 0, "initial": 0})
        links = [link for link in self.river["link"] if link["from"] == name]
        leaving = self.flow[name] + self.spill[name] + sum(self.flow[x["name"]] for x in links)
        water = np.outer(node["inflow"], self.one)
        for outlet in (one for one in self.places if one.get("to") == name):
            kept, own = 1 - outlet.get("consumed", 0), outlet["name"]
            before = kept * self._keys(outlet).get("initial", 0) * self.one
            water += arrivals(outlet, kept * self.flow[own] + self.spill[own], before)
        ends = self.storage[name]
        starts = np.vstack([lake["initial"] * self.one, ends[:-1]])
        self.zero += list(starts + water - leaving - ends)
        self.at_most += list(ends - lake["max"] * self.one)
        # A lake spills only if it may, and is full. That is the one choice of yes or no.
        self.at_most += list(self.spill[name] - 100 * node.get("spill", False) * self.full[name])
        self.at_most += list(lake["max"] * self.full[name] - ends)
        if "ramp" in lake:
            self.at_most += list(starts - ends - lake["ramp"]["down"] * self.one)
        for link in (one for one in links if "share" in one):
            self.zero += list(self.flow[link["name"]] - link["share"] * leaving)

    def _limits(self, place):
        name, keys, one = place["name"], self._keys(place), self.one
        flow, demand = self.flow[name], np.broadcast_to(place.get("demand", 0), self.periods)
        if "from" in place:
            self.zero += list(self.spill[name])
        most = keys.get("max", demand if "from" in place and "demand" in place else 1e4)
        self.at_most += list(flow - np.outer(np.broadcast_to(most, self.periods), one))
        self.at_most += list(keys.get("min", 0) * one - flow)
        self.at_most += list(np.outer(demand, one) - flow - self.short[name])
        if "ramp" in keys:
            change = np.diff(np.vstack([keys["initial"] * one, flow]), axis=0)
            self.at_most += [
                *(change - keys["ramp"]["up"] * one),
                *(-change - keys["ramp"]["down"] * one),
            ]
        if licence := keys.get("total"):
            weeks = np.array(
                [(START + timedelta(t)).isocalendar().week for t in range(self.periods)]
            )
            for week in set(weeks):
                left = licence["max"] - licence["used"] * (week == weeks[0])
                self.at_most.append(flow[weeks == week].sum(0) - left * one)

    def _least(self, cost):
        upper, equal = np.array(self.at_most), np.array(self.zero)
        whole = sum(self.full[x["name"]].sum(0) for x in self.nodes if x.get("spill"))
        rows = (upper[:, :-1], -upper[:, -1], equal[:, :-1], -equal[:, -1])
        found = linprog(
            cost[:-1], *rows, integrality=(whole + 0 * cost)[:-1], options={"mip_rel_gap": 1e-9}
        )
        assert found.status == 0, found.message
        return found.fun

    def optimum(self):
        """Each priority's shortage, and then the objective."""
        shortages = []
        for rank in sorted({place.get("priority") for place in self.places} - {None}):
            own = sum(
                self.short[x["name"]].sum(0) for x in self.places if x.get("priority") == rank
            )
            shortages.append(self._least(own))
            self.at_most.append(own - (shortages[-1] + 1e-9) * self.one)
        cost = 0
        for place in self.places:
            cost -= (
                np.broadcast_to(place.get("benefit", 0), self.periods) @ self.flow[place["name"]]
            )
            if "demand" in place:
                cost += self.short[place["name"]].sum(0) / np.max(place["demand"])
        return shortages, self._least(cost)


def with_machines(seed, periods=10):
    """The same with seepage, curves of efficiency, a backwater and a reversible pump."""
    river = random_river(seed, periods=periods)
    upper, lower = river["reservoir"]
    upper["level"] = {"storage": [0, 20, 60], "values": [100, 130, 150]}
    upper["storage"]["ramp"] = {"down": {"level": "5 m"}}
    upper["seepage"] = {"storage": [0, 30, 60], "values": [0, 1, 5], "unit": "m3/s"}
    by_flow = {"flow": [20, 90, 250], "values": [0.7, 0.93, 0.85]}
    upper["plant"] = {
        "capacity_mw": 90,
        "tailwater_m": 80,
        "backwater": "lower",
        "efficiency": by_flow,
    }
    lower["level"] = {"storage": [0, 25], "values": [70, 95]}
    by_head = {"head": [20, 45], "values": [0.8, 0.9]}
    lower["plant"] = {"capacity_mw": 40, "tailwater_m": 50, "efficiency": by_head}
    # A machine of its own, so that the dam's ramp does not forbid all pumping.
    unit = {"name": "unit", "from": "upper", "to": "lower", "flow": {"max": 3}}
    unit["plant"] = {"capacity_mw": 20, "tailwater_m": 80, "backwater": "lower"}
    lift = {"name": "lift", "from": "lower", "to": "upper", "delay": 0.25}
    lift["flow"] = {"total": [{"max": 6, "per": "week"}, {"max": 9, "per": "month"}]}
    lift["pump"] = {"capacity_mw": 15, "reversible": "unit"}
    river["link"] += [unit, lift]
    river["objective"].append({"kind": "energy", "weight": 1e-4})
    return river
