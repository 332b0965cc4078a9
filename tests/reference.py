"""Networks worked afresh from their mappings, with nothing of jaxres: a plain loop, and an LP."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, linprog

M3S = 1e6 / 86400  # in one MCM a day


def at(value, t):
    return value[t] if np.ndim(value) else value


def curve(table, storage):
    return np.interp(storage, table["storage"], table["values"])


def plain_loop(network, schedule):
    """Each reservoir's storage, spill and loss, each node's release, and each place's MW."""
    periods, links = network["time"]["periods"], network["link"]
    nodes = sorted(network["reservoir"] + network["junction"], key=lambda node: node["name"])
    found = defaultdict(lambda: defaultdict(lambda: np.zeros(periods)))
    arriving = defaultdict(lambda: np.zeros(periods + 1))
    held = {lake["name"]: lake["storage"]["initial"] for lake in network["reservoir"]}
    for outlet in nodes + links:
        for t, volume in enumerate(outlet.get("in_transit", [])):
            arriving[outlet["to"]][t] += volume

    def send(outlet, t, flow):
        arriving[outlet.get("to")][t + outlet.get("delay", 0)] += flow * (
            1 - outlet.get("consumed", 0)
        )

    for t in range(periods):
        before = dict(held)
        for link in links:
            send(link, t, schedule[link["name"]][t])
        for node in nodes:
            name = node["name"]
            drawn = sum(schedule[link["name"]][t] for link in links if link["from"] == name)
            water = node["inflow"][t] + arriving[name][t]
            release = schedule[name][t] if name in held else water - drawn
            found["release"][name][t] = release
            send(node, t, release)
            if name in held:
                end, spill, loss = _lake(node, t, held[name], water, release + drawn)
                held[name] = found["storage"][name][t] = end
                found["spill"][name][t], found["evaporation"][name][t] = spill, loss
                way = ("spill_to", "spill_delay") if "spill_to" in node else ("to", "delay")
                arriving[node.get(way[0])][t + node.get(way[1], 0)] += spill
        for outlet in nodes + links:
            name = outlet["name"]
            flow = schedule[name][t] if "from" in outlet else found["release"][name][t]
            found["power"][name][t] = _power(network, outlet, t, flow * M3S, before, held)
    found["gone"] = arriving[None].sum() + sum(
        late[-1] for name, late in arriving.items() if name is not None
    )
    return found


def _lake(lake, t, start, water, drawn):
    brim = lake["storage"]["max"] if lake["spill"] else np.inf

    def loss(end):
        if "evaporation" not in lake:
            return 0
        area = (curve(lake["area"], start) + curve(lake["area"], end)) / 2
        return min(lake["evaporation"]["values"][t] / 1000 * area, max(start + water, 0))

    left = start + water - drawn
    end = brentq(lambda s: left - loss(min(s, brim)) - s, -1e4, 1e4, xtol=1e-14)
    return min(end, brim), max(end - brim, 0), left - end


def _power(network, outlet, t, flow, before, after):
    lakes = {lake["name"]: lake for lake in network["reservoir"]}
    source = outlet.get("from", outlet["name"])

    def level(name):
        return np.mean([curve(lakes[name]["level"], held[name]) for held in (before, after)])

    if pump := outlet.get("pump"):
        head = pump.get("head_m") or level(outlet["to"]) - level(source)
        return -9.81e-3 * flow * head / pump["efficiency"]
    if not (plant := outlet.get("plant")):
        return 0
    if "mw_per_m3s" in plant:
        return min(plant["mw_per_m3s"] * flow, plant["capacity_mw"])
    if curve(lakes[source]["level"], (before[source] + after[source]) / 2) < plant["min_level"]:
        return 0
    made = 9.81e-3 * 0.9 * flow * (level(source) - plant["tailwater_m"])
    return min(made, at(plant["capacity_mw"], t))


def most_benefit(network):
    """The optimum of a network from `random_networks.linear`."""
    periods = network["time"]["periods"]
    nodes = network["reservoir"] + network["junction"]
    first_row = {node["name"]: k * periods for k, node in enumerate(nodes)}
    matrix = sparse.dok_array((len(nodes) * periods, 3 * len(nodes + network["link"]) * periods))
    sides = np.concatenate([node["inflow"] for node in nodes])
    gains, bounds = [], []

    def column(gain, low, high, entries):
        for name, t, value in entries:
            if name is not None and t < periods:
                matrix[first_row[name] + t, len(gains)] = value
        gains.append(gain)
        bounds.append((low, high))

    for outlet in nodes + network["link"]:
        limits = outlet.get("release") or outlet["flow"]
        most = limits["max"]
        if pump := outlet.get("pump"):
            most = min(most, pump["capacity_mw"] * pump["efficiency"] / 9.81e-3 / 50 / M3S)
        for t in range(periods):
            leaves = (outlet.get("from", outlet["name"]), t, 1)
            arrives = (outlet.get("to"), t + outlet.get("delay", 0), outlet.get("consumed", 0) - 1)
            column(outlet["benefit"][t], limits.get("min", 0), most, [leaves, arrives])
    for lake in network["reservoir"]:
        name, storage = lake["name"], lake["storage"]
        sides[first_row[name]] += storage["initial"]
        for t in range(periods):
            least = storage["final_min" if t == periods - 1 else "min"]
            column(0, least, storage["max"], [(name, t, 1), (name, t + 1, -1)])
    rows = matrix.tocsc()[:, : len(gains)]
    return -linprog(-np.array(gains), A_eq=rows, b_eq=sides, bounds=bounds).fun
