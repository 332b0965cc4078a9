"""The drawing of a river network."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxres.accounts.periods import span
from jaxres.accounts.readable import balance_unit
from jaxres.accounts.settings import marks_by_place, travel_mark
from jaxres.formatting import rounded
from jaxres.io.problem_file import reservoir_problem
from jaxres.model.network.river import SEA, Reach, River
from jaxres.model.objectives.terms import has_plant
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report.axes import AMBER, GREY, own_colour, plain, titled
from jaxres.solvers.solution import Solution

Spot = tuple[float, int]  # column and row
_LABEL_WIDTH = 32  # letters
_WIDEST = 2.5  # points


def network(problem: Any, ax: Axes | None = None) -> Axes:
    """The river, from left to right, with a row for each place.

    A marker's area shows capacity. A triangle is a plant, and one upside down a pump. Junctions
    are hollow, other links square, and spillways that lead elsewhere dotted.

    Args:
        problem: A reservoir system, or a `Solution`. With a solution, each way is as wide as its
            mean flow, and each row ends with the place's mean outflow.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> ax = plots.network("ten-reservoir")
    """
    solution = problem if isinstance(problem, Solution) else None
    problem = reservoir_problem(problem if solution is None else solution.problem)
    river, count = problem.system.river, len(problem.names)
    rows = _rows(river)
    spots = {n: (_column(river, n), row) for row, n in enumerate(rows)}
    means = {} if solution is None else _mean_flows(problem, solution._flows)
    title = f"Outflows, in {plain(balance_unit(problem))}" if means else "River network"
    ax = titled(ax, title, problem, height(problem))
    largest = max(means.values(), default=0) or 1
    for reach in river.reaches:
        width = 0.5 + _WIDEST * max(means[reach], 0) / largest if means else 1
        _draw_reach(ax, river, reach, spots, width)
    _draw_places(ax, problem, spots)
    labels = _labels(problem)
    ax.set_yticks(range(count), [labels[n] for n in rows], fontsize="small")
    for row, n in enumerate(rows if means else ()):
        flows = [means[reach] for reach in river.reaches if reach.place == n]
        text = " + ".join(rounded(flow * (flow > 1e-8 * largest)) for flow in flows)
        text += " spilt" * (len(flows) > 1)
        ax.text(1.01, row, text, transform=ax.get_yaxis_transform(), va="center", size="small")
    columns = [x for x, _ in spots.values()]
    ax.set(xlim=(min(columns) - 0.4, max(columns) + 1), ylim=(count - 0.5, -0.7), xticks=[])
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _labels(problem: ReservoirProblem) -> list[str]:
    marks, river, labels = marks_by_place(problem), problem.system.river, []
    for n, name in enumerate(problem.names):
        notes = ", ".join(filter(None, [*marks.get(n, []), travel_mark(river.reaches[n])]))
        labels.append(plain(name + f" ({notes})" * bool(notes), _LABEL_WIDTH))
    return labels


def height(problem: ReservoirProblem) -> float:
    """In inches, with room in each row for the longest name."""
    lines = 1 + max(label.count("\n") for label in _labels(problem))
    return max(2.2, 1 + (0.12 + 0.13 * lines) * len(problem.names))


def _mean_flows(problem: ReservoirProblem, flows: Flows) -> dict[Reach, float]:
    """What enters each way, before any of it is consumed."""
    years = span(problem.calendar)[0]
    released, spilt = (np.sum(x, 1) / years for x in (flows.release, flows.spill))
    return {
        reach: released[reach.place] * reach.carries_release
        + spilt[reach.place] * reach.carries_spill
        for reach in problem.system.river.reaches
    }


def _rows(river: River) -> list[int]:
    """Each node, with its links, just under those that feed it: a tree's branches never cross."""
    last = len(river.places)
    nodes = sorted(river.nodes, key=lambda node: [*river.path(node)[::-1], last])
    return [n for node in nodes for n in (node, *river.outlets(node)[:-1])]


def _column(river: River, place: int) -> float:
    aside = -0.5 if place in river.returns else 0.5 * (place in river.links)
    return aside - river.distance[river.source[place]]


def _draw_reach(ax: Axes, river: River, reach: Reach, spots: dict[int, Spot], width: float) -> None:
    style: dict[str, Any] = {"color": GREY, "shrinkB": 3, "linewidth": width}
    start = spots[reach.place]
    if reach.place in river.links:
        style["color"] = own_colour(reach.place)
        down_then_along = {"arrowstyle": "-", "connectionstyle": "angle,angleA=90,angleB=0,rad=5"}
        ax.annotate("", start, spots[reach.origin], arrowprops=style | down_then_along)
    elif not reach.carries_release:
        style |= {"color": AMBER, "linestyle": ":"}
    end = (start[0] + 0.7, start[1]) if reach.to == SEA else spots[reach.to]
    bend = "arc3"
    if reach.to != SEA:
        bend = "angle,angleA=0,angleB=90,rad=5" if reach.carries_release else "arc3,rad=0.2"
    ax.annotate("", end, start, arrowprops=style | {"arrowstyle": "->", "connectionstyle": bend})


def _draw_places(ax: Axes, problem: ReservoirProblem, spots: dict[int, Spot]) -> None:
    system, river = problem.system, problem.system.river
    size = 15 + 70 * system.storage_max.max(1) / (system.storage_max.max() or 1)
    for n, is_plant in enumerate(has_plant(system)):
        marker = "v" if n in river.branches.pumps else "^" if is_plant else "o"
        marker = "s" if marker == "o" and n in river.links else marker
        colour = own_colour(n)
        fill = "white" if n in river.junctions else colour
        ax.scatter(*spots[n], size[n], fill, marker=marker, edgecolors=colour, zorder=4)
