"""Seeded synthetic networks with links, as the mappings that `jaxres.load` takes."""

import numpy as np

DAILY = {"step": "day", "start": "2001-01-01"}


def linear(seed, nodes=4, links=4, periods=36):
    """Benefits on every outlet. The limits lie around a schedule, so the network is feasible."""
    rng = np.random.default_rng(seed)
    season = 1 + 0.6 * np.sin(2 * np.pi * np.arange(periods) / 12 + rng.uniform(0, 6))
    places = [
        {"name": f"node {n}", "inflow": rng.uniform(1, 3) * season * rng.uniform(0.7, 1.3, periods)}
        for n in range(nodes)
    ]
    for n, node in enumerate(places[:-1]):
        node["to"] = f"node {rng.integers(n + 1, nodes)}"
    water = {node["name"]: node["inflow"].copy() for node in places}

    def equip(outlet, key, flow):
        """Give an outlet its keys, and send the flow on."""
        wave = np.sin(np.arange(periods) / 2 + rng.uniform(0, 6))
        outlet["benefit"] = rng.uniform(0.5, 2) * (1.5 + wave) * (-0.3 if "pump" in outlet else 1)
        outlet[key] = {"max": flow.max() * rng.uniform(1.2, 2)}
        if rng.random() < 0.5:
            outlet[key]["min"] = flow.min() * rng.uniform(0.2, 0.9)
        if "to" in outlet:
            outlet["delay"] = delay = int(rng.random() < 0.3)
            outlet["consumed"] = consumed = rng.uniform(0.1, 0.7) * (rng.random() < 0.3)
            water[outlet["to"]][delay:] += (1 - consumed) * flow[: periods - delay]

    branches = []
    for k in range(links):
        source, to = rng.choice(nodes + 1, 2, replace=False)
        source, to = (to, source) if source == nodes else (source, to)
        link = {"name": f"link {k}", "from": f"node {source}"}
        branches.append(link if to == nodes else link | {"to": f"node {to}"})
        if to < source:
            flow = places[source]["inflow"] * rng.uniform(0.3, 0.9) / links
            capacity = 9.81e-3 * 50 / 0.85 * flow.max() / 0.0864 * rng.uniform(1.1, 2)
            branches[-1]["pump"] = {"capacity_mw": capacity, "efficiency": 0.85, "head_m": 50}
            water[link["from"]] -= flow
            equip(branches[-1], "flow", flow)
    for n, node in enumerate(places):
        outflow = total = water[node["name"]].copy()
        if n == 0 or rng.random() < 0.65:
            outflow = 0.5 * total + 0.5 * total.mean()
            swing = np.r_[0, np.cumsum(total - outflow)]
            initial = 1 - swing.min() + rng.uniform(1, 5)
            most = initial + swing.max() + rng.uniform(1, 5)
            node["storage"] = {"min": 1, "max": most, "initial": initial, "final_min": initial}
            node["spill"] = False
        own = [link for link in branches if link["from"] == node["name"] and "pump" not in link]
        shares = rng.dirichlet(np.full(1 + len(own), 3))
        for outlet, share in zip([node, *own], shares, strict=True):
            equip(outlet, "release" if outlet is node else "flow", share * outflow)
    return {
        "synthetic": True,
        "time": {"periods": periods, **DAILY},
        "objective": "benefit",
        "reservoir": [node for node in places if "storage" in node],
        "junction": [node for node in places if "storage" not in node],
        "link": branches,
    }


def with_everything(seed, nodes=4, links=4, periods=10):
    """`linear`, with losses, spillways, curves, plants and demands. It may be infeasible."""
    network, rng = linear(seed, nodes, links, periods), np.random.default_rng([seed, 1])
    lakes = {lake["name"]: lake for lake in network["reservoir"]}
    for name, lake in lakes.items():
        number, top = int(name.split()[1]), lake["storage"]["max"]
        bed = 100.0 * (nodes - number)
        lake["level"] = {"storage": [0, top / 3, top], "values": [bed, bed + 12, bed + 20]}
        lake["area"] = {"storage": [0, top / 2, top], "values": [0, 2, 3]}
        lake["evaporation"] = {"values": rng.uniform(-10, 40, periods), "unit": "mm"}
        lake["spill"] = True
        lake["storage"]["final_value"] = rng.uniform(0, 2)
        if number < nodes - 1 and rng.random() < 0.6:
            lake["spill_to"] = f"node {rng.integers(number + 1, nodes)}"
            lake["spill_delay"] = int(rng.integers(2))
    for outlet in (*network["reservoir"], *network["junction"], *network["link"]):
        outlet["demand"], outlet["weight"] = rng.uniform(0, 2, periods), rng.uniform(0.5, 3)
        if outlet.get("delay"):
            outlet["in_transit"] = [rng.uniform(0, 1)]
        lake = lakes.get(outlet.get("from", outlet["name"]))
        if "pump" in outlet:
            outlet["pump"]["capacity_mw"] *= rng.uniform(2, 4, periods)
            if lake and outlet["to"] in lakes:
                del outlet["pump"]["head_m"]
        elif lake is None:
            outlet["plant"] = {"capacity_mw": rng.uniform(5, 20), "mw_per_m3s": 0.4}
        else:
            bed = lake["level"]["values"][0]
            outlet["plant"] = {"capacity_mw": rng.uniform(5, 15, periods), "tailwater_m": bed - 30}
            outlet["plant"]["min_level"] = bed + rng.uniform(5, 10)
            if outlet is not lake:
                most = outlet["flow"]["max"]
                outlet["flow"]["max"] = {"level": [bed, bed + 10], "values": [0.8 * most, most]}
    price = rng.uniform(-10, 80, periods)
    network["objective"] = [
        {"kind": "shortage"},
        {"kind": "benefit", "weight": 0.05},
        {"kind": "revenue", "price": price, "weight": 1e-5},
        {"kind": "firm-power", "weight": 0.02},
        {"kind": "target", "quantity": "level", "of": "node 0", "at_least": 100 * nodes + 15},
    ]
    return network


