"""Inflow traces to fit a rule on, each [trace, place, period]."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, check_count, located, unknown
from jaxres.io.alignment import seems_persian
from jaxres.io.schema import MAX_PERIODS
from jaxres.io.series import SeriesReader
from jaxres.model.network.calendar import STEP_HOURS
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import is_traced
from jaxres.rules.outline import cut
from jaxres.tables.records.dates import PERSIAN_HINT
from jaxres.tables.records.record import Record
from jaxres.tables.resampling.spacing import intervals

MAX_VALUES = 200_000_000


def checked(problem: ReservoirProblem, given: Any) -> Floats:
    places, periods = problem.system.shape
    traces: Floats = given if is_traced(given) else np.asarray(given, float)
    is_finite = is_traced(traces) or np.isfinite(traces).all()
    if traces.shape[1:] != (places, periods) or not len(traces) or not is_finite:
        raise InputError(
            f"traces must be finite, and [trace, {places} {problem.place_heading}s, "
            f"{periods} periods], not {traces.shape}"
        )
    return traces


def _places(
    problem: ReservoirProblem, count: int, seed: int, least_years: int, periods: int | None
) -> tuple[Any, Any, Any]:
    """The first periods of the record's whole years; and each new period's year and place."""
    if periods is not None:
        check_count("periods", periods, most=MAX_PERIODS)
    calendar, years = (
        problem.calendar.lasting(periods or problem.calendar.periods),
        problem.calendar.years,
    )
    most = MAX_VALUES // (problem.system.shape[0] * calendar.periods)
    check_count("the number of traces", count, most=most)
    check_count("seed", seed, 0)
    if len(years) - 1 < least_years:
        raise InputError(
            f"an ensemble needs {least_years} whole years of record, not {len(years) - 1}"
        )
    numbers, firsts = np.arange(calendar.periods), calendar.years
    year = np.searchsorted(firsts, numbers, "right") - 1
    return years, year, numbers - firsts[year]


def bootstrap(
    problem: ReservoirProblem,
    count: int,
    *,
    block: int = 3,
    seed: int = 0,
    periods: int | None = None,
) -> Floats:
    """Traces of inflow, made by drawing the record's years again, the same years for every site.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        count: How many traces.
        block: How many years in a row are drawn together, which keeps droughts whole.
        seed: For the draw.
        periods: The length of each trace; by default that of the record.

    Returns:
        Inflows as [trace, place, period].

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> policies.bootstrap(problem, 8).shape
        (8, 2, 60)
    """
    check_count("block", block)
    years, year, place = _places(problem, count, seed, 2, periods)
    firsts = np.random.default_rng(seed).integers(
        len(years) - 1, size=(count, year[-1] // block + 1)
    )
    # Runs wrap around, so that the first and last years are drawn as often as the others.
    drawn = (firsts[:, year // block] + year % block) % (len(years) - 1)
    source = np.minimum(years[drawn] + place, years[drawn + 1] - 1)
    return np.asarray(problem.system.inflow[:, source].swapaxes(0, 1))


def autoregressive(
    problem: ReservoirProblem, count: int, *, seed: int = 0, periods: int | None = None
) -> Floats:
    """Synthetic lognormal flows from a seasonal first-order autoregression.

    For each period of the year they keep each site's mean and SD, and, in logarithms, its
    correlation with the period before and with the other sites.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        count: How many traces.
        seed: For the draw.
        periods: The length of each trace; by default that of the record.

    Returns:
        Inflows as [trace, place, period].

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> policies.autoregressive(problem, 8).shape
        (8, 2, 60)
    """
    years, _, place = _places(problem, count, seed, 3, periods)
    length = np.diff(years).min()
    record = problem.system.inflow[:, years[:-1, None] + np.arange(length)]  # [site, year, place]
    floor = np.minimum(record.min(1, keepdims=True), 0)
    mean = (record - floor).mean(1, keepdims=True)
    relative = (record - floor) / np.where(mean > 0, mean, 1)
    spread = np.sqrt(np.log1p(relative.var(1, ddof=1)))
    logs = np.log(relative + 0.01)
    score = (logs - logs.mean(1, keepdims=True)) / np.maximum(logs.std(1, keepdims=True), 1e-9)
    before = np.roll(score.reshape(len(score), -1), 1, axis=1).reshape(score.shape)
    before[:, 0, 0] = 0
    lag = (score * before).mean(1)
    between = np.einsum("iyp,jyp->pij", score, score) / score.shape[1]
    shocks = between - np.einsum("ip,pij,jp->pij", lag, np.roll(between, 1, 0), lag)

    def root(covariance: Floats) -> Floats:
        values, vectors = np.linalg.eigh(covariance)
        factor = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        # Dropping negative eigenvalues must not change any site's own variance.
        wanted, got = np.einsum("...ii->...i", covariance), (factor**2).sum(-1)
        return np.asarray(
            factor * np.sqrt(np.maximum(wanted, 0) / np.maximum(got, 1e-30))[..., None]
        )

    rng, mixing = np.random.default_rng(seed), root(shocks)
    state = rng.normal(size=(count, len(score))) @ root(between[-1]).T
    traces = np.empty((count, len(score), len(place)))
    for t, p in enumerate(np.minimum(place, length - 1)):
        state = lag[:, p] * state + rng.normal(size=state.shape) @ mixing[p].T
        traces[..., t] = floor[:, 0, p] + mean[:, 0, p] * np.exp(
            spread[:, p] * state - spread[:, p] ** 2 / 2
        )
    return traces


def read_traces(
    problem: ReservoirProblem, files: Sequence[Path], unit: str | None = None
) -> tuple[ReservoirProblem, Floats]:
    """A user's traces, and the problem laid on their periods.

    A file is one trace with a column per reservoir. If only one reservoir has an inflow, a file
    without its name is instead a trace per column.
    """
    fed = [n for n, row in enumerate(problem.system.inflow) if row.any()] or [0]
    names, sources = [problem.names[n] for n in fed], []
    reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path())
    for file in files:
        with located(file):
            keys, columns, first = _in_file(reader, file, names)
            sources += [(keys, own) for own in columns]
            if file == files[0]:
                problem = _laid_on(problem, reader.on_own_clock(reader.keys(keys), first))
    reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path(), names)
    traces = np.zeros((len(sources), *problem.system.shape))
    for trace, (keys, own) in zip(traces, sources, strict=True):
        trace[fed] = [reader.read(keys | {"column": k}, "flow", unit)[0] for k in own]
    return problem.replace(system=problem.system.replace(inflow=traces.mean(0))), traces


def _in_file(
    reader: SeriesReader, file: Path, names: list[str], **more: str
) -> tuple[dict[str, Any], list[list[int]], Record]:
    """The keys by which it is read, each trace's columns, and the first of those."""
    keys = {"file": file, **more}
    table = reader.table(reader.keys(keys), names if len(names) > 1 else [])
    try:
        columns = [[table.position(name) for name in names]]
    except InputError:
        if len(names) > 1:
            raise
        columns = [[column] for column in table.value_columns()]
    if not columns:
        raise InputError("it has no column of numbers")
    try:
        first = table.record(columns[0][0])
        if more or not seems_persian(first, reader.calendar):
            return keys, columns, first
    except InputError as error:
        if more or PERSIAN_HINT not in str(error):
            raise
    warnings.warn(f"{file}: its dates are read as Solar Hijri", stacklevel=2)
    return _in_file(reader, file, names, calendar="persian")


