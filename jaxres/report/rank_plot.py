"""The critical-difference plot of optimisers' ranks over several problems."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxres.arrays import Floats
from jaxres.report.axes import plain, titled
from jaxres.results import rank_tests
from jaxres.results.statistics import friedman
from jaxres.results.stored import Stored


def critical_difference(studies: Sequence[Stored], ax: Axes | None = None) -> Axes:
    """Mean ranks, with a bar through those that Nemenyi's test at 0.05 cannot tell apart.

    Args:
        studies: One for each problem, of the same three or more optimisers.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> names, budget = ["de", "pso", "ga"], {"runs": 4, "evaluations": 4000}
        >>> problems = [jaxres.load("de-jong", shift=seed) for seed in (1, 2)]
        >>> studies = [jaxres.compare(one, names, **budget) for one in problems]
        >>> ax = plots.critical_difference(studies)
    """
    ranks = friedman(studies).ranks["mean rank"]
    count, values = len(ranks), ranks.to_numpy()
    least = rank_tests.critical_difference(count, len(studies))
    problem = max((study.problem for study in studies), key=lambda one: one.labels.synthetic)
    ax = titled(ax, "Mean ranks", problem, 1.5 + 0.2 * count)

    # The axis is at the top. Below it come the bars, and then the names, half on each side.
    groups = alike(values, least)
    for row, (first, last) in enumerate(groups, 1):
        ends = values[first] - 0.03, values[last] + 0.03
        ax.plot(ends, [0.4 * row] * 2, color="black", linewidth=3, solid_capstyle="butt")
    top, on_the_left = 0.4 * len(groups) + 1, (count + 1) // 2
    for k, (label, rank) in enumerate(ranks.items()):
        is_left = k < on_the_left
        edge, depth = (0.8, top + k) if is_left else (count + 0.2, top + count - 1 - k)
        ax.plot([rank, rank, edge], [0, depth, depth], color="black", linewidth=0.7, clip_on=False)
        side = "right" if is_left else "left"
        ax.text(edge, depth, f" {plain(label, 16)} ({rank:.2f}) ", ha=side, va="center")

    ax.set(xlim=(1, count), ylim=(top + on_the_left - 0.5, 0), yticks=[])
    ax.set_xticks(np.arange(1, count + 1, -(-count // 10)))
    ax.set_xlabel(f"Mean rank; CD = {least:.2f}")
    ax.xaxis.set_ticks_position("top")
    ax.xaxis.set_label_position("top")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.spines["top"].set_visible(True)
    return ax


def alike(ranks: Floats, least: float) -> list[tuple[int, int]]:
    """The first and last of each longest run of sorted ranks that span less than `least`."""
    lasts = np.searchsorted(ranks, ranks + least) - 1
    is_longest = np.diff(lasts, prepend=-1) > 0
    return [(k, int(last)) for k, last in enumerate(lasts) if is_longest[k] and last > k]
