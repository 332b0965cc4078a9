"""A river network in text: each node from upstream down, with its ways out."""

import numpy as np

from jaxres.accounts.settings import marks_by_place, travel_mark
from jaxres.model.network.river import SEA, Reach
from jaxres.model.scheduling import ReservoirProblem

_IN_ASCII = str.maketrans({"├": "|", "└": "`", "─": "-", "▶": ">"})


def sketch(problem: ReservoirProblem, plain: bool = False) -> list[str]:
    """`plain` draws with ASCII alone."""
    river, lines, marks = problem.system.river, [], marks_by_place(problem)

    def mark(text: str) -> str:
        return text.translate(_IN_ASCII) if plain else text

    for node in river.order:
        lines.append(f"{problem.names[node]} ({river.kind(node)})")
        reaches = river.leaving[node]
        for reach in reaches:
            branch = "└─" if reach == reaches[-1] else "├─"
            to = "(out)" if reach.to == SEA else problem.names[reach.to]
            notes = ", ".join(_notes(problem, reach, marks))
            way = f"{_way(problem, reach)} [{notes}]" if notes else _way(problem, reach)
            lines.append(f"  {mark(branch)} {way} {mark('─▶')} {to}")
    return lines


def _way(problem: ReservoirProblem, reach: Reach) -> str:
    if reach.place in problem.system.river.links:
        return f"link {problem.names[reach.place]}"
    if not reach.carries_release:
        return "spill"
    spills = problem.system.spills is not None and problem.system.spills[reach.place]
    return "release and spill" if spills and reach.carries_spill else "release"


def _notes(problem: ReservoirProblem, reach: Reach, marks: dict[int, list[str]]) -> list[str]:
    system, n, notes = problem.system, reach.place, []
    if reach.carries_release:
        if system.plant is not None and system.plant.capacity[n] > 0:
            notes.append(f"plant {system.plant.capacity[n]:g} MW")
        if system.pump_capacity is not None and n in system.river.branches.pumps:
            notes.append(f"pump {system.pump_capacity[n].max():g} MW")
        if system.demand is not None and system.demand[n].any():
            notes.append("demand")
        if system.consumed is not None and system.consumed[n].any():
            notes.append(f"{np.mean(system.consumed[n]):.0%} consumed")
        notes += marks.get(n, [])
    return list(filter(None, [*notes, travel_mark(reach)]))
