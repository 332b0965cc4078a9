"""Plots of schedules over time."""

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.dates
import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxres.accounts import ledgers, series
from jaxres.errors import InputError, unknown
from jaxres.io.problem_file import reservoir_problem
from jaxres.model.power import capacity
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.report.axes import BLUE, COLOURS, add_legend, line_style, per_period, plain, titled
from jaxres.results.study import StudyResults
from jaxres.solvers.solution import Solution

Results = Solution | Mapping[str, Solution] | StudyResults
_WANTED = "#C4C4C4"  # a wide, pale line, behind the results
_RESULT = "result: "  # begins the id of a result's line, so that the next one on its axes differs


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


def _width(edges: Any) -> float:
    return float(matplotlib.rcParams["lines.linewidth"]) * (0.9 if len(edges) < 150 else 0.5)


def _steps(ax: Axes, edges: Any, values: Any, **style: Any) -> None:
    held = np.r_[values, np.asarray(values)[-1]]
    ax.plot(edges, held, drawstyle="steps-post", **{"linewidth": _width(edges), **style})


def _line(ax: Axes, edges: Any, values: Any, **style: Any) -> None:
    """Through the periods' middles. Steps would break up the dashes that tell results apart."""
    middles, marker = (edges[:-1] + edges[1:]) / 2, "o" * (len(values) == 1)
    ax.plot(middles, values, **{"linewidth": _width(edges), "marker": marker, **style})


def _each(
    draw: Callable[[Solution, str | None, Axes | None, str | None], Axes],
    results: Results,
    place: str | None,
    ax: Axes | None,
    label: str | None,
) -> Axes:
    """Draw every result on the same axes."""
    if isinstance(results, StudyResults):
        results = results._shown
    named = results.items() if isinstance(results, Mapping) else [(label, results)]
    if not named or not all(isinstance(one, Solution) for _, one in named):
        raise InputError("give a Solution, a Study, or a mapping from labels to Solutions")
    for name, solution in named:
        ax = draw(solution, place, ax, name)
    assert ax is not None
    add_legend(ax)
    return ax


def _drawn(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if (line.get_gid() or "").startswith(_RESULT)]


def _style(ax: Axes, solution: Solution, label: str | None, quantity: str) -> dict[str, Any]:
    """Of the next result's line. Among others, one with no label goes by its method."""
    drawn, name = _drawn(ax), plain(solution.method if label is None else label)
    for line in drawn:
        line.set_label(str(line.get_gid()).removeprefix(_RESULT))
    is_alone = label is None and not drawn
    return line_style(len(drawn)) | {"label": quantity if is_alone else name, "gid": _RESULT + name}


def _from_zero(ax: Axes) -> None:
    """Without fixing the axis, which would cut off whatever is drawn next."""
    ax.update_datalim([(0, 0)], updatex=False)
    ax.lines[-1].sticky_edges.y.append(0)
    ax.autoscale(axis="y")


