"""Levels and flows in the units that people read. Programs get metres, and volumes a period."""

from typing import NamedTuple

import numpy as np

from jaxres.accounts import periods
from jaxres.arrays import Floats
from jaxres.model.network.calendar import ONE_MONTH, Calendar
from jaxres.model.scheduling import ReservoirProblem


class Measure(NamedTuple):
    unit: str
    factor: Floats  # by which a program's value is multiplied; for a flow, by period

    def at(self, period: int, value: float) -> tuple[float, str]:
        factor = self.factor[period] if self.factor.ndim else self.factor
        return float(value * factor), self.unit


def level(problem: ReservoirProblem) -> Measure:
    shown = problem.labels.level_unit
    if shown is None:
        return Measure("m", np.ones(()))
    return Measure(shown.name, np.asarray(1 / shown.size))


def flow(problem: ReservoirProblem) -> Measure:
    shown, calendar = problem.labels.flow_unit, problem.calendar
    ones, each = np.ones(calendar.periods), periods.each_period(calendar)
    if shown is None:
        return Measure(f"{problem.labels.volume_unit} {each}", ones)
    if shown.seconds is None:
        return Measure(f"{shown.name} {each}", ones / shown.size)
    if shown.is_monthly and calendar.step == "month":
        return Measure(shown.name, ones / shown.size)
    is_by_calendar = shown.is_monthly and calendar.start is not None
    seconds = _seconds_in_month(calendar) if is_by_calendar else shown.seconds
    return Measure(shown.name, seconds / (3600 * calendar.hours * shown.size))


def _seconds_in_month(calendar: Calendar) -> Floats:
    """Of the month in which each period starts."""
    month = calendar.moments[:-1].astype("M8[M]")
    lengths = (month + ONE_MONTH).astype("M8[s]") - month.astype("M8[s]")
    return np.asarray(lengths.astype(float))


def of_quantity(problem: ReservoirProblem, quantity: str) -> Measure:
    """For a table by period, by its name, or for what a target is on."""
    volume, one = problem.labels.volume_unit, np.ones(())
    if quantity in ("release", "flow", "spill", "inflow", "demand"):
        return flow(problem)
    if quantity.endswith("level"):
        return level(problem)
    each = periods.each_period(problem.calendar)
    units = {"power": "MW", "energy": f"MWh {each}", "water_value": f"objective per {volume}"}
    units |= dict.fromkeys(("evaporation", "seepage"), f"{volume} {each}")
    return Measure(units.get(quantity, volume), one)
