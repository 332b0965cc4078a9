"""The accounts as a reader sees them: words for headings, units, and few digits."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jaxres.accounts import periods, units
from jaxres.accounts.phrases import amount, level_text
from jaxres.accounts.ratings import definition, ratings
from jaxres.deferred import pd
from jaxres.formatting import NUMBERS_AS_TEXT, briefly, percent, rounded
from jaxres.model import limits
from jaxres.model.audit import Audit
from jaxres.model.indices import WORST_PERIOD
from jaxres.model.scheduling import ReservoirProblem

INDICES = {
    "volumetric_reliability": "Share delivered",
    "time_reliability": "Periods that pass",
    "resilience": "Chance to recover",
    "vulnerability": "Deepest cut",
    "sustainability": "Sustainability",
}
# A volume under this share of a table's largest is a solver's rounding, and shows as 0.
_DUST = 1e-8
# Of the water balance's columns.
_WAYS_IN = ["own inflow", "from upstream"]
_WAYS_OUT = ["release", "into links", "spill", "evaporation", "seepage"]
_ALWAYS = ("release", "residual")
_ON_FLOWS = (limits.RELEASE_MIN, limits.RELEASE_MAX, limits.RAMP_UP, limits.RAMP_DOWN)
BREACHES = "Each limit that the schedule breaks, by its key in the problem file."


def _as_text(columns: Mapping[str, pd.Series[str]], index: pd.Index[str]) -> pd.DataFrame:
    table = pd.DataFrame(dict(columns), index)
    table.index = index.set_names([str(name).capitalize() for name in index.names])
    table.attrs[NUMBERS_AS_TEXT] = True
    return table


def balance_unit(problem: ReservoirProblem) -> str:
    return f"{problem.labels.volume_unit} {periods.span(problem.calendar)[1]}"


def mean_balance(problem: ReservoirProblem, totals: pd.DataFrame) -> pd.DataFrame:
    """In `balance_unit`, without the columns that are 0 throughout, and with the residual."""
    stored = totals["final storage"] - totals["initial storage"]
    ins, outs = totals[_WAYS_IN], totals[totals.columns.intersection(_WAYS_OUT)]
    rest = totals.drop(columns=[*ins, *outs, "initial storage", "final storage"])
    closing = {"gain in storage": stored, "residual": ins.sum(axis=1) - outs.sum(axis=1) - stored}
    table = pd.concat([ins, outs, pd.DataFrame(closing), rest], axis=1)
    table = table.rename(columns={"consumed": "release consumed"})
    table = table.mask(table.abs() <= _DUST * np.abs(totals.to_numpy()).max(), 0.0)
    table /= periods.span(problem.calendar)[0]
    return table[[name for name in table.columns if name in _ALWAYS or table[name].any()]]


def balance(problem: ReservoirProblem, totals: pd.DataFrame) -> pd.DataFrame:
    table = mean_balance(problem, totals)
    columns = {str(name).capitalize(): values.map(rounded) for name, values in table.items()}
    return _as_text(columns, table.index)


def limits_note(problem: ReservoirProblem) -> str:
    return (
        f"What the objective gains for each {problem.labels.volume_unit} by which a limit is eased:"
    )


def limit_values(table: pd.DataFrame) -> pd.DataFrame:
    return _as_text(
        {"Binds": table["binds"].map(str), "Gain": table["worth"].map(rounded)}, table.index
    )


def reliability_note(problem: ReservoirProblem) -> str:
    threshold, kind = definition(problem)
    note = (
        f"A period fails when it gets less than {100 * threshold:g}% of what is wanted, "
        "and counts only if something is."
    )
    if kind == WORST_PERIOD:
        return note
    return f"{note} The deepest cut is the mean of those in each spell of failure."


def reliability(problem: ReservoirProblem, indices: pd.DataFrame) -> pd.DataFrame:
    """The places are the last level of the index."""
    against = {name: rating.against for name, rating in ratings(problem).items()}
    places = indices.index.get_level_values(-1)
    # A study from the first release rates every plant.
    indices = indices[places.isin(list(against))]
    wanted = pd.Series(indices.index.get_level_values(-1).map(against), indices.index)
    columns = {heading: indices[name].map(percent) for name, heading in INDICES.items()}
    return _as_text({"Against": wanted} | columns, indices.index)


def in_units(problem: ReservoirProblem, years: pd.DataFrame) -> pd.DataFrame:
    """`ledgers.annual` in the units that people read, which are in its headings."""
    level, columns = units.level(problem), {}
    others = {"days": ("", 1), "energy": (" (GWh)", 1e-3)}
    others["lowest level"] = (f" ({level.unit})", float(level.factor))
    for name, values in years.items():
        unit, factor = others.get(str(name), (f" ({problem.labels.volume_unit})", 1))
        columns[f"{str(name).capitalize()}{unit}"] = values * factor
    return pd.DataFrame(columns)


def annual(problem: ReservoirProblem, years: pd.DataFrame) -> pd.DataFrame:
    """Rows of `ledgers.annual` for one place, or their sums over the places."""
    years, columns = years.dropna(axis=1, how="all"), {}
    dust = _DUST * problem.system.volume_scale * problem.calendar.periods_a_year
    for name, (heading, values) in zip(years, in_units(problem, years).items(), strict=True):
        if name in ("days", "energy"):
            columns[str(heading)] = values.round(6).map(rounded)
        elif name == "lowest level":
            columns[str(heading)] = values.map(level_text)
        elif name == "shortage":
            columns["Demand met"] = (1 - values / years["demand"]).map(percent)
        elif (values := values.mask(values.abs() <= dust, 0.0)).any():
            columns[str(heading)] = values.map(rounded)
    return _as_text(columns, years.index)


def breaches(problem: ReservoirProblem, audit: Audit) -> pd.DataFrame:
    """A row for each limit that is broken at each place."""
    is_broken, rows = audit.breaches > audit.tolerance, []
    for place, limit in np.argwhere(is_broken.any(2).T).tolist():
        when = np.flatnonzero(is_broken[limit, place])
        key = limits.key_of(problem.system, limit, place, when[0])
        unit, factor = units.of_quantity(problem, "flow" if limit in _ON_FLOWS else "storage")
        first, most = (
            periods.period_name(problem.calendar, when[0]),
            audit.breaches[limit, place] * factor,
        )
        rows.append((problem.names[place], key, len(when), first, most.max(), unit))
    headings = ["Place", "Limit", "Periods", "First", "Largest miss", "Unit"]
    return briefly(pd.DataFrame(rows, columns=headings).set_index(headings[:2]))


def kinds_tried(objectives: Mapping[str, float]) -> pd.DataFrame:
    values = pd.Series({kind: rounded(value, 6) for kind, value in objectives.items()}, dtype=str)
    return _as_text({"Objective": values}, values.index.rename("kind"))


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """A table from `figures.side_by_side`."""
    rows = [tuple(map(str, row)) for row in table.index.tolist()]
    labels = [f"{name}{', ' * bool(place)}{place} ({unit})" for name, place, unit in rows]
    index = pd.Index([label.removesuffix(" ()") for label in labels], name="figure")
    columns = {
        str(side): pd.Series(
            [amount(name, x, unit) for x, (name, _, unit) in zip(values, rows, strict=True)], index
        )
        for side, values in table.items()
    }
    return _as_text(columns, index)
