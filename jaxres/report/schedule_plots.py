"""Plots of one schedule over time."""

from typing import Any

import matplotlib.dates
import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes

from jaxres.accounts import ledgers, series
from jaxres.errors import InputError, unknown
from jaxres.model.power import capacity
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.report.axes import BLUE, COLOURS, RED, add_legend, line_style, per_period, plain, titled
from jaxres.solvers.solution import Solution, reservoir_problem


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
        edges = matplotlib.dates.date2num(problem.calendar.moments)
    ax.set_xlim(edges[0], edges[-1])
    return edges


def _dam(
    solution: Solution, reservoir: str | None, ax: Axes | None, what: str, only_lakes: bool = False
) -> tuple[Any, int, Axes, Any]:
    problem = reservoir_problem(solution.problem)
    river = problem.system.river
    known = problem.names[: len(river.reservoirs)] if only_lakes else problem.names
    if not known or (reservoir is not None and reservoir not in known):
        raise unknown("reservoir" if only_lakes else problem.place_heading, reservoir, known)
    n = 0 if reservoir is None else problem.names.index(reservoir)
    what = "Flow" if what == "Release" and n in river.links else what
    ax = titled(ax, f"{what}: {plain(problem.names[n])}", problem, 3)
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
    """One reservoir's storage within its limits.

    Args:
        solution: From `solve`, `simulate` or a study.
        reservoir: Its name; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> ax = plots.storage(solution, "2")
    """
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Storage", only_lakes=True)
    low, high = (
        np.r_[limit[n, 0], limit[n]]
        for limit in (problem.system.storage_min, problem.system.storage_max)
    )
    ax.fill_between(
        edges, low, high, color="#E4E4E4", label="allowed", rasterized=len(edges) > 1000
    )
    path = np.r_[problem.system.initial[n], solution.storage.iloc[:, n]]
    ax.plot(edges, path, color=BLUE, linewidth=1.4 if len(edges) < 150 else 0.8, label="storage")
    ax.set_ylabel(f"{plain(problem.labels.volume_unit)}, at each period's end")
    add_legend(ax)
    return ax


def level(solution: Solution, reservoir: str | None = None, ax: Axes | None = None) -> Axes:
    """One reservoir's water level.

    Args:
        solution: From `solve`, `simulate` or a study.
        reservoir: Its name; by default the first that has a level.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("karun", time_limit=10)
        >>> ax = plots.level(solution)
    """
    known = [] if solution.level is None else list(solution.level.columns)
    if not known:
        raise InputError("no reservoir has a level; give one a level curve")
    if reservoir is not None and reservoir not in known:
        raise unknown("reservoir with a level", reservoir, known)
    problem, n, ax, edges = _dam(solution, reservoir or known[0], ax, "Level")
    path = np.r_[problem.system.initial[n], solution._flows.storage[n]]
    width = 1.4 if len(edges) < 150 else 0.8
    ax.plot(edges, series.level_at(problem.system, n, path), color=BLUE, linewidth=width)
    ax.set_ylabel("m, at each period's end")
    return ax


def duration(
    solution: Solution, place: str | None = None, ax: Axes | None = None, *, of: str = "release"
) -> Axes:
    """A duration curve: how much of the time each value is reached or passed.

    Args:
        solution: From `solve`, `simulate` or a study.
        place: Its name; by default the first that has the quantity.
        ax: The axes to draw on. Without them, a new figure is made.
        of: "release", "spill", "storage", "level" or "power".

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> ax = plots.duration(solution, "2", of="storage")
    """
    problem = reservoir_problem(solution.problem)
    flow, volume = per_period(problem), plain(problem.labels.volume_unit)
    units = {"release": flow, "spill": flow, "storage": volume, "level": "m", "power": "MW"}
    if of not in units:
        raise unknown("quantity", of, units)
    table = solution.schedule if of == "release" else getattr(solution, of)
    if table is None or table.empty:
        raise InputError(f"no place of this system has a {of}")
    place = table.columns[0] if place is None else place
    if place not in table:
        raise unknown(f"place with a {of}", place, list(table.columns))
    ax = titled(ax, f"Duration of {of}: {plain(place)}", problem, 3)
    curve = ledgers.duration_curve(problem.calendar, table[place].to_numpy())
    ax.plot(100 * ledgers.SHARES_OF_TIME, curve, color=BLUE)
    ax.set(xlabel="% of the time", ylabel=units[of], xlim=(0, 100))
    return ax


