"""Use a rule: over a record, for today, or as a table. All three take the same step."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxres.arrays import Floats
from jaxres.errors import InputError, check_count, unknown
from jaxres.io.levels import ABOVE_THE_TOP
from jaxres.io.moments import moment_in
from jaxres.model import pacing
from jaxres.model.network.calendar import MONTHS
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.following import Forecast, follower_of
from jaxres.rules.forecasts import PERFECT, Forecasts, periods_holding
from jaxres.rules.kinds import Rule
from jaxres.rules.predictive.forecast_file import read_forecast
from jaxres.rules.remembered import remembering
from jaxres.rules.written import number_of


def check_suits(problem: ReservoirProblem, rule: Rule, forecast: Any = None) -> None:
    places = len(rule.span if rule.targets is None else rule.targets.bases)
    if places != len(problem.names):
        raise InputError(
            f"the rule is for {places} places, and the problem has {len(problem.names)}"
        )
    if forecast is not None and not rule._takes_forecast:
        raise InputError(f"a forecast is for a predictive rule, and this is a {rule.kind} one")


def follow(
    problem: ReservoirProblem, rule: Rule, forecast: Any = None, *, smoothing: Any = 0.0
) -> Flows:
    """What a rule does on the problem's own inflows.

    It is pure and can be differentiated, unless the rule is predictive.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        rule: Any rule for that system.
        forecast: For a predictive rule: "climatology", which is the default; "perfect"; or a file
            or table of forecasts.
        smoothing: As for `jaxres.model.simulate`. It also rounds the cut in a release when water
            runs out.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> rule = policies.standard_rule(problem)
        >>> policies.follow(problem, rule).release.shape
        (2, 60)
    """
    check_suits(problem, rule, forecast)
    follower = follower_of(rule, problem, read_forecast(problem, forecast))
    flows = follower.follow_in_jax(smoothing)
    for note in follower.notes:
        warnings.warn(note, stacklevel=2)
    return flows


def find_period(problem: ReservoirProblem, when: Any, *, any_year: bool = False) -> int:
    """The period, from 0, that a date or a period's number names."""
    calendar = problem.calendar
    if calendar.start is None:
        if not str(when).isdigit():
            raise InputError(f"the problem has no dates, so give a period's number, not {when!r}")
        check_count("the period", int(when), 1, calendar.periods)
        return int(when) - 1
    moment = moment_in(calendar, when)
    if not any_year and not calendar.moments[0] <= moment < calendar.moments[-1]:
        raise InputError(
            f"{when} is not between {calendar.describe(0)} "
            f"and {calendar.describe(calendar.periods - 1)}"
        )
    return int(calendar.like([moment])[0])


def apply_rule(
    problem: ReservoirProblem,
    rule: Rule,
    date: Any,
    storage: Mapping[str, float],
    inflow: Mapping[str, float],
    *,
    forecast: Any = None,
    in_transit: Mapping[str, Sequence[float]] | None = None,
    previous: Mapping[str, float] | None = None,
    used: Mapping[str, float | Sequence[float]] | None = None,
) -> dict[str, float]:
    """What a rule releases today.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        rule: Any rule for that system.
        date: Any date in the period, or its number if there are no dates. Beyond the problem's
            dates, demands and limits are its latest for that time of year.
        storage: Each reservoir's, at the period's start.
        inflow: What will reach each reservoir and junction in the period, apart from what is
            released upstream in it.
        forecast: Today's, for a predictive rule.
        in_transit: For a predictive rule, where a delay is longer than one period: the volumes that
            will arrive at each place in the next periods.
        previous: For each place with a ramp, its release or flow in the period before.
        used: For each place with a licence, how much of its present term's is used. For several
            licences, a list in the file's order.

    Returns:
        Each place's release or flow, by name.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> rule = policies.standard_rule(problem)
        >>> storage, inflow = {"golestan": 30, "voshmgir": 20}, {"golestan": 5, "voshmgir": 1}
        >>> list(policies.apply_rule(problem, rule, "2027-07-01", storage, inflow))
        ['golestan', 'voshmgir']
    """
    check_suits(problem, rule, forecast)
    period = find_period(problem, date, any_year=True)
    stored, arriving = _today(problem, storage, inflow)
    now, forecasts = _forecast_on(problem, date, period, forecast)
    follower = follower_of(
        rule, remembering(problem, period, previous or {}, used or {}), forecasts
    )
    flows = follower.today(period, now, stored, arriving, in_transit or {})
    for doubt in follower.doubts:
        warnings.warn(doubt, stacklevel=2)
    return dict(zip(problem.names, flows.tolist(), strict=True))


