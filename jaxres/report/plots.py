"""Plots. Each takes Matplotlib axes, or makes its own, and returns them."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import matplotlib.ticker
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxres.errors import InputError, unknown
from jaxres.formatting import printable
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies.operation import rule_table
from jaxres.policies.rules import Rule
from jaxres.solvers.solution import Solution, is_zero, relative_gap, reservoir_problem
from jaxres.studies.study import Study

__all__ = [
    "convergence",
    "final_values",
    "network",
    "power",
    "release",
    "rule",
    "storage",
    "sweep_curves",
    "sweep_heat_map",
    "water_values",
]

# Okabe and Ito's colours, which all readers can tell apart; dashes take over when they run out.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_BLUE, _RED, _GREY = _COLOURS[0], _COLOURS[1], "#666666"


def _text(name: object, most: int = 40) -> str:
    """A user's name as plain text, never as mathematics."""
    text = printable(name)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def _style(k: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[k % len(_COLOURS)],
        "linestyle": _DASHES[k // len(_COLOURS) % len(_DASHES)],
    }


def _axes(ax: Axes | None, title: str, problem: Any, height: float = 3.8) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    ax.set_title(
        title + " (synthetic data)" * problem.labels.synthetic, loc="left", fontsize="medium"
    )
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes, **options: Any) -> None:
    """Beside the plot, where it hides nothing. Names that begin with "_" are listed too."""
    artists = [*ax.lines, *ax.collections, *ax.patches]
    named = [artist for artist in artists if not str(artist.get_label()).startswith("_child")]
    ax.legend(
        named,
        [str(artist.get_label()) for artist in named],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        **options,
    )


def convergence(study: Study, ax: Axes | None = None, *, gap: bool = False) -> Axes:
    """The median best so far, in a band from the best run to the worst. `gap` plots it by log."""
    ax = _axes(ax, "Convergence: median and range of runs", study.problem)
    penalised = getattr(study.problem, "constraints", None) == "penalty"
    if gap and (study.bound is None or penalised):
        raise InputError("a gap needs a bound, and a search without penalties")
    for k, label in enumerate(study.algorithms):
        history = pd.DataFrame(study.data["history"][k].to_numpy())
        if gap and study.bound is not None:
            history = relative_gap(history, study.bound, study.problem.sign).clip(lower=1e-10)
        spent = study.data["history_evaluations"][k].to_numpy()
        ax.plot(spent, history.median(), label=_text(label), **_style(k))
        ax.fill_between(
            spent, history.min(), history.max(), color=_style(k)["color"], alpha=0.1, linewidth=0
        )
    if study.bound is not None and not gap:
        ax.axhline(study.bound, color=_GREY, linewidth=0.8, linestyle=(0, (6, 3)), label="bound")
    quantity = "Penalised score (not the objective)" if penalised else "Objective"
    gap_label = "Gap to the bound" if is_zero(study.bound) else "Relative gap to the bound"
    ax.set(xscale="log", xlabel="Evaluations", ylabel=gap_label if gap else quantity)
    ax.set_yscale("log" if gap else "linear")
    _legend(ax)
    return ax


def final_values(study: Study, ax: Axes | None = None) -> Axes:
    """Every feasible run's objective, and each algorithm's mean."""
    values = study.objectives()
    ax = _axes(
        ax,
        "Final values: each run, and the mean (|)",
        study.problem,
        max(2.5, 1 + 0.25 * values.shape[1]),
    )
    for k, (_, runs) in enumerate(values.items()):
        ax.scatter(
            runs, k + np.linspace(-0.2, 0.2, len(runs)), s=14, color=_style(k)["color"], alpha=0.6
        )
    ax.scatter(values.mean(), range(values.shape[1]), marker="|", s=160, color="black")
    if study.bound is not None:
        ax.axvline(study.bound, color=_GREY, linewidth=0.8, linestyle=(0, (6, 3)), label="bound")
        _legend(ax)
    ax.set_yticks(range(values.shape[1]), [_text(label) for label in values])
    ax.set(xlabel="Objective", ylim=(values.shape[1] - 0.5, -0.5))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=4)
    return ax


def _time(ax: Axes, problem: ReservoirProblem) -> Any:
    """Label the time axis, and return the periods' edges on it."""
    if problem.calendar.start is None:
        ax.set_xlabel("Period")
        ax.xaxis.set_major_locator(matplotlib.ticker.MaxNLocator(integer=True))
        edges = np.arange(problem.calendar.periods + 1) + 0.5
    else:
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
        edges = matplotlib.dates.date2num(problem.calendar.edges.to_numpy())
    ax.set_xlim(edges[0], edges[-1])
    return edges


