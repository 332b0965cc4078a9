"""The sheets of the workbook of an outlook, a stress test and a yield."""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np
import pandas as pd

from jaxres.accounts import units
from jaxres.report.exhibits import Table
from jaxres.report.sheets import by_period, mixed, notes
from jaxres.results import stress
from jaxres.results.futures import Futures
from jaxres.results.outlook import QUANTILES, OutlookResults
from jaxres.results.stress import StressResults
from jaxres.results.yields import YieldResults

_QUANTILES = ["median" if share == 0.5 else f"{share:.0%}" for share in QUANTILES]


def sheets(found: Futures) -> list[Table]:
    return [*_own(found), notes(found.problem.labels, found.headline() | {"Note": found.notes})]


@singledispatch
def _own(found: Futures) -> Iterator[Table]:
    raise NotImplementedError


@_own.register
def _of_outlook(ahead: OutlookResults) -> Iterator[Table]:
    problem, ranges = ahead.problem, ahead._ranges()
    index = pd.MultiIndex.from_tuples([x[:3] for x in ranges], names=["figure", "place", "unit"])
    frame = pd.DataFrame([x.quantiles for x in ranges], index, _QUANTILES)
    yield mixed("figures", f"Quantiles over {ahead.traces:,} traces.", frame)
    risks = 100 * ahead.risks().T
    chances = {"{}: {} (%)".format(*key): risks[key] for key in risks.columns}
    caption = "The chance that each thing has happened by the period's end."
    yield by_period("chances", caption, chances, "risks.csv")
    for quantity, fans in ahead._fans.items():
        unit, factor = units.of_quantity(problem, quantity)
        columns = {
            f"{problem.names[n]}: {name} ({unit})": pd.Series(row * factor, problem.calendar.index)
            for n, fan in fans.items()
            for name, row in zip(_QUANTILES, fan, strict=True)
        }
        yield by_period(quantity, f"Quantiles of the {quantity}.", columns, f"{quantity}.csv")


@_own.register
def _of_stress(test: StressResults) -> Iterator[Table]:
    rows = {}
    for name, values in test.figures.items():
        spread = [test.today[name], values[test._worst], values.min(), values.max()]
        rows[test._described(name)] = stress.size_of(name) * np.array(spread)
    index = pd.MultiIndex.from_tuples(list(rows), names=["figure", "unit"])
    frame = pd.DataFrame(list(rows.values()), index, ["Today", "Worst cell", "Least", "Most"])
    yield mixed("figures", f"The worst cell is {test._cell(test._worst)}.", frame)
    cells = test._as_read()
    yield Table("cells", "A row for each cell.", cells, is_mixed=True, saved_as="stress.csv")


@_own.register
def _of_yield(found: YieldResults) -> Iterator[Table]:
    tables = found._as_read()
    for table in tables.values() if found.problem.calendar.start else ():
        for name in ("Critical start", "Critical end"):
            table[name] = np.array(table[name].tolist(), "M8[s]")
    yield Table("figures", f"The yield at {found.place}.", tables["yield"], is_mixed=True)
    if "curve" in tables:
        yield Table("curve", "The yield by capacity.", tables["curve"], is_mixed=True)
