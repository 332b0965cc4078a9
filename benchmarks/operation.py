"""`solve` and DE on random rivers with ramps, licences, routing and shares, beside a plain LP.

python benchmarks/operation.py [RIVERS]
"""

import sys
from pathlib import Path

import numpy as np

import jaxres

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from operated import Program, random_river

RUNS, EVALUATIONS = 5, 500_000


def measure(seed: int, priorities: bool) -> str:
    river = random_river(seed, priorities)
    shortages, best = Program(river).optimum()
    error = abs(jaxres.solve(river, progress=False).objective / best - 1)
    study = jaxres.compare(river, "de", runs=RUNS, evaluations=EVALUATIONS, progress=False)
    sound = int((study.data["feasible"] & ~study.data["repaired"]).sum())
    line = f"river {seed}: solve is {error:.0e} off; {sound} of {RUNS} runs need no repair; "
    if not priorities:
        return line + f"their mean is {np.mean(study.objectives()) / best - 1:.4%} off"
    demand, found = study.priorities().iloc[0, :2]
    return line + f"priority 1 lacks {(found - shortages[0]) / demand:.4%} more of its demand"


if __name__ == "__main__":
    for priorities in (False, True):
        for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 12):
            print(measure(seed, priorities), flush=True)
