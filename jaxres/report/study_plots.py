"""Plots of a comparison or a sweep."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxres.errors import InputError, unknown
from jaxres.report.axes import GREY, add_legend, line_style, plain, titled
from jaxres.results.study import StudyResults
from jaxres.solvers.solution import is_zero, relative_gap


def convergence(study: StudyResults, ax: Axes | None = None, *, gap: bool = False) -> Axes:
    """The median best so far against evaluations, in a band from the best run to the worst.

    Args:
        study: From `compare` or `sweep`.
        ax: The axes to draw on. Without them, a new figure is made.
        gap: Whether to plot the gap to the bound, on a log scale.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> study = jaxres.compare("de-jong", ["de", "pso"], runs=4, evaluations=4000)
        >>> ax = plots.convergence(study, gap=True)
    """
    ax = titled(ax, "Convergence: median and range of runs", study.problem)
    penalised = getattr(study.problem, "constraints", None) == "penalty"
    if gap and (study.bound is None or penalised):
        raise InputError("a gap needs a bound, and a search without penalties")
    if study.data["history"].isnull().all():  # a log axis cannot be empty
        ax.text(0.5, 0.5, "No run found a feasible point by itself", ha="center")
        ax.set_axis_off()
        return ax
    for k, label in enumerate(study.algorithms):
        history = pd.DataFrame(study.data["history"][k].to_numpy())
        if gap and study.bound is not None:
            history = relative_gap(history, study.bound, study.problem.sign).clip(lower=1e-10)
        spent = study.data["history_evaluations"][k].to_numpy()
        ax.plot(spent, history.median(), label=plain(label), **line_style(k))
        ax.fill_between(
            spent,
            history.min(),
            history.max(),
            color=line_style(k)["color"],
            alpha=0.1,
            linewidth=0,
        )
    if study.bound is not None and not gap:
        ax.axhline(study.bound, color=GREY, linewidth=0.8, linestyle=(0, (6, 3)), label="bound")
    quantity = "Penalised score (not the objective)" if penalised else "Objective"
    gap_label = "Gap to the bound" if is_zero(study.bound) else "Relative gap to the bound"
    ax.set(xscale="log", xlabel="Evaluations", ylabel=gap_label if gap else quantity)
    ax.set_yscale("log" if gap else "linear")
    add_legend(ax)
    return ax


def final_values(study: StudyResults, ax: Axes | None = None) -> Axes:
    """Every feasible run's objective, and each algorithm's mean.

    Args:
        study: From `compare` or `sweep`.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> study = jaxres.compare("de-jong", ["de", "pso"], runs=4, evaluations=4000)
        >>> ax = plots.final_values(study)
    """
    values = study.objectives()
    ax = titled(
        ax,
        "Final values: each run, and the mean (|)",
        study.problem,
        max(2.5, 1 + 0.25 * values.shape[1]),
    )
    for k, (_, runs) in enumerate(values.items()):
        ax.scatter(
            runs,
            k + np.linspace(-0.2, 0.2, len(runs)),
            s=14,
            color=line_style(k)["color"],
            alpha=0.6,
        )
    ax.scatter(values.mean(), range(values.shape[1]), marker="|", s=160, color="black")
    if study.bound is not None:
        ax.axvline(study.bound, color=GREY, linewidth=0.8, linestyle=(0, (6, 3)), label="bound")
        add_legend(ax)
    ax.set_yticks(range(values.shape[1]), [plain(label) for label in values])
    ax.set(xlabel="Objective", ylim=(values.shape[1] - 0.5, -0.5))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=4)
    return ax


def _swept(study: StudyResults, names: Sequence[str | None]) -> list[str]:
    for name in set(names) - {None, *study.swept}:
        raise unknown("swept setting", name, study.swept)
    rest = [name for name in study.swept if name not in names]
    if names.count(None) > len(rest):
        raise InputError(f"this plot needs a sweep over {len(names)} or more settings")
    return [name or rest.pop(0) for name in names]


def sweep_curves(study: StudyResults, setting: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean objective against one setting, with a line for each combination of the others.

    Args:
        study: From `sweep`.
        setting: The one along the axis; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> grid = {"scale": [0.3, 0.6], "crossover": [0.1, 0.9]}
        >>> study = jaxres.sweep("de-jong", "de", grid, runs=4, evaluations=4000)
        >>> ax = plots.sweep_curves(study, "crossover")
    """
    (setting,) = _swept(study, [setting])
    ax = titled(ax, "Sweep: mean and range of runs", study.problem)
    table, others = study.summary(), [name for name in study.swept if name != setting]
    for k, (values, rows) in enumerate(table.groupby(others) if others else [((), table)]):
        rows = rows.sort_values(setting)
        label = ", ".join(f"{name} {value}" for name, value in zip(others, values, strict=True))
        ax.plot(
            rows[setting],
            rows["mean"],
            marker="o",
            markersize=4,
            label=label or "mean",
            **line_style(k),
        )
        ax.fill_between(
            rows[setting],
            rows["best"],
            rows["worst"],
            color=line_style(k)["color"],
            alpha=0.1,
            linewidth=0,
        )
    ax.set(xlabel=setting, ylabel="Objective")
    ax.ticklabel_format(axis="y", useOffset=False)
    if len(ax.lines) <= 16:
        add_legend(ax)
    return ax


def sweep_heat_map(
    study: StudyResults, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean objective over two settings, averaged over any others. Brighter is better.

    Args:
        study: From `sweep`.
        x: The setting across; by default the first.
        y: The setting upward; by default the next.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> grid = {"scale": [0.3, 0.6], "crossover": [0.1, 0.9]}
        >>> study = jaxres.sweep("de-jong", "de", grid, runs=4, evaluations=4000)
        >>> ax = plots.sweep_heat_map(study)
    """
    x, y = _swept(study, [x, y])
    ax = titled(ax, "Sweep: brighter is better", study.problem)
    grid = study.summary().pivot_table("mean", y, x, dropna=False)
    colours = "cividis" if study.problem.maximise else "cividis_r"
    image = ax.imshow(grid, cmap=colours, origin="lower", aspect="auto")
    for axis, values in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        shown = range(0, len(values), -(-len(values) // 10))
        axis.set_ticks(shown, [str(values[k]) for k in shown])
    ax.set(xlabel=x, ylabel=y)
    ax.figure.colorbar(image, ax=ax, label="Mean objective", format="%.6g")
    return ax