def _laid_on(problem: ReservoirProblem, record: Record) -> ReservoirProblem:
    """Traces of other years take the problem's demands and limits for the same time of year."""
    own = problem.calendar
    if record.stamps is None or record.stamps.yearless or own.start is None or own.step is None:
        calendar = replace(own, periods=len(record.values))
        cycle = own.years[-1] or own.periods
        periods = np.arange(calendar.periods)
        periods = np.where(periods < own.periods, periods, periods % cycle)
    else:
        starts = intervals(record.stamps, None)
        local = (starts.starts + starts.offset).astype("M8[s]")
        first, last = local.min(), local.max()
        if first <= own.edges[0] and last >= own.edges[-2]:
            return problem
        if own.step == "month":
            first = first.astype("M8[M]")
            count = int((last.astype("M8[M]") - first).astype(int)) + 1
        else:
            count = int((last - first) / np.timedelta64(1, "h") // STEP_HOURS[own.step]) + 1
        calendar = replace(own, periods=count, start=str(first.astype("M8[s]")), skipped=0)
        periods = own.like(calendar.edges[:-1])
    system = problem.system.select(periods)
    labels, objective = (
        replace(problem.labels, calendar=calendar),
        problem.objective.select(periods),
    )
    return problem.replace(labels=labels, system=system, objective=objective)


GENERATORS: dict[str, Callable[..., Floats]] = {
    "bootstrap": bootstrap,
    "autoregressive": autoregressive,
}


class Ensemble(NamedTuple):
    source: Any
    size: int
    unit: str | None
    cvar: float | None

    @property
    def is_given(self) -> bool:
        return self.source is not None

    @property
    def is_generated(self) -> bool:
        return isinstance(self.source, str) and self.source in GENERATORS

    def drawn(
        self, problem: ReservoirProblem, seed: int, periods: int | None = None
    ) -> tuple[ReservoirProblem, Any]:
        """The problem on any files' own dates, and the traces. `periods` is for a generator."""
        traces = self.source
        if self.is_generated:
            return problem, GENERATORS[traces](problem, self.size, seed=seed, periods=periods)
        if isinstance(traces, str) and not os.path.lexists(traces) and not Path(traces).suffix:
            raise InputError(f"{unknown('ensemble', traces, GENERATORS)}; or give files of traces")
        if isinstance(traces, str | os.PathLike):
            traces = [traces]
        if isinstance(traces, Sequence) and traces and isinstance(traces[0], str | os.PathLike):
            files = [Path(file) for file in traces]
            problem, traces = read_traces(problem.with_inputs(*files), files, self.unit)
        return problem, None if traces is None else checked(problem, traces)

    def laid_on(self, train: ReservoirProblem, seed: int) -> tuple[ReservoirProblem, Any]:
        """The whole years to fit on, and their traces; None for the record itself."""
        if self.cvar is not None and not self.is_given:
            raise InputError("CVaR is taken over traces, so it needs an ensemble")
        train, traces = self.drawn(train, seed)
        years = train.calendar.years
        whole = int(years[-1]) if len(years) > 2 else train.calendar.periods
        return cut(train, 0, whole), None if traces is None else traces[..., :whole]
