"""Small synthetic problems, and helpers, that several test files use."""

import socket
from pathlib import Path

import numpy as np

import jaxres

MONTHLY = {"step": "month", "start": "2001-01-01"}
EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"


def one_dam(periods=3, objective="benefit", time=None, **keys):
    dam = {"name": "a", "storage": {"max": 10, "initial": 5}, "benefit": 1, **keys}
    time = {"periods": periods, **(time or {})}
    return jaxres.load({"time": time, "objective": objective, "reservoir": [dam]})


def everything(seed, periods=14, spill=True):
    """Four dams that between them use every feature. The shapes do not depend on the seed."""
    rng = np.random.default_rng(seed)

    def series(low, high):
        return rng.uniform(low, high, periods)

    top = {
        "name": "top",
        "to": "middle",
        "delay": 2,
        "in_transit": [3, 4],
        "inflow": series(0, 60),
        "storage": {"min": series(5, 10), "max": series(80, 100), "initial": 50, "final_min": 40},
        "release": {"min": 1, "max": {"storage": [0, 100], "values": [10, 25], "unit": "m3/s"}},
        "evaporation": {"values": series(50, 250), "unit": "mm"},
        "precipitation": {"values": series(0, 120), "unit": "mm"},
        "area": {"storage": [0, 20, 100], "values": [0, rng.uniform(3, 5), 9]},
        "level": {"polynomial": [100, 0.5, -0.002]},
        "plant": {
            "capacity_mw": 9,
            "plant_factor": 0.6,
            "turbine_flow": "16 m3/s",
            "tailwater": {"flow": [0, 30], "values": [70, 73]},
        },
        "consumed": series(0, 0.3),
        "demand": series(10, 30),
    }
    side = {
        "name": "side",
        "to": "middle",
        "inflow": series(2, 20),
        "storage": {"min": 2, "max": 30, "initial": 15, "final": 15},
        "release": {"max": 25},
        "evaporation": series(0, 1),
        "benefit": series(0, 0.02),
        "spill": False,
    }
    middle = {
        "name": "middle",
        "to": "weir",
        "inflow": series(3, 10),
        "storage": {"min": 10, "max": 60, "initial": 30},
        "release": {"min": {"storage": [10, 60], "values": [0, 1], "unit": "m3/s"}, "max": 70},
        "evaporation": {"values": series(50, 250), "unit": "mm"},
        "area": {"polynomial": [1, 0.1, -0.0005]},
        "level": {"storage": [10, 30, 60], "values": [40, 52, 60]},
        "plant": {"capacity_mw": 6, "tailwater_m": 20},
        "demand": series(20, 50),
        "spill": spill,
    }
    weir = {
        "name": "weir",
        "storage": {"max": 0, "initial": 0},
        "release": {"max": 45},
        "plant": {"capacity_mw": 1.5, "head_m": 10},
    }
    objective = [
        {"kind": "supply"},
        {"kind": "hydropower", "weight": 0.5},
        {"kind": "energy", "weight": 1e-5},
        {"kind": "benefit"},
    ]
    time = {"periods": periods, **MONTHLY}
    return jaxres.load(
        {"time": time, "objective": objective, "reservoir": [middle, top, weir, side]}
    )


def folsom(folder, step):
    """Folsom Lake from its raw daily file, by the example problem file alone."""
    text = (EXAMPLES / "folsom.toml").read_text()
    return text.replace('file = "', f'file = "{folder.resolve()}/').replace(
        'step = "month"', f'step = "{step}"'
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def network(periods, objective, reservoir=(), junction=(), link=(), step=None):
    time = {"periods": periods} | ({"step": step, "start": "2001-01-01"} if step else {})
    places = {"reservoir": list(reservoir), "junction": list(junction), "link": list(link)}
    return jaxres.load({"time": time, "objective": objective, **places})


def lake(name="lake", most=100, initial=50, **keys):
    storage = {"max": most, "initial": initial, **keys.pop("storage", {})}
    return {"name": name, "storage": storage, **keys}


def link(name, source, to=None, **keys):
    return {"name": name, "from": source, "to": to, **keys}


def contents(folder="."):
    """Every file's bytes, to show that a refused command changed nothing."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path): path.read_bytes() for path in files if ".locks" not in path.parts}
