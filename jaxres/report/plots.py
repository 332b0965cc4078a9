"""Plots. Each takes Matplotlib axes, or makes its own, and returns them."""

from matplotlib.axes import Axes

from jaxres.model.scheduling import ReservoirProblem
from jaxres.report.axes import by_month, per_period, plain, titled
from jaxres.report.front_plots import front, parallel_coordinates
from jaxres.report.network_plot import network
from jaxres.report.printing import save
from jaxres.report.rank_plot import critical_difference
from jaxres.report.schedule_plots import duration, level, power, release, storage, water_values
from jaxres.report.study_plots import convergence, final_values, sweep_curves, sweep_heat_map
from jaxres.rules.applying import rule_table
from jaxres.rules.kinds import Rule

__all__ = [
    "convergence",
    "critical_difference",
    "duration",
    "final_values",
    "front",
    "level",
    "network",
    "parallel_coordinates",
    "power",
    "release",
    "rule",
    "save",
    "storage",
    "sweep_curves",
    "sweep_heat_map",
    "water_values",
]


def rule(
    problem: ReservoirProblem, rule: Rule, reservoir: str | None = None, ax: Axes | None = None
) -> Axes:
    """A rule's release against storage in each month, at that month's mean inflow.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        rule: Any rule for that system.
        reservoir: The place; by default the first.
        ax: The axes to draw on. Without them, a new figure is made.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> problem = jaxres.load("gorganrood")
        >>> ax = plots.rule(problem, jaxres.policies.standard_rule(problem))
    """
    table = rule_table(problem, rule, reservoir, levels=60)
    ax = titled(
        ax, f"{rule.kind.capitalize()} rule: {plain(reservoir or problem.names[0])}", problem
    )
    return by_month(ax, problem, table, per_period(problem))