def _dam(
    solution: Solution, reservoir: str | None, ax: Axes | None, what: str
) -> tuple[Any, int, Axes, Any]:
    problem = reservoir_problem(solution.problem)
    if reservoir is not None and reservoir not in problem.names:
        raise unknown("reservoir", reservoir, problem.names)
    n = 0 if reservoir is None else problem.names.index(reservoir)
    ax = _axes(ax, f"{what}: {_text(problem.names[n])}", problem, 3)
    return problem, n, ax, _time(ax, problem)


def _steps(ax: Axes, edges: Any, values: Any, **style: Any) -> None:
    width = 1.4 if len(edges) < 150 else 0.7
    ax.plot(
        edges,
        np.r_[values, np.asarray(values)[-1]],
        drawstyle="steps-post",
        linewidth=width,
        **style,
    )


def storage(solution: Solution, reservoir: str | None = None, ax: Axes | None = None) -> Axes:
    """One reservoir's storage within its limits."""
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Storage")
    low, high = (
        np.r_[limit[n, 0], limit[n]]
        for limit in (problem.system.storage_min, problem.system.storage_max)
    )
    ax.fill_between(
        edges, low, high, color="#E4E4E4", label="allowed", rasterized=len(edges) > 1000
    )
    path = np.r_[problem.system.initial[n], solution.storage.iloc[:, n]]
    ax.plot(edges, path, color=_BLUE, linewidth=1.4 if len(edges) < 150 else 0.8, label="storage")
    ax.set_ylabel(_text(problem.labels.volume_unit))
    _legend(ax)
    return ax


def release(solution: Solution, reservoir: str | None = None, ax: Axes | None = None) -> Axes:
    """One reservoir's release against its demand, with spill stacked on top."""
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Release")
    released, spilt = solution.release.iloc[:, n].to_numpy(), solution.spill.iloc[:, n].to_numpy()
    if spilt.max() > 1e-6:
        low, high = (np.r_[part, part[-1]] for part in (released, released + spilt))
        ax.fill_between(
            edges,
            low,
            high,
            step="post",
            color=_COLOURS[4],
            linewidth=0,
            label="spill",
            rasterized=len(edges) > 1000,
        )
    if problem.system.demand is not None and problem.system.demand[n].any():
        _steps(ax, edges, problem.system.demand[n], color="black", alpha=0.45, label="demand")
    _steps(ax, edges, released, color=_BLUE, label="release")
    ax.set_ylabel(_per_period(problem))
    ax.set_ylim(bottom=min(0, released.min()))
    _legend(ax)
    return ax


def _per_period(problem: ReservoirProblem) -> str:
    return f"{_text(problem.labels.volume_unit)} per {problem.calendar.step or 'period'}"


def power(solution: Solution, reservoir: str | None = None, ax: Axes | None = None) -> Axes:
    """One plant's power against its capacity."""
    if solution.power is None:
        raise InputError("the system has no power plant")
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Power")
    _steps(ax, edges, solution.power.iloc[:, n], color=_BLUE, label="power")
    ax.axhline(
        problem.system.plant.capacity[n],
        color=_RED,
        linewidth=0.8,
        linestyle="--",
        label="capacity",
    )
    ax.set(ylabel="MW", ylim=(0, None))
    _legend(ax)
    return ax


