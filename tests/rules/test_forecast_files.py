"""Forecasts and traces go through the reader of records. All values are synthetic."""

import numpy as np
import pandas as pd
import pytest
from examples import lake, network

import jaxres
from jaxres.rules.ensembles import read_traces
from jaxres.rules.predictive.forecast_file import read_forecast


def ahead(folder, text, step="month", name="a", **keys):
    """[member, period] for the three periods after the first, which begins on 1 January 2001."""
    (folder / "f.csv").write_text(text)
    problem = network(12, "shortage", [lake(name, inflow=1, demand=1)], step=step)
    return read_forecast(problem, {"file": folder / "f.csv", **keys}, 0).after(0, 3)[:, 0]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name},a\n2001-04,6\n2001-03,5\n2001-02,4" for name in ("Month", "Fecha", "")),
        "Forecast date,flow\n2001-04-15,6\n2001-03-15,5\n2001-02-15,4",
        "year,month,a\n2001,4,6\n2001,2,4\n2001,3,5",
        "date,a\n-,MCM\n2001-02-01,4\n2001-03-01,5\n2001-03-01,5\n2001-04-01,6",
        "issued,date,member,a\n,,-,MCM"
        + "".join(f"\n2001-01,2001-0{k},1,{k + 2}" for k in (2, 3, 4)),
        "a\n4\n5\n6",
    ],
)
@pytest.mark.filterwarnings("ignore:.*repeats an earlier row")
def test_rows_go_by_their_dates_under_any_heading(tmp_path, text):
    assert ahead(tmp_path, text).tolist() == [[4, 5, 6]]


def test_a_column_that_could_be_dates_is_not_passed_over(tmp_path):
    with pytest.raises(jaxres.InputError, match="could hold dates"):
        ahead(tmp_path, "when,a\n2001 q2 m1,6\n2001 q1 m3,5\n2001 q1 m2,4")


def test_hours_of_several_rivers_and_members(tmp_path):
    hours = pd.date_range("2001-01-01 12:00", "2001-01-04 11:00", freq="h")
    rows = [f"{hour},1,2,30,40" for hour in hours]
    text = "\n".join(["GMT,NORTH,NORTH,SOUTH,SOUTH", ",QINE,QINE,QINE,QINE", *rows])
    with pytest.raises(jaxres.InputError, match=r"several rivers \(NORTH, SOUTH\)"):
        ahead(tmp_path, text, "day")
    whole_days = np.outer([30, 40], [0.0864, 0.0864, np.nan])
    np.testing.assert_allclose(
        ahead(tmp_path, text, "day", column="SOUTH", unit="m3/s"), whole_days
    )


def test_persian_dates_in_traces_keep_their_seasons(tmp_path):
    """1 Farvardin 1390 is 21 March 2011."""
    days = [f"1390-{month:02}-{day:02},{month}" for month in (1, 2) for day in range(1, 32)]
    (tmp_path / "t.csv").write_text("\n".join(["date,a", *days]))
    problem = network(365, "shortage", [lake("a", inflow=1, demand=1)], step="day")
    with pytest.warns(UserWarning, match="Solar Hijri"):
        laid, traces = read_traces(problem, [tmp_path / "t.csv"])
    assert laid.calendar.start.startswith("2011-03-21") and traces.sum() == 31 * 3
