"""Finding the dates of a table, or taking its rows by position, or refusing it."""

import numpy as np
import pandas as pd
import pytest
from examples import one_dam
from grids import DAY_NUMBERS, RIGHT, YEAR, day_by_month, lines, water_years
from reading import DAYS, MONTHS, joined, read, table

import jaxres

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("", "01000001 %Y %m %d %-m.00 A"), {"column": 5}),
        (table("", "%d %m %Y 7.5 %-m"), {"column": 5}),
        (
            table("", lambda d: f"{d.day:.7e} {d.month:.7e} {d.year:.7e} {d.month}.5e0"),
            {"less": 0.5},
        ),
        (table("", "%Y %j %-m.0"), {}),
        (table("year,doy,flow", "%Y,%j,%-m"), {}),
        (table("Year,Day,flow", "%Y,%-j,%-m"), {}),
        (table("aar;mnd;dg;flow", "%Y;%m;%d;%-m"), {}),
        (table("site_no,year_nu,month_nu,day_nu,mean_va", "0217,%Y,%m,%d,%-m"), {}),
        (table("YYYY MM DD hh mm flow", "%Y %m %d 00 00 %-m"), {}),
        (table("gauge,when,flow", "G7,%Y%m%d,%-m"), {}),
        (table("t,flow", "%Y%j,%-m"), {}),
        (table("", "%Y%m%d/1200 %-m.0"), {}),
        (table("", "%Y%m%d120000 %-m.0"), {}),
        (table("date,flow", "%d%b%Y:00:00:00,%-m"), {}),
        (table("date,flow", "%Y_%m_%d,%-m"), {}),
        (table("YYYY-MM-DD;hh:mm; Value", "%F;--:--; %-m.00"), {}),
        (table('"","site_no","dateTime","X","tz_cd"', '"%-j","01",%F,%-m,"UTC"'), {}),
        (table("month,day,flow", "%Y-%m,%d,%-m"), {}),
        (table("year,date,flow", "%Y,%d-%b,%-m"), {}),
        (table("issued,valid,flow", "2020-12-01,%F,%-m"), {"date_column": "valid"}),
        (table("issued,valid,flow", "2020-12-01,%F,%-m"), {"date_column": 2, "column": 3}),
        (table("a,b,c,flow", "%d,%Y,%m,%-m"), {"date_column": ["b", "c", "a"]}),
        (table("", "%-m,%Y,%m,%d"), {"date_column": [2, 3, 4]}),
        ("1999-01-01,7\n1999-01-02,8\n" + table("when,flow", "%F,%-m"), {"skip": 2}),
        (
            "Station:;Mill\nDatum:\n from:;Height\n 01.01.1976;316,78\n 01.01.1988;315,78\n"
            + table("Values:", "%d.%m.%Y 00:00:00;%-m,00"),
            {},
        ),
        (table("date,flow,Quality Code", "%F,%-m,10"), {}),
        (joined(["date", *DAYS.date]) + "\n" + joined(["flow", *DAYS.month]), {"layout": "rows"}),
        (
            "Gauges\n"
            + "\n".join(map(joined, [["", *DAYS.date], ["a", *DAYS.day], ["b", *DAYS.month]])),
            {"layout": "rows", "column": "b"},
        ),
        (table("date,site,flow", "%F,A,9\n%F,B,%-m"), {"where": {"site": "b"}}),
        (
            table("date,site,par,flow", "%F,07,Q,%-m\n%F,07,H,9\n%F,08,Q,9"),
            {"where": {"site": 7, "par": "Q"}},
        ),
    ],
)
def test_dates_are_found_wherever_they_are(text, keys):
    keys = dict(keys)
    extra = keys.pop("less", 0) * np.array([31, 28, 31])
    assert read(text, **keys) == pytest.approx(RIGHT + extra)
    with pytest.raises(jaxres.InputError, match="the record runs from 2021-01-01"):
        read(text, 90, "day", "2023-07-01", **keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (water_years(str), {}, "begin in month 10.*water_year"),
        ("WY,Month,Flow\n2021,1,5\n2021,2,5\n2021,3,5\n", {"water_year": "ends"}, "does not show"),
        (
            "when,flow\n2020.042,1\n2020.125,2\n2020.208,3\n",
            {"column": "flow"},
            "'when' could hold",
        ),
        ("x,flow\n43831,1\n43862,2\n43891,3\n", {"column": "flow"}, "could hold dates"),
        ("x,flow\n1577836800,1\n1580515200,2\n1583020800,3\n", {"column": 2}, "could hold dates"),
        ("x,flow\n1-31 Jan 2020,1\n1-29 Feb 2020,2\n1-31 Mar 2020,3\n", {}, "could hold dates"),
        (table("", "%y %m %d 1.5"), {"column": 4}, "'column 3' could hold dates"),
        (table("x,q", "%y%m%d,1"), {"column": "q"}, "could hold dates"),
        (table("x,q", "%-m%d%Y,1"), {"column": "q"}, "could hold dates"),
        ("x,q\n11,1\n12,2\n1,3\n", {"column": "q"}, "none for month 2"),
        (table("Date        Inflow", "%F 0800   1.0"), {"column": "inflow"}, "more values than"),
        (table("doy,q", "%j,1", YEAR), {"yearly": "10-01"}, "count from 1 January"),
        (table("date,slot,q", "%F,1,5\n%F,2,5"), {"column": "q"}, r"twice \(lines 2 and 3\)$"),
        ("year,flow\n2020,1\n2020,2\n2020,3\n", {}, "says year 2020"),
        ("month,flow\nOct,1\nNov,2\nDec,3\n", {}, "none for month 1"),
        ("year,month,flow\n2021,1,5\n2021,2,5\n2021,3,5\n", {"column": 2}, "holds the month"),
        (table("date,site,flow", "%F,A,9\n%F,B,1"), {}, 'twice.*where = { site = "A" }'),
        (
            table("date,site,flow", "%F,A,9"),
            {"where": {"site": "B"}},
            "no row's 'site' is 'B'.*'A'",
        ),
        (table("issued,valid,flow", "2021-01-01,%F,1"), {"step": "day"}, "'valid' holds the dates"),
        (table("date,site_no,flow", "%F,0217,Ice"), {}, "no column of numbers"),
        (table("date,in", "%F,1") + table("date,out", "%F,2"), {}, "line 92 begins another table"),
        ("date,2021-01,2021-02,2021-03\nflow,1,2,3\n", {"column": "flow"}, 'layout = "rows"'),
        (
            lines([["year", "month", *DAY_NUMBERS], *([2021, m, *[1] * 31] for m in (1, 2, 3))]),
            {},
            "2021-02-29 is no date",
        ),
        (
            lines([["date", *(f"trace{k}" for k in DAY_NUMBERS)], ["2021-01-01", *[1] * 31]]),
            {},
            "several columns",
        ),
        ("Flows of 2019 and 2021\n" + lines(day_by_month(MONTHS)), {}, "2019 or 2021"),
        ('date,flow\n2021-01,"1\n' + "2021-02,2\n" * 9, {}, "line 2.*quote"),
    ],
)
def test_a_refusal_names_the_cause(text, keys, message):
    with pytest.raises(jaxres.InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("s\n1.5\n2\n3\n", {}),
        ('"month","volume"\n"Jan",1.5\n"Feb",2\n"Mar",3\n', {}),
        ("year,flow\n2021,1.5\n2021,2\n2021,3\n", {}),
        ("month,flow\nMar,3\nJan,1.5\nFeb,2\n", {}),
        ("flow,demand,storage\n1.5,2000,1900\n2,2000,1950\n3,2000,1975\n", {"column": "flow"}),
        ("x,flow\n43831,1.5\n43862,2\n43891,3\n", {"column": "flow", "date_column": False}),
        ("date,flow\n1999-01,1.5\n1999-02,2\n1999-03,3\n", {"date_column": False}),
        ("1.5,2,3\n", {"layout": "rows"}),
    ],
)
def test_rows_without_dates_go_by_position(text, keys):
    assert read(text, **keys) == [1.5, 2, 3]


