"""Plots of a Pareto front."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxres.errors import unknown
from jaxres.formatting import sense
from jaxres.report.axes import BLUE, GREY, RED, add_legend, plain, titled
from jaxres.results.front import FrontResults


def _named(front: FrontResults, name: str | None, usual: int) -> str:
    if name is not None and name not in front.objectives:
        raise unknown("objective", name, front.objectives)
    return front.objectives[usual] if name is None else name


def _label(front: FrontResults, name: str) -> str:
    k = front.objectives.index(name)
    return f"{plain(front._labels[k])}: {sense(front.maximise[k])}"


def front(
    front: FrontResults,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    held_out: bool = False,
) -> Axes:
    """Two objectives against each other, coloured by a third if there is one.

    Args:
        front: From `pareto`.
        x: The objective across; by default the first.
        y: The objective upward; by default the next.
        ax: The axes to draw on. Without them, a new figure is made.
        held_out: Whether to show a front of rules as it does in the years that it never saw.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> front = jaxres.pareto("zdt1", "nsga-ii", runs=1, evaluations=2000)
        >>> ax = plots.front(front)
    """
    x = _named(front, x, int(y == front.objectives[0]))
    y = _named(front, y, int(x == front.objectives[0]))
    values = front.held_out if held_out and front.held_out is not None else front.values
    years = "test" if held_out and front.held_out is not None else "train"
    ax = titled(ax, "In the held-out years" if years == "test" else "The front", front.problem)
    if (exact := front.exact) is not None:
        style = "-" if len(front.objectives) == 2 else ","
        ax.plot(*exact[[x, y]].sort_values(x).to_numpy().T, style, color=GREY, label="exact")
    third = next((name for name in front.objectives if name not in (x, y)), None)
    colours = BLUE if third is None else values[third]
    dots = ax.scatter(values[x], values[y], 12, colours, label="points", zorder=2)
    if third is not None:
        ax.figure.colorbar(dots, ax=ax, label=_label(front, third), location="bottom", aspect=40)
    if len(values):
        knee = front.choose()
        ring: dict[str, Any] = {"markerfacecolor": "none", "markersize": 10, "color": RED}
        ax.plot(values[x][knee], values[y][knee], "o", label=f"knee, point {knee}", **ring)
    if (standard := front.standard) is not None:
        ax.plot(standard[x][years], standard[y][years], "kx", label="standard rule")
    ax.set(xlabel=_label(front, x), ylabel=_label(front, y))
    add_legend(ax)
    return ax


def parallel_coordinates(front: FrontResults, ax: Axes | None = None) -> Axes:
    """A line for each point, across an axis for each objective. Up is better.

    Args:
        front: From `pareto`.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> front = jaxres.pareto("zdt1", "nsga-ii", runs=1, evaluations=2000)
        >>> ax = plots.parallel_coordinates(front)
    """
    ax = titled(ax, "Each point's objectives; up is better", front.problem)
    values, columns = front.values.to_numpy(), np.arange(len(front.objectives))
    ax.set_xticks(columns, [plain(name, 20) for name in front.objectives])
    ax.set(yticks=[], xlim=(-0.3, columns[-1] + 0.3), ylim=(-0.1, 1.1))
    ax.spines[["left", "bottom"]].set_visible(False)
    if not len(values):
        return ax
    best = np.where(front.maximise, values.max(0), values.min(0))
    worst = np.where(front.maximise, values.min(0), values.max(0))
    heights = np.divide(values - worst, best - worst, out=np.ones_like(values), where=best != worst)
    lines = [np.c_[columns, height] for height in heights]
    ax.add_collection(LineCollection(lines, array=heights[:, 0], linewidths=0.7, alpha=0.6))
    knee = front.choose()
    ax.plot(columns, heights[knee], color=RED, linewidth=2, label=f"knee, point {knee}")
    for k in columns.tolist():
        ax.plot([k, k], [0, 1], color=GREY, linewidth=0.8)
        ax.text(k, 1.02, f"{best[k]:.5g}", ha="center", va="bottom", fontsize="small")
        ax.text(k, -0.02, f"{worst[k]:.5g}", ha="center", va="top", fontsize="small")
    add_legend(ax)
    return ax