def release(solution: Solution, reservoir: str | None = None, ax: Axes | None = None) -> Axes:
    """A release, or a link's flow, against its demand, with spill stacked on top.

    Args:
        solution: From `solve`, `simulate` or a study.
        reservoir: Any place's name; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> ax = plots.release(solution, "2")
    """
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Release")
    released, name = solution.schedule.iloc[:, n].to_numpy(), problem.names[n]
    spilt = solution.spill[name].to_numpy() if name in solution.spill else 0 * released
    if spilt.max() > 1e-6:
        low, high = (np.r_[part, part[-1]] for part in (released, released + spilt))
        ax.fill_between(
            edges,
            low,
            high,
            step="post",
            color=COLOURS[4],
            linewidth=0,
            label="spill",
            rasterized=len(edges) > 1000,
        )
    if problem.system.demand is not None and problem.system.demand[n].any():
        _steps(ax, edges, problem.system.demand[n], color="black", alpha=0.45, label="demand")
    _steps(
        ax,
        edges,
        released,
        color=BLUE,
        label="flow" if n in problem.system.river.links else "release",
    )
    ax.set_ylabel(per_period(problem))
    ax.set_ylim(bottom=min(0, released.min()))
    add_legend(ax)
    return ax


def power(solution: Solution, reservoir: str | None = None, ax: Axes | None = None) -> Axes:
    """One plant's power against its capacity. A pump's are negative.

    Args:
        solution: From `solve`, `simulate` or a study.
        reservoir: The plant's place; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("karun", time_limit=10)
        >>> ax = plots.power(solution)
    """
    if solution.power is None:
        raise InputError("the system has no power plant")
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Power")
    if problem.names[n] not in solution.power:
        raise InputError(f"{problem.names[n]!r} has no plant or pump")
    place, is_pump = take(problem.system, n), n in problem.system.river.branches.pumps
    most = np.broadcast_to(-place.pump_capacity if is_pump else capacity(place), len(edges) - 1)
    _steps(ax, edges, solution.power[problem.names[n]], color=BLUE, label="power")
    _steps(ax, edges, most, color=RED, linestyle="--", label="capacity")
    ax.set(ylabel="MW", ylim=(None, 0) if is_pump else (0, None))
    add_legend(ax)
    return ax


def water_values(solution: Solution, ax: Axes | None = None) -> Axes:
    """What one more unit of inflow is worth: lines for a few dams, a heat map for many.

    Args:
        solution: From `solve`.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> ax = plots.water_values(solution)
    """
    problem, values = reservoir_problem(solution.problem), solution.water_value
    if values is None:
        raise InputError("this solution has no water values; `solve` gives them")
    dams, unit = values.shape[1], f"Objective per {plain(problem.labels.volume_unit)}"
    ax = titled(ax, "Water value", problem, max(3, 1 + 0.18 * min(dams, 40)))
    edges = _time(ax, problem)
    if dams <= 4:
        for k, (name, column) in enumerate(values.items()):
            _steps(ax, edges, column, label=plain(name), **line_style(k))
        ax.set_ylabel(unit)
        add_legend(ax)
        return ax
    mesh = ax.pcolormesh(
        edges, np.arange(dams + 1) - 0.5, values.T, cmap="cividis", rasterized=True
    )
    shown = range(0, dams, -(-dams // 40))
    ax.set_yticks(shown, [plain(problem.names[n], 20) for n in shown], fontsize="small")
    ax.invert_yaxis()
    ax.figure.colorbar(mesh, ax=ax, label=unit)
    return ax