def awkward(seed):
    """A small system with spill, evaporation, delays, a link, and limits that are huge or tiny.

    Its physics is linear, so a mixed-integer program can give its optimum. It may be infeasible.
    """
    rng = np.random.default_rng([seed, 2])
    periods, count = 8, int(rng.integers(1, 4))

    def sometimes(chance):
        return rng.random() < chance

    def outlet(place, key):
        most = rng.choice(
            [rng.uniform(3, 12), rng.uniform(3, 12), 1e9, 1e-4], p=[0.4, 0.3, 0.25, 0.05]
        )
        place[key] = {"min": min(most, rng.uniform(0, 2)) * sometimes(0.2), "max": most}
        place["demand"] = rng.uniform(2, 14, periods) * (rng.random(periods) < 0.8)
        place["benefit"] = rng.uniform(-0.5, 3, periods)
        place["consumed"] = rng.uniform(0.1, 0.9) * sometimes(0.3)
        place["delay"] = int(sometimes(0.3) and "to" in place)
        return place

    lakes = []
    for n in range(count):
        most = rng.uniform(10, 60)
        least = most * rng.uniform(0.1, 0.4) * sometimes(0.6)
        storage = {"min": least * rng.uniform(0.7, 1.3, periods) if sometimes(0.25) else least}
        storage |= {"max": 1e9 if sometimes(0.15) else most, "initial": most * rng.uniform(0.5, 1)}
        if sometimes(0.25):
            storage["final_min"] = most * rng.uniform(0.1, 0.6)
        inflow = rng.lognormal(1.2, 1.1, periods) * (rng.random(periods) < 0.6)
        lake = {"name": f"node {n}", "inflow": inflow, "storage": storage, "spill": sometimes(0.85)}
        lake["evaporation"] = rng.uniform(0, 5, periods) * sometimes(0.7)
        if n < count - 1:
            lake["to"] = f"node {rng.integers(n + 1, count)}"
        lakes.append(outlet(lake, "release"))
    links = []
    if sometimes(0.4):
        to = {"to": f"node {count - 1}"} if count > 1 and sometimes(0.6) else {}
        links.append(outlet({"name": "link", "from": "node 0", **to}, "flow"))
    kind = ("benefit", "shortage", "supply")[seed % 3]
    objective = {"kind": kind} | ({} if kind == "benefit" else {"exponent": 1 + seed % 2})
    return {
        "synthetic": True,
        "time": {"periods": periods},
        "objective": objective,
        "reservoir": lakes,
        "junction": [],
        "link": links,
    }


def cascade(dams, months=120, is_braided=False, seed=0):
    """Dams one below another, each with a plant and a farm.

    Braided, a gauge with a least flow follows every fourth, and a canal from it skips a dam.
    """
    rng = np.random.default_rng([seed, 3])
    wave = np.cos(2 * np.pi * np.arange(months) / 12)
    lakes, gauges, links = [], [], []
    for n in range(dams):
        bed, name = 40.0 * (dams - n), f"dam {n}"
        inflow = 30 * (1 + 0.8 * wave) * rng.lognormal(0, 0.3, months)
        lake = {"name": name, "inflow": inflow.tolist()}
        lake["storage"] = {"min": 15, "max": 160, "initial": 100}
        lake["level"] = {"storage": [0, 60, 160], "values": [bed, bed + 20, bed + 32]}
        lake["plant"] = {"capacity_mw": 6 + n, "tailwater_m": bed - 5}
        lakes.append(lake | {"to": f"dam {n + 1}"} if n + 1 < dams else lake)
        links.append({"name": f"farm {n}", "from": name, "demand": (24 - 20 * wave).tolist()})
        if is_braided and n % 4 == 1 and n + 2 < dams:
            gauge = lakes[-1]["to"] = f"gauge {n}"
            gauges.append({"name": gauge, "to": f"dam {n + 1}", "release": {"min": 8}})
            canal = {"name": f"canal {n}", "from": gauge, "to": f"dam {n + 2}"}
            links.append(canal | {"flow": {"max": 10}})
    return {
        "synthetic": True,
        "time": {"periods": months, "step": "month", "start": "2001-01-01"},
        "objective": [{"kind": "shortage"}, {"kind": "energy", "weight": 1e-6}],
        "reservoir": lakes,
        "junction": gauges,
        "link": links,
    }


def cramped(seed, periods=12):
    """`linear` with lakes that can hold back almost nothing, so that limits below them bind."""
    network = linear(seed, 7, 7, periods)
    for lake in network["reservoir"]:
        initial = lake["storage"]["initial"]
        lake["storage"] = {"min": initial - 0.3, "max": initial + 0.3, "initial": initial}
        lake["spill"] = seed % 2 == 0
    return network
