"""problems/valley.toml as a plain loop with a penalty, as a user of pygmo would write it."""

from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("problems") / "valley.toml"
UPPER, LOWER, FARMS, TOWN = range(4)


def cost_of(problem, jit=lambda same: same):
    """The cost of a point whose entries are each flow's share of its maximum."""
    system, periods = problem.system, problem.calendar.periods
    inflow, demand, most, depth = (
        np.array(x) for x in (system.inflow, system.demand, system.release_max, system.loss_depth)
    )
    floor, brim, initial = system.storage_min[:, 0], system.storage_max[:, 0], system.initial
    storages, areas, level = np.array(system.area.x), np.array(system.area.y), system.level
    level_x, level_y, hours = np.array(level.x[UPPER]), np.array(level.y[UPPER]), system.hours[0]
    peak = np.maximum(demand.max(1), 1e-9)

    @jit
    def stored(n, t, start, gain):
        """The end storage before any spill. The loss is from the mean of both ends' areas."""
        first, end = np.interp(start, storages[n], areas[n]), start + gain
        for _ in range(2):
            last = np.interp(min(end, brim[n]), storages[n], areas[n])
            end = start + gain - depth[n, t] * (first + last) / 2
        return end

    @jit
    def cost(x):
        upper, lower, total = initial[UPPER], initial[LOWER], 0.0
        for t in range(periods):
            release, farms = x[t] * most[UPPER, t], x[2 * periods + t] * most[FARMS, t]
            river, town = x[periods + t] * most[LOWER, t], x[3 * periods + t] * most[TOWN, t]
            end = stored(UPPER, t, upper, inflow[UPPER, t] - release - farms)
            spill, end = max(end - brim[UPPER], 0), min(end, brim[UPPER])
            head = (np.interp(upper, level_x, level_y) + np.interp(end, level_x, level_y)) / 2 - 590
            energy = min(9.81 * 0.9 * head * release / 3.6, 18 * hours[t])
            gain = inflow[LOWER, t] + release + spill + 0.3 * farms - river - town
            upper, lower = end, min(stored(LOWER, t, lower, gain), brim[LOWER])
            for n, flow in ((LOWER, river), (FARMS, farms), (TOWN, town)):
                total += (max(demand[n, t] - flow, 0) / peak[n]) ** 2
            below = max(1 - upper / floor[UPPER], 0) + max(1 - lower / floor[LOWER], 0)
            total += 40 * below - 1e-6 * energy
        return total

    return cost
