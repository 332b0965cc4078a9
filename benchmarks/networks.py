"""How near a search comes to the optimum on seeded linear networks with links.

python benchmarks/networks.py [--networks 20] [-a de]
"""

import argparse

import pandas as pd
import random_networks

import jaxres


def searched(seed, algorithm):
    problem = jaxres.load(random_networks.linear(seed))
    data = jaxres.compare(problem, algorithm, progress=False).data
    gaps = 100 * (1 - data["objective"] / jaxres.solve(problem).bound)
    river = problem.system.river
    return {
        "junctions": len(river.junctions),
        "pumps": len(river.branches.pumps),
        "feasible": int(data["feasible"].sum()),
        "repaired": int(data["repaired"].sum()),
        "mean gap, %": float(gaps.mean()),
        "worst gap, %": float(gaps.max()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=20)
    parser.add_argument("-a", "--algorithm", default="de")
    arguments = parser.parse_args()
    rows = [searched(seed, arguments.algorithm) for seed in range(arguments.networks)]
    print(pd.DataFrame(rows).rename_axis("seed").round(3).to_string())
