"""The drawing of a river network."""

from typing import Any

from matplotlib.axes import Axes

from jaxres.model.river import SEA, Reach, River
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.terms import has_plant
from jaxres.report.axes import BLUE, COLOURS, GREY, plain, titled
from jaxres.solvers.solution import reservoir_problem

Spot = tuple[float, int]  # column and row
_LINK, _SPILL = COLOURS[2], COLOURS[4]


def network(problem: Any, ax: Axes | None = None) -> Axes:
    """The river, from left to right, with a row for each place.

    A marker's area shows capacity. A triangle is a plant, and one upside down a pump. Junctions
    are hollow, links green, and spillways that lead elsewhere dotted.
    """
    problem = reservoir_problem(problem)
    river, count = problem.system.river, len(problem.names)
    rows = _rows(river)
    spots = {n: (_column(river, n), row) for row, n in enumerate(rows)}
    ax = titled(ax, "River network", problem, max(2.2, 1 + 0.2 * count))
    for reach in river.reaches:
        _draw_reach(ax, river, reach, spots)
    _draw_places(ax, problem, spots)
    delays = [f" (delay {delay})" * bool(delay) for delay in river.delay]
    labels = [plain(problem.names[n], 24) + delays[n] for n in rows]
    ax.set_yticks(range(count), labels, fontsize="small")
    columns = [x for x, _ in spots.values()]
    ax.set(xlim=(min(columns) - 0.4, max(columns) + 1), ylim=(count - 0.5, -0.7), xticks=[])
    ax.grid(axis="y", color="#EEEEEE")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _rows(river: River) -> list[int]:
    """Each node, with its links, just under those that feed it: a tree's branches never cross."""
    last = len(river.places)
    nodes = sorted(river.nodes, key=lambda node: [*river.path(node)[::-1], last])
    return [n for node in nodes for n in (node, *river.outlets(node)[:-1])]


def _column(river: River, place: int) -> float:
    aside = -0.5 if place in river.returns else 0.5 * (place in river.links)
    return aside - river.distance[river.source[place]]


def _draw_reach(ax: Axes, river: River, reach: Reach, spots: dict[int, Spot]) -> None:
    style: dict[str, Any] = {"color": GREY, "shrinkB": 3}
    start = spots[reach.place]
    if reach.place in river.links:
        style["color"] = _LINK
        down_then_along = {"arrowstyle": "-", "connectionstyle": "angle,angleA=90,angleB=0,rad=5"}
        ax.annotate("", start, spots[reach.origin], arrowprops=style | down_then_along)
    elif not reach.carries_release:
        style |= {"color": _SPILL, "linestyle": ":"}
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
        colour = _LINK if n in river.links else BLUE
        fill = "white" if n in river.junctions else colour
        ax.scatter(*spots[n], size[n], fill, marker=marker, edgecolors=colour, zorder=4)
