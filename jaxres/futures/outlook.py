"""From today's storages, the range of what the coming months may bring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.accounts import series
from jaxres.arrays import Floats
from jaxres.errors import check_count
from jaxres.futures import inflows, today
from jaxres.futures.batch import Batch
from jaxres.futures.cases import Case, Measure, by_period, given_rule
from jaxres.futures.saving import Saved
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.io.schema import MAX_PERIODS
from jaxres.model import limits, power
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import cast
from jaxres.results import outlook as results
from jaxres.results.outlook import OutlookResults, Risk
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.outline import Outline, cut, on_calendar


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Outlook(OutlookResults, Saved):
    """What `outlook` returns.

    Attributes:
        problem: The system over the coming periods, from today's storages.
        traces: How many were followed.
        notes: Whatever was assumed.
    """


def outlook(
    problem: Source,
    rule: Any,
    date: Any,
    storage: Mapping[str, float | str],
    *,
    periods: int | None = None,
    ensemble: Any = None,
    traces: int = 1000,
    trace_unit: str | None = None,
    forecast: Any = None,
    in_transit: Mapping[str, Sequence[float]] | None = None,
    previous: Mapping[str, float] | None = None,
    used: Mapping[str, float | Sequence[float]] | None = None,
    seed: int = 0,
    device: str | None = None,
    memory: float | str | None = None,
    progress: bool = True,
) -> Outlook:
    """Follow a rule from today's storages, under each of many traces of inflow.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        rule: "standard", a rule's file or folder, a `Rule` or a `Policy`.
        date: Any date in the first period, or its number if there are no dates. Beyond the record,
            demands and limits are its latest for each time of year.
        storage: Each lake's at that period's start: a volume, or text with a unit, which may be a
            level such as "3550 ft".
        periods: How far to look; by default a year.
        ensemble: None is each of the record's years, from that time of year. Or "bootstrap",
            "autoregressive", files of traces, or an array [trace, place, period].
        traces: How many to make, for those two generators.
        trace_unit: Of the files of traces.
        forecast: A file or table of forecast inflows. Each member is joined to each trace, which
            gives whatever the forecast does not.
        in_transit: The volumes that are on their way to a place, for each period from the first.
        previous: For each place with a ramp, its release or flow in the period before.
        used: For each place with a licence, how much of its present term's is used.
        seed: For the generators.
        device: "cpu" or "gpu"; by default a GPU if JAX has one.
        memory: In GB, the most for the simulations that run at once.
        progress: Whether to show a bar.

    Examples:
        >>> import jaxres
        >>> storage = {"golestan": 30, "voshmgir": 20}
        >>> ahead = jaxres.outlook("gorganrood", "standard", "2027-04-01", storage)
        >>> ahead.tables()["storage"].loc["golestan"].shape
        (12, 5)
    """
    record = reservoir_problem(problem)
    given, year = given_rule(record, rule), record.calendar.periods_a_year
    check_count("periods", horizon := year if periods is None else periods, most=MAX_PERIODS)
    now, notes = today.period_of(record, date)
    # A rule looks ahead at its limits, so the river runs on for a year at least.
    stop = now + max(horizon, min(year, record.calendar.periods))
    river = on_calendar(record, record.calendar.lasting(stop).cut(now, stop), now)
    river, assumed = today.starting(river, storage, in_transit or {}, previous or {}, used or {})
    coming = cut(river, 0, horizon)
    found = inflows.ahead(record, coming, now, Ensemble(ensemble, traces, trace_unit, None), seed)
    found, forecasts = inflows.with_forecast(record, now, found, forecast)
    followed = given.on(record)
    measure = _Watch(
        system=coming.system,
        tolerance=limits.tolerance(coming.system),
        threshold=coming.labels.threshold,
    )
    case = Case(river, followed, measure, by_period(record, found.traces), forecasts)
    with Batch(1, device, memory, progress) as batch:
        ((flows, firsts),) = batch.follow([case], 1)
    return Outlook(
        problem=_with_own_lengths(coming, record).with_inputs(*given.files, *found.files),
        notes=(*notes, *assumed, *found.notes, *batch.notes),
        traces=case.size,
        _rule=followed.kind,
        _inflows=found.described,
        _devices=batch.devices,
        _fans=_fans(coming, flows),
        _totals=_totals(coming, flows),
        _risks=_risks(coming, firsts),
    )


def _with_own_lengths(coming: ReservoirProblem, record: ReservoirProblem) -> ReservoirProblem:
    """A February beyond the record has the days of the one that stands for it, as its flows do."""
    calendar = coming.calendar
    if calendar.step != "month" or calendar.start is None:
        return coming
    days = record.calendar.hours[record.calendar.like(calendar.moments[:-1])] / 24
    calendar = replace(calendar, days=tuple(days.tolist()))
    return coming.replace(labels=replace(coming.labels, calendar=calendar))


class _Watch(Measure):
    system: System  # over the horizon
    tolerance: Any
    threshold: Any

    def whole(self, flows: Flows) -> tuple[dict[str, Array], dict[str, Array]]:
        """Some flows, and by place the first period of each risk, or the count of periods."""
        system, small = cast(self.system, flows.storage.dtype).summarised(), self.tolerance
        happens = {
            results.EMPTY: flows.storage <= system.storage_min + small,
            results.FULL: flows.storage >= system.storage_max - small,
            results.SPILL: flows.spill > small,
        }
        if system.demand is not None:
            rounding = series.ROUNDING * system.demand.max(1, keepdims=True)
            happens[results.CUT] = flows.release < system.demand - rounding
            happens[results.DEEP_CUT] = flows.release < self.threshold * system.demand - rounding
        if system.plant is not None and system.plant.min_storage is not None:
            dams, ends = system.over_periods(), system.at_source(flows.storage)
            depth = power.pool_depth(dams, limits.starts(system, flows), ends)
            happens[results.POOL] = ~power.is_running(dams, depth)
        for key, breach in zip(limits.LIMITS, limits.breaches(system, flows), strict=False):
            happens |= {key: breach > small} if key in results.LIMITS else {}
        kept = {name: getattr(flows, name) for name in ("storage", "release", "energy")}
        return kept, {name: (jnp.cumsum(x, 1) == 0).sum(1) for name, x in happens.items()}


def _fans(problem: ReservoirProblem, flows: Mapping[str, Floats]) -> dict[str, dict[int, Floats]]:
    system, fans = problem.system, {}
    values = dict(flows, flow=flows["release"], level=flows["storage"])
    for quantity, places in results.places_by_quantity(system).items():
        own = {n: values[quantity][n] for n in places}
        if quantity == "level":
            own = {n: series.level_at(system, n, storage) for n, storage in own.items()}
        fans[quantity] = {n: np.quantile(x, results.QUANTILES, -1) for n, x in own.items()}
    return fans


def _totals(problem: ReservoirProblem, flows: Mapping[str, Floats]) -> dict[int | None, Floats]:
    """Over all the periods, the quantiles of each demand's share that is met, and of the energy."""
    demands, totals = series.demands(problem.system), dict[int | None, Floats]()
    for n in series.demanding(problem.system):
        totals[n] = np.clip(flows["release"][n], 0, demands[n, :, None]).sum(0) / demands[n].sum()
    if flows["energy"] is not None:
        totals[None] = flows["energy"].sum((0, 1))
    return {key: np.quantile(values, results.QUANTILES) for key, values in totals.items()}


def _risks(problem: ReservoirProblem, firsts: Mapping[str, Floats]) -> tuple[Risk, ...]:
    """Those that each place runs. A limit that a rule can keep is listed only if it is missed."""
    system, periods = problem.system, np.arange(problem.calendar.periods)
    lakes, pools = series.lakes(system), None if system.plant is None else system.plant.min_storage
    runs: dict[str, Sequence[int]] = {
        results.CUT: series.demanding(system),
        results.DEEP_CUT: series.demanding(system),
        results.POOL: [] if pools is None else np.flatnonzero(pools > 0).tolist(),
        results.EMPTY: lakes,
        results.FULL: lakes,
        results.SPILL: system.river.reservoirs,
    }
    for key in (key for key in results.LIMITS if key in firsts):
        is_missed = firsts[key].min(1) < len(periods)
        always = Outline.of(problem).minimums if key == limits.LIMITS[limits.RELEASE_MIN] else ()
        runs[key] = sorted({*always, *np.flatnonzero(is_missed).tolist()})
    return tuple(
        Risk(kind, n, np.searchsorted(np.sort(firsts[kind][n]), periods, "right"))
        for kind, places in runs.items()
        for n in places
    )