def _today(
    problem: ReservoirProblem, storage: Mapping[str, float], inflow: Mapping[str, float]
) -> tuple[Floats, Floats]:
    system, river = problem.system, problem.system.river
    names = problem.names[: len(river.nodes)]
    for name in {*storage, *inflow} - set(names):
        raise unknown("reservoir or junction" if river.junctions else "reservoir", name, names)
    for n, name in enumerate(names):
        if name not in storage and system.storage_max[n].any():
            raise InputError(f"give the storage of {name!r}")
        if name not in inflow and system.inflow[n].any():
            raise InputError(f"give the inflow of {name!r}")
        if name not in inflow and any(reach.longest for reach in river.arriving[n]):
            warnings.warn(
                f"no inflow is given for {name!r}, so none is taken to be in transit", stacklevel=3
            )
        most = system.storage_max[n].max()
        if not 0 <= storage.get(name, 0) <= ABOVE_THE_TOP * most or not np.isfinite(
            inflow.get(name, 0)
        ):
            raise InputError(
                f"{name!r} needs a finite inflow, and a storage from 0 to about "
                f"{most:g} {problem.labels.volume_unit}"
            )
    stored, arriving = (
        np.array([given.get(name, 0) for name in names], float) for given in (storage, inflow)
    )
    return stored[: len(river.reservoirs)], arriving


def _forecast_on(
    problem: ReservoirProblem, date: Any, period: int, forecast: Any
) -> tuple[int, Forecast]:
    """Today's number among the forecasts, and those."""
    now = period
    if forecast is not None and problem.calendar.start is not None:
        now = int(periods_holding(problem.calendar, [moment_in(problem.calendar, date)])[0])
    forecasts = read_forecast(problem, forecast, now)
    if (forecasts == PERFECT and now != period) or (isinstance(forecasts, Forecasts) and now < 0):
        raise InputError(f"{date} lies outside the record, so it can have no such forecast")
    return now, forecasts


def watched_by(rule: Rule, place: int) -> list[int]:
    """The places whose storage its table goes by."""
    if rule.targets is None or place in rule.targets.lakes:
        return [place]
    return list(rule.targets.watched[place])


def rule_tables(problem: ReservoirProblem, rule: Rule, levels: int = 6) -> dict[str, pd.DataFrame]:
    """`rule_table` for every place."""
    check_suits(problem, rule)
    system, seasons, river = problem.system, problem.calendar.seasons, problem.system.river
    storage = np.linspace(system.storage_min.min(1), system.storage_max.max(1), levels, axis=1)
    lakes, rows = storage[: len(river.reservoirs)], {}
    follower = follower_of(rule, problem.replace(system=pacing.afresh(system)))
    for season in np.unique(seasons):
        periods = np.flatnonzero(seasons == season)
        inflow = np.asarray(system.inflow)[: len(river.nodes), periods].mean(1)
        label = MONTHS[season] if problem.calendar.start else str(season + 1)
        rows[label] = follower.at_storages(int(periods[-1]), lakes, inflow)
    tables = {}
    for n, name in enumerate(problem.names):
        axis = storage[watched_by(rule, n)].sum(0)
        table = pd.DataFrame(
            [row[n] for row in rows.values()], pd.Index(list(rows), name="month"), axis
        )
        tables[name] = table.rename_axis(columns="storage").loc[:, ~table.columns.duplicated()]
    return tables


def rule_table(
    problem: ReservoirProblem, rule: Rule, reservoir: str | None = None, levels: int = 6
) -> pd.DataFrame:
    """One place's release by month and storage, at the month's mean inflow, with all dams as full.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        rule: Any rule for that system.
        reservoir: The place; by default the first. For one that stores nothing, the storage is that
            of the lakes that it watches.
        levels: How many storages to show.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> rule = policies.standard_rule(problem)
        >>> policies.rule_table(problem, rule, "golestan").shape
        (12, 6)
    """
    n = 0 if reservoir is None else number_of(problem, reservoir)
    return rule_tables(problem, rule, levels)[problem.names[n]]
