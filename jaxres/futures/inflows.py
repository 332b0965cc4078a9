"""The traces of inflow that stand for an unknown future."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Indices
from jaxres.errors import InputError, check_count
from jaxres.model.network.calendar import ONE_MONTH, Calendar
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.ensembles import MAX_VALUES, Ensemble
from jaxres.rules.forecasts import Forecasts
from jaxres.rules.predictive.forecast_file import read_forecast

_FEW = 20  # traces: with fewer, the outer quantiles are the driest and the wettest of them
_UNINFORMED = "the traces take no account of this year's weather, which a forecast would"


class Inflows(NamedTuple):
    traces: Floats  # [trace, place, period]
    described: str
    notes: tuple[str, ...] = ()
    files: tuple[Any, ...] = ()


def over_years(
    record: ReservoirProblem, ensemble: Ensemble, years: int | None, seed: int
) -> tuple[Calendar, Inflows]:
    """From the record's first date; or the user's own traces, with their own dates."""
    periods = None
    if years is not None:
        check_count("years", years, most=MAX_VALUES // record.calendar.periods_a_year // 1000)
        periods = int(
            record.calendar.lasting((years + 1) * record.calendar.periods_a_year).years[years]
        )
    laid, traces = ensemble.drawn(record, seed, periods)
    traces = np.asarray(laid.system.inflow[None] if traces is None else traces)
    if periods is not None and periods > traces.shape[-1]:
        raise InputError(
            f"the inflows have {traces.shape[-1]:,} periods, which is less than {years} years. "
            "A generated ensemble may be of any length"
        )
    traces = traces[..., :periods]
    found = (
        _of_ensemble(ensemble, traces, laid) if ensemble.is_given else Inflows(traces, "the record")
    )
    return laid.calendar.lasting(traces.shape[-1]), found


def _of_ensemble(ensemble: Ensemble, traces: Floats, laid: ReservoirProblem) -> Inflows:
    count, kind = len(traces), f"synthetic {ensemble.source}" if ensemble.is_generated else "given"
    distinct = len({trace.tobytes() for trace in traces}) if ensemble.is_generated else count
    note = f"only {distinct:,} of the {count:,} traces differ from one another"
    notes = (note,) * (distinct < count / 2)
    return Inflows(traces, f"{count:,} {kind} trace{'s' * (count > 1)}", notes, laid.labels.inputs)


def ahead(
    record: ReservoirProblem, coming: ReservoirProblem, now: int, ensemble: Ensemble, seed: int
) -> Inflows:
    """For the `coming` periods, which start at the record's period `now`."""
    periods = coming.calendar.periods
    if not ensemble.is_given:
        return _of_record(record, _firsts(record.calendar, coming.calendar, now), periods)
    if ensemble.is_generated:
        # A generator's traces begin at the record's own time of year.
        lead = int(min(_firsts(record.calendar, coming.calendar, now), default=0))
        traces = ensemble.drawn(record, seed, lead + periods)[1][..., lead:]
        found = _of_ensemble(ensemble, traces, record)
        return found._replace(notes=(*found.notes, _UNINFORMED))
    laid, traces = ensemble.drawn(coming, seed)
    if laid.calendar.start != coming.calendar.start or traces.shape[-1] < periods:
        raise InputError(
            f"the traces must cover the outlook's {periods} periods from "
            f"{coming.calendar.describe(0)}, and have {traces.shape[-1]} from "
            f"{laid.calendar.describe(0)}"
        )
    return _of_ensemble(ensemble, traces[..., :periods], laid)


def _firsts(record: Calendar, coming: Calendar, now: int) -> Indices:
    """The record's periods that are at today's time of year."""
    if record.start is None:
        return np.arange(now % record.periods_a_year, record.periods, record.periods_a_year)
    # By the period's middle, so that a week which begins a day early is still that week.
    begins, ends = coming.moments[:2]
    middle, edges = begins + (ends - begins) // 2, record.moments
    month = middle.astype("M8[M]")
    first, last = (edges[[0, -1]].astype("M8[Y]") - month.astype("M8[Y]")).astype(int)
    moments = (month + 12 * ONE_MONTH * np.arange(first, last + 1)) + (middle - month)
    found = np.searchsorted(edges, moments, "right") - 1
    return np.asarray(found[(found >= 0) & (found < record.periods)])


def _of_record(record: ReservoirProblem, firsts: Indices, periods: int) -> Inflows:
    calendar = record.calendar
    if not len(firsts := firsts[firsts + periods <= calendar.periods]):
        raise InputError(
            f"the record has no {periods} periods in a row from that time of year. Look less far "
            "ahead, or give an ensemble"
        )
    traces = np.asarray(record.system.inflow)[:, firsts[:, None] + np.arange(periods)].swapaxes(
        0, 1
    )
    described = f"{len(firsts):,} of the record's years, each from this time of year"
    few = f"with only {len(firsts)} traces, the ranges and the chances are rough"
    return Inflows(traces, described, (*[few] * (len(firsts) < _FEW), _UNINFORMED))


def with_forecast(
    record: ReservoirProblem, now: int, found: Inflows, given: Any
) -> tuple[Inflows, Forecasts | None]:
    """Each member with each trace. With them come the forecasts, counted from today."""
    # Rows without dates begin with today's period, and so count as issued in the one before.
    forecasts = read_forecast(record, given, now - 1)
    if forecasts is None:
        return found, None
    if not isinstance(forecasts, Forecasts):
        raise InputError(f"an outlook's forecast is a file or a table, and not {given!r}")
    places, periods = found.traces.shape[1:]
    members = forecasts.known(now, now, periods)
    is_said = np.asarray(~np.isnan(members).all(0))
    if not is_said.any():
        raise InputError("no forecast that was issued by then is for any of the outlook's periods")
    nodes, is_fed = members.shape[1], np.any(record.system.inflow, 1)
    is_whole = is_said[is_fed[:nodes]].all()
    bases = found.traces[:1] if is_whole else found.traces
    check_count("members × traces", len(members) * len(bases), most=MAX_VALUES // places // periods)
    traces = np.tile(bases, (len(members), 1, 1))
    members = np.repeat(members, len(bases), 0)
    traces[:, :nodes] = np.where(np.isnan(members), traces[:, :nodes], members)
    many = len(members) // len(bases)
    described = f"a forecast with {many:,} member{'s' * (many > 1)}"
    if not is_whole:
        described += f" for {is_said.any(0).sum()} of the periods, joined to {found.described}"
    notes = () if is_whole else tuple(note for note in found.notes if note != _UNINFORMED)
    notes += ("the forecast has one member, so it is taken as certain",) * (many == 1)
    files = (*found.files, *[forecasts.path] * isinstance(forecasts.path, Path))
    return Inflows(traces, described, notes, files), forecasts.from_period(now)