def test_a_blank_line_that_could_shift_a_cycle_is_named():
    with pytest.warns(UserWarning, match="line 3 has no value"):
        assert read("flow\n1\n\n3\n4\n", repeat=True) == [1, 3, 4]


def test_a_key_or_a_label_that_is_not_followed_is_named():
    with pytest.warns(UserWarning, match="water_year has no effect"):
        read("year,month,q\n2021,1,1\n2021,2,2\n2021,3,3\n", water_year="ends")
    weeks = lines([["week", "q"], *([week, week] for week in range(1, 53))])
    with pytest.warns(UserWarning, match="first week is taken to begin on 2021-10-01"):
        assert read(weeks, 3, "week", "2021-10-01", repeat=True) == [1, 2, 3]


def test_a_pandas_index_may_hold_dates_too():
    def inflow(index, **keys):
        given = {"values": pd.Series([1.0, 2, 3], index), **keys}
        time = {"step": "month", "start": "2021-01-01"}
        return one_dam(time=time, inflow=given).system.inflow[0].tolist()

    assert inflow(["Mar", "Jan", "Feb"]) == [2, 3, 1]
    assert inflow(pd.MultiIndex.from_tuples([(2021, 2), (2021, 3), (2021, 1)])) == [3, 1, 2]
    assert inflow([1900, 1901, 1902], rows=[1, 3]) == [1, 2, 3]
    with pytest.raises(jaxres.InputError, match="index could hold dates"):
        inflow([20200101, 20200201, 20200301])


def test_periods_without_dates_need_only_the_order_of_the_rows():
    found = read(water_years(str, "WY"), 36, "day", None)
    assert found[:4] == [10, 11, 12, 1]
    assert read("ماه,q\nمهر,1\nآبان,2\nآذر,3\n", 3, "day", None) == [1, 2, 3]


def test_stations_one_after_another_are_not_joined_silently():
    with pytest.warns(UserWarning, match="'station' is 'A' and 'B'"):
        read(table("date,station,flow", lambda day: f"{day:%F},{'AB'[day.month > 1]},1"))


def test_a_curve_laid_in_rows(tmp_path):
    def level(text, **keys):
        (tmp_path / "c.txt").write_text(text)
        plant = {
            "capacity_mw": 1,
            "tailwater": {"file": tmp_path / "c.txt", "flow": 1, "values": 2, **keys},
        }
        problem = one_dam(time={"step": "day"}, level=150, plant=plant)
        return problem.system.plant.tailwater.y.ravel()[1:-1].tolist()

    rows = "0\t100\t500\t1000\n20\t21\t23\t25\n"
    with pytest.raises(jaxres.InputError, match='layout = "rows"'):
        level(rows)
    assert level(rows, layout="rows") == level("0 20\n100 21\n500 23\n1000 25") == [20, 21, 23, 25]
    labelled = "flow,0,100,500\nlevel (m),20,21,23\n"
    assert level(labelled, layout="rows", flow="flow", values="level") == [20, 21, 23]
    with pytest.raises(jaxres.InputError, match='layout = "rows"'):
        level(labelled, flow=2, values=3)