def storage(
    solution: Results,
    reservoir: str | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """One reservoir's storage within its limits.

    Args:
        solution: A `Solution`, several by label, or a `Study` for its best runs.
        reservoir: Its name; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.
        label: For the legend, where results are drawn on the same axes one by one.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> ax = plots.storage(solution, "2")
    """
    return _each(_storage, solution, reservoir, ax, label)


def _storage(solution: Solution, reservoir: str | None, ax: Axes | None, label: str | None) -> Axes:
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Storage", only_lakes=True)
    limits = (problem.system.storage_min, problem.system.storage_max)
    low, high = (np.r_[limit[n, 0], limit[n]] for limit in limits)
    if not _drawn(ax):
        is_long = len(edges) > 1000
        ax.fill_between(edges, low, high, color="#E4E4E4", label="allowed", rasterized=is_long)
    path = np.r_[problem.system.initial[n], solution.storage.iloc[:, n]]
    ax.plot(edges, path, linewidth=_width(edges), **_style(ax, solution, label, "storage"))
    ax.set_ylabel(f"Storage ({plain(problem.labels.volume_unit)})")
    return ax


def level(
    solution: Results,
    reservoir: str | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """One reservoir's water level.

    Args:
        solution: A `Solution`, several by label, or a `Study` for its best runs.
        reservoir: Its name; by default the first that has a level.
        ax: The axes to draw on. Without them, a new figure is made.
        label: For the legend, where results are drawn on the same axes one by one.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("karun", time_limit=10)
        >>> ax = plots.level(solution)
    """
    return _each(_level, solution, reservoir, ax, label)


def _level(solution: Solution, reservoir: str | None, ax: Axes | None, label: str | None) -> Axes:
    known = [] if solution.level is None else list(solution.level.columns)
    if not known:
        raise InputError("no reservoir has a level; give one a level curve")
    if reservoir is not None and reservoir not in known:
        raise unknown("reservoir with a level", reservoir, known)
    problem, n, ax, edges = _dam(solution, reservoir or known[0], ax, "Level")
    path = np.r_[problem.system.initial[n], solution._flows.storage[n]]
    levels = series.level_at(problem.system, n, path)
    ax.plot(edges, levels, linewidth=_width(edges), **_style(ax, solution, label, "level"))
    ax.set_ylabel("Level (m)")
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


def release(
    solution: Results,
    reservoir: str | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """A release, or a link's flow, against its demand, with one result's spill on top.

    Args:
        solution: A `Solution`, several by label, or a `Study` for its best runs.
        reservoir: Any place's name; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.
        label: For the legend, where results are drawn on the same axes one by one.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> ax = plots.release(solution, "2")
    """
    return _each(_release, solution, reservoir, ax, label)


def _release(solution: Solution, reservoir: str | None, ax: Axes | None, label: str | None) -> Axes:
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Release")
    released, name = solution.schedule.iloc[:, n].to_numpy(), problem.names[n]
    spilt = solution.spill[name].to_numpy() if name in solution.spill else 0 * released
    is_first, draw = not _drawn(ax), _steps if label is None else _line
    if is_first and label is None and spilt.max() > 1e-6:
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
    if is_first and (demand := series.demands(problem.system)[n]).any():
        draw(ax, edges, demand, color=_WANTED, linewidth=2.5 * _width(edges), label="demand")
    quantity = "flow" if n in problem.system.river.links else "release"
    draw(ax, edges, released, **_style(ax, solution, label, quantity))
    ax.set_ylabel(f"{quantity.capitalize()} ({per_period(problem)})")
    _from_zero(ax)
    return ax


def power(
    solution: Results,
    reservoir: str | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """One plant's power against its capacity. A pump's are negative.

    Args:
        solution: A `Solution`, several by label, or a `Study` for its best runs.
        reservoir: The plant's place; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.
        label: For the legend, where results are drawn on the same axes one by one.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("karun", time_limit=10)
        >>> ax = plots.power(solution)
    """
    return _each(_power, solution, reservoir, ax, label)


def _power(solution: Solution, reservoir: str | None, ax: Axes | None, label: str | None) -> Axes:
    if solution.power is None:
        raise InputError("the system has no power plant")
    problem, n, ax, edges = _dam(solution, reservoir, ax, "Power")
    if problem.names[n] not in solution.power:
        raise InputError(f"{problem.names[n]!r} has no plant or pump")
    place, is_pump = take(problem.system, n), n in problem.system.river.branches.pumps
    most = np.broadcast_to(-place.pump_capacity if is_pump else capacity(place), len(edges) - 1)
    draw = _steps if label is None else _line
    if not _drawn(ax):
        draw(ax, edges, most, color=_WANTED, linewidth=2.5 * _width(edges), label="capacity")
    draw(ax, edges, solution.power[problem.names[n]], **_style(ax, solution, label, "power"))
    ax.set_ylabel("Power (MW)")
    _from_zero(ax)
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
