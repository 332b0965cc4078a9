"""The accounts as a reader sees them: words for headings, units, and few digits."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jaxres.accounts import periods
from jaxres.accounts.phrases import amount
from jaxres.accounts.ratings import definition, ratings
from jaxres.deferred import pd
from jaxres.formatting import NUMBERS_AS_TEXT, percent, rounded
from jaxres.model.indices import WORST_PERIOD
from jaxres.model.scheduling import ReservoirProblem

_INDICES = {
    "volumetric_reliability": "Share delivered",
    "time_reliability": "Periods that pass",
    "resilience": "Chance to recover",
    "vulnerability": "Deepest cut",
    "sustainability": "Sustainability",
}
# A volume under this share of a table's largest is a solver's rounding, and shows as 0.
_DUST = 1e-8


def _as_text(columns: Mapping[str, pd.Series[str]], index: pd.Index[str]) -> pd.DataFrame:
    table = pd.DataFrame(dict(columns), index)
    table.index = index.set_names([str(name).capitalize() for name in index.names])
    table.attrs[NUMBERS_AS_TEXT] = True
    return table


def balance_unit(problem: ReservoirProblem) -> str:
    return f"{problem.labels.volume_unit} {periods.span(problem.calendar)[1]}"


def balance(problem: ReservoirProblem, totals: pd.DataFrame) -> pd.DataFrame:
    """In `balance_unit`, without the columns that are 0 throughout."""
    stored = totals["final storage"] - totals["initial storage"]
    table = totals.drop(columns=["initial storage", "final storage", "consumed"])
    table = table.assign(**{"gain in storage": stored, "release consumed": totals["consumed"]})
    table = table.mask(table.abs() <= _DUST * np.abs(totals.to_numpy()).max(), 0.0)
    table /= periods.span(problem.calendar)[0]
    shown = [name for name in table.columns if name == "release" or table[name].any()]
    return _as_text({name.capitalize(): table[name].map(rounded) for name in shown}, table.index)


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
    columns = {heading: indices[name].map(percent) for name, heading in _INDICES.items()}
    return _as_text({"Against": wanted} | columns, indices.index)


def annual(problem: ReservoirProblem, years: pd.DataFrame) -> pd.DataFrame:
    """Rows of `ledgers.annual` for one place, or their sums over the places."""
    volume, columns = problem.labels.volume_unit, {}
    years = years.dropna(axis=1, how="all")
    dust = _DUST * problem.system.volume_scale * problem.calendar.periods_a_year
    for name in years.columns:
        values = years[name]
        if name == "days":
            columns["Days"] = values.map(rounded)
        elif name == "energy":
            columns["Energy (GWh)"] = (values / 1000).round(6).map(rounded)
        elif name == "lowest level":
            columns["Lowest level (m)"] = values.map(lambda level: amount(level, "m"))
        elif name == "shortage":
            columns["Demand met"] = (1 - values / years["demand"]).map(percent)
        elif (values := values.mask(values.abs() <= dust, 0.0)).any():
            columns[f"{name.capitalize()} ({volume})"] = values.map(rounded)
    return _as_text(columns, years.index)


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
            [amount(value, unit) for value, (_, _, unit) in zip(values, rows, strict=True)], index
        )
        for side, values in table.items()
    }
    return _as_text(columns, index)