def water_values(solution: Solution, ax: Axes | None = None) -> Axes:
    """What one more unit of inflow is worth: lines for a few dams, a heat map for many."""
    problem, values = reservoir_problem(solution.problem), solution.water_value
    if values is None:
        raise InputError("this solution has no water values; `solve` gives them")
    dams, unit = values.shape[1], f"Objective per {_text(problem.labels.volume_unit)}"
    ax = _axes(ax, "Water value", problem, max(3, 1 + 0.18 * min(dams, 40)))
    edges = _time(ax, problem)
    if dams <= 4:
        for k, (name, column) in enumerate(values.items()):
            _steps(ax, edges, column, label=_text(name), **_style(k))
        ax.set_ylabel(unit)
        _legend(ax)
        return ax
    mesh = ax.pcolormesh(
        edges, np.arange(dams + 1) - 0.5, values.T, cmap="cividis", rasterized=True
    )
    shown = range(0, dams, -(-dams // 40))
    ax.set_yticks(shown, [_text(problem.names[n], 20) for n in shown], fontsize="small")
    ax.invert_yaxis()
    ax.figure.colorbar(mesh, ax=ax, label=unit)
    return ax


def network(problem: Any, ax: Axes | None = None) -> Axes:
    """The river, from left to right. A marker's area shows capacity; a triangle, a plant."""
    problem = reservoir_problem(problem)
    system, dams = problem.system, len(problem.names)
    # A row for each dam, just under those that feed it: no branches cross, and no names collide.
    rows = sorted(range(dams), key=lambda n: [*system.path(n)[::-1], dams])
    x, y = [-len(system.path(n)) for n in range(dams)], np.argsort(rows)
    ax = _axes(ax, "River network", problem, max(2.2, 1 + 0.2 * dams))
    size = 15 + 70 * system.storage_max.max(1) / (system.storage_max.max() or 1)
    for n, below in enumerate(system.downstream):
        end = (x[below], y[below]) if below >= 0 else (x[n] + 0.7, y[n])
        bend = "angle,angleA=0,angleB=90,rad=5" if below >= 0 else "arc3"
        arrow = {"arrowstyle": "->", "color": _GREY, "shrinkB": 3, "connectionstyle": bend}
        ax.annotate("", end, (x[n], y[n]), arrowprops=arrow)
        marker = "^" if system.plant is not None and system.plant.capacity[n] > 0 else "o"
        ax.scatter(x[n], y[n], size[n], _BLUE, marker=marker, zorder=4)
    delays = [f" (delay {delay})" * bool(delay) for delay in system.delay]
    ax.set_yticks(
        range(dams), [_text(problem.names[n], 24) + delays[n] for n in rows], fontsize="small"
    )
    ax.set(xlim=(min(x) - 0.4, 0), ylim=(dams - 0.5, -0.7), xticks=[])
    ax.grid(axis="y", color="#EEEEEE")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _swept(study: Study, names: Sequence[str | None]) -> list[str]:
    for name in set(names) - {None, *study.swept}:
        raise unknown("swept setting", name, study.swept)
    rest = [name for name in study.swept if name not in names]
    if names.count(None) > len(rest):
        raise InputError(f"this plot needs a sweep over {len(names)} or more settings")
    return [name or rest.pop(0) for name in names]


def sweep_curves(study: Study, setting: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean objective against one setting, with a line for each combination of the others."""
    (setting,) = _swept(study, [setting])
    ax = _axes(ax, "Sweep: mean and range of runs", study.problem)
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
            **_style(k),
        )
        ax.fill_between(
            rows[setting],
            rows["best"],
            rows["worst"],
            color=_style(k)["color"],
            alpha=0.1,
            linewidth=0,
        )
    ax.set(xlabel=setting, ylabel="Objective")
    ax.ticklabel_format(axis="y", useOffset=False)
    if len(ax.lines) <= 16:
        _legend(ax)
    return ax


def sweep_heat_map(
    study: Study, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean objective over two settings, averaged over any others. Brighter is better."""
    x, y = _swept(study, [x, y])
    ax = _axes(ax, "Sweep: brighter is better", study.problem)
    grid = study.summary().pivot_table("mean", y, x, dropna=False)
    colours = "cividis" if study.problem.maximise else "cividis_r"
    image = ax.imshow(grid, cmap=colours, origin="lower", aspect="auto")
    for axis, values in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        shown = range(0, len(values), -(-len(values) // 10))
        axis.set_ticks(shown, [str(values[k]) for k in shown])
    ax.set(xlabel=x, ylabel=y)
    ax.figure.colorbar(image, ax=ax, label="Mean objective", format="%.6g")
    return ax


def rule(
    problem: ReservoirProblem, rule: Rule, reservoir: str | None = None, ax: Axes | None = None
) -> Axes:
    """A rule's release against storage in each month, at that month's mean inflow."""
    table = rule_table(problem, rule, reservoir, levels=60)
    ax = _axes(
        ax, f"{rule.kind.capitalize()} rule: {_text(reservoir or problem.names[0])}", problem
    )
    for k, (month, releases) in enumerate(table.iterrows()):
        ax.plot(
            table.columns,
            releases,
            label=str(month),
            marker="o" * (table.shape[1] == 1),
            **_style(k),
        )
    ax.set(
        xlabel=f"Storage ({_text(problem.labels.volume_unit)})",
        ylabel=f"Release ({_per_period(problem)})",
    )
    _legend(ax, title="Month")
    return ax
