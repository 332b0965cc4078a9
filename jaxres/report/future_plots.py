"""Maps of a stress test, and the curve of storage against yield."""

import numpy as np
from matplotlib.axes import Axes

from jaxres.arrays import Floats, present
from jaxres.report.axes import BLUE, GREY, RED, add_legend, line_style, plain, titled
from jaxres.results import stress
from jaxres.results.stress import StressResults
from jaxres.results.yields import YieldResults, name_of

_LESS_IS_BETTER = (stress.SPILL, stress.MISSED)


def stress_map(test: StressResults, figure: str, ax: Axes) -> Axes:
    """Over the first two quantities, or along the only one. Brighter is better."""
    title, unit = test._described(figure)
    ax, size = titled(ax, plain(title, 60), test.problem), stress.size_of(figure)
    keys = list(test.axes)[:2]
    orders = [np.argsort(test.axes[key]) for key in keys]
    scales = [np.array(test.axes[key])[order] for key, order in zip(keys, orders, strict=True)]

    def mapped(name: str) -> Floats:
        return np.asarray(test.figures[name][test._near_today(len(keys))][np.ix_(*orders)])

    ax.set_xlabel(f"{plain(keys[0])}, as a multiple of today's")
    own_goals = [goal for goal in test._goals if goal.figure == figure]
    if len(keys) == 1:
        ax.plot(scales[0], size * mapped(figure), color=BLUE, marker="o", markersize=3)
        ax.plot(1, size * test.today[figure], "*", color="black", markersize=12, label="today")
        for goal in own_goals:
            ax.axhline(size * goal.limit, color=RED, label="goal")
        ax.set_ylabel(plain(unit, 60))
        add_legend(ax)
        return ax
    is_cost = figure in _LESS_IS_BETTER or (
        figure == stress.OBJECTIVE and not test.problem.maximise
    )
    cells = ax.pcolormesh(*scales, size * mapped(figure).T, cmap="cividis" + "_r" * is_cost)
    ax.figure.colorbar(cells, ax=ax, label=plain(unit, 60), format="%.6g")
    # The objective's map bears every goal.
    for k, goal in enumerate(test._goals if figure == stress.OBJECTIVE else own_goals):
        margin = goal.margin(mapped(goal.figure))
        if min(margin.shape) > 1 and margin.min() < 0 < margin.max():
            dashes = line_style(k)["linestyle"]
            ax.contour(*scales, margin.T, [0], colors="white", linewidths=3.5, linestyles="solid")
            ax.contour(*scales, margin.T, [0], colors=RED, linewidths=1.8, linestyles=[dashes])
            ax.plot([], [], color=RED, linestyle=dashes, label=plain(goal.text))
    ax.plot(1, 1, "*", color="white", markeredgecolor="black", markersize=14, label="today")
    ax.set_ylabel(f"{plain(keys[1])}, as a multiple of today's")
    ax.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return ax


def yield_curve(found: YieldResults, ax: Axes) -> Axes:
    ax = titled(ax, f"Yield at {plain(found.place)}", found.problem)
    curve, today = found.tables()["curve"].sort_index(), found.tables()["yield"]["yield"]
    size = float(np.max(found.problem.system.storage_max[present(found._lake)]))
    for k, reliability in enumerate(today.index):
        own, style = curve.xs(reliability, level="reliability")["yield"], line_style(k)
        ax.plot(own.index, own, marker="o", markersize=3, label=name_of(reliability), **style)
    ax.plot([size] * len(today), today, "*", color=GREY, markersize=12, label="today")
    unit = plain(found.problem.labels.volume_unit)
    ax.set(xlabel=f"Capacity of {plain(found._lake_name)} ({unit})", ylabel=plain(found._unit))
    add_legend(ax)
    return ax
