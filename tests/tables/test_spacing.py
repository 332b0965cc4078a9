"""How long each row lasts, and how a typical year is laid on others."""

import datetime

import numpy as np
import pandas as pd
import pytest
from examples import one_dam
from reading import FROM_OCTOBER, joined, read, table

import jaxres

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HALF_YEAR = pd.date_range("2020-12-01", "2021-06-30")


def on(*days, last=False):
    return HALF_YEAR[HALF_YEAR.day.isin(days) | (HALF_YEAR.is_month_end & last)]


@pytest.mark.parametrize("fill", [None, "linear"])
@pytest.mark.parametrize(
    ("moments", "each_month"),
    [
        (on(1, 11, 21), 3),
        (on(10, 20, last=True), 3),
        (on(5, 15, 25), 3),
        (on(1, 16), 2),
        (on(1, 15), 2),
        (on(15, last=True), 2),
        (on(1, 6, 11, 16, 21, 26), 6),
    ],
)
def test_parts_of_months(moments, each_month, fill):
    found = read(table("date,q", "%F,%-m", moments), 6, fill=fill)
    assert found == pytest.approx(each_month * np.arange(1, 7))


def test_ten_day_rows_on_ten_day_periods_and_with_a_gap():
    text = table("date,q", "%F,10", on(1, 11, 21))
    assert read(text, 9, {"cycle": [10, 10, 11, 10, 10, 8, 10, 10, 11]}) == [10] * 9
    holed = text.replace("2021-01-21,10\n", "")
    with pytest.raises(jaxres.InputError, match="no rows from 2021-01-21 until 2021-02-01"):
        read(holed)
    assert read(holed, fill="previous") == [30, 30, 30]
    assert (
        read(
            table("year,month,dekad,q", lambda d: f"{d:%Y,%m},{d.day // 10 + 1},10", on(1, 11, 21))
        )
        == [30] * 3
    )
    even = table("date,q", "%F,10", pd.date_range("2021-01-01", periods=3, freq="10D"))
    assert read(even, 3, 10) == [10] * 3


@pytest.mark.parametrize("fill", [None, "linear"])
def test_years_of_52_weeks(fill):
    weeks = [(year, week) for year in (2020, 2021) for week in range(52)]
    days = [datetime.date(year, 1, 1) + datetime.timedelta(7 * week) for year, week in weeks]
    numbered = "YEAR,WEEK,q\n" + "".join(f"{y},{w + 1},{y - 2019}\n" for y, w in weeks)
    for text in (table("date,q", lambda d: f"{d},{d.year - 2019}", days), numbered):
        months = np.array(read(text, 24, "month", "2020-01-01", fill=fill))
        assert months.reshape(2, 12).sum(1) == pytest.approx([52, 104])
    # On weekly periods, numbered weeks are those periods.
    assert read(numbered, 104, "week", "2020-01-01") == [1] * 52 + [2] * 52


def test_iso_weeks():
    mondays = pd.date_range("2020-12-21", periods=4, freq="7D")
    for text in (
        table("week,q", "%G-W%V,%-V", mondays),
        table("year,week,q", "%G,%V,%-V", mondays),
    ):
        assert read(text, 2, "day", "2021-01-03", unit="MCM/day", spread=True) == pytest.approx(
            [53, 1]
        )


@pytest.mark.parametrize("fill", [None, "linear"])
@pytest.mark.parametrize("left_out", ["02-29", "12-31"])
def test_years_of_365_days(left_out, fill):
    days = pd.date_range("2016-01-01", "2021-01-31")
    text = table(
        "date,q", "%F,1", days[~(days.is_leap_year & (days.strftime("%m-%d") == left_out))]
    )
    assert np.sum(read(text, 60, "month", "2016-01-01", fill=fill)) == pytest.approx(5 * 365)


def test_one_absent_leap_day_is_a_guess_and_says_so():
    days = pd.date_range("2020-02-01", "2020-03-31").drop("2020-02-29")
    with pytest.warns(UserWarning, match="no 2020-02-29"):
        assert read(table("date,q", "%F,1", days), 2, "month", "2020-02-01") == [28, 31]


@pytest.mark.parametrize("fill", [None, "linear"])
@pytest.mark.parametrize(
    ("before", "after"), [("15min", "h"), ("h", "15min"), ("D", "h"), ("h", "D")]
)
def test_a_step_that_changes_for_good(before, after, fill):
    def stretch(first, step):
        moments = pd.date_range(first, periods=4, freq="D")
        moments = pd.date_range(first, moments[-1], freq=step, inclusive="left")
        return table("", f"%F %R,{3 * 24 / len(moments)}", moments)

    text = "date,q\n" + stretch("2021-01-01", before) + stretch("2021-01-04", after)
    with pytest.warns(UserWarning, match="on 2021-01-04 it changes from"):
        assert read(text, 6, "day", fill=fill) == pytest.approx([24] * 6)


def test_gaps_are_no_change_of_step_and_jitter_is_no_gap():
    hours = pd.date_range("2021-01-01", periods=72, freq="h")
    holed = table("date,q", "%F %R,1", hours.delete([10, 11, 13, 14, 16, 17]))
    with pytest.raises(jaxres.InputError, match="no rows from 2021-01-01 10:00"):
        read(holed, 3, "day")
    assert read(holed, 3, "day", fill="linear") == [24] * 3
    late = table("date,q", "%F %R,1", hours).replace("05:00", "05:02")
    assert read(late, 3, "day", fill="linear") == pytest.approx([24] * 3)


def test_quarters_and_years():
    quarters = table("date,q", "%F,3", pd.date_range("2021-03-31", periods=8, freq="QE"))
    assert sum(read(quarters, 12, spread=True)) == pytest.approx(12)
    assert read("year,q\n2020,1\n2021,2\n2022,3\n", 2, 365.25) == [2, 3]
    assert read("WY,q\n2021,1\n2022,2\n2023,3\n", 2, 365.25, "2021-10-01") == [2, 3]
    with pytest.raises(jaxres.InputError, match="water years"):
        read("WY,q\n2021,1\n2022,2\n", spread=True)


HOURS = pd.date_range("2020-12-31", periods=120, freq="h")
AN_HOUR = pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("date,hour,q", lambda t: f"{t:%F},{t.hour + 1},{t.day / 24}", HOURS), {}),
        (
            table(
                "date,HE,q",
                lambda t: f"{f'{t:%F}' * (t.hour == 0)},{t.hour + 1},{t.day / 24}",
                HOURS,
            ),
            {},
        ),
        (table("date,time,q", lambda t: f"{t:%F},{t.hour + 1:02}:00,{t.day / 24}", HOURS), {}),
        (table("date,time,q", lambda t: f"{t:%d%b%Y},{t.hour + 1:02}00,{t.day / 24}", HOURS), {}),
        (
            table(
                "Date / Time,q", lambda t: f'"{t:%d %b %Y}, {t.hour + 1:02}:00",{t.day / 24}', HOURS
            ),
            {},
        ),
        (table("date,q", lambda t: f"{t + AN_HOUR:%F %R},{t.day / 24}", HOURS), {"stamps": "end"}),
        (table("interval end,q", lambda t: f"{t + AN_HOUR:%F %R},{t.day / 24}", HOURS), {}),
        (table("date,hour,q", lambda t: f"{t:%F},{t.hour},{t.day / 24}", HOURS), {}),
        (table("", lambda t: f"{t:%F},{t.hour + 1},{t.day / 24}", HOURS), {}),
        (table("date,q", "%d%b%Y 2400,%-d", HOURS[::24]), {}),
        (
            table("date,q", lambda t: f"{t + 24 * AN_HOUR:%F},{t.day}", HOURS[::24]),
            {"stamps": "end"},
        ),
        (
            table("date,q", lambda t: f"{t + 33 * AN_HOUR:%F %R},{t.day}", HOURS[::24]),
            {"stamps": "end"},
        ),
    ],
)
def test_stamps_at_the_end(text, keys):
    assert read(text, 3, "day", **keys) == pytest.approx([1, 2, 3])


def test_months_and_weeks_stamped_at_their_ends():
    ends = pd.date_range("2020-10-31", periods=8, freq="ME")
    assert read(table("Date,q", "%d%b%Y 2400,%-m", ends)) == [1, 2, 3]
    assert read(table("Date,q", "%F,%-m", ends), stamps="end") == [1, 2, 3]
    firsts = table("Date,q", lambda d: f"{d + 24 * AN_HOUR:%F},{d.month}", ends)
    assert read(firsts, stamps="end") == [1, 2, 3]
    for heading, first, keys in (
        ("week ending", 7, {}),
        ("date", 7, {"stamps": "end"}),
        ("date", 8, {"stamps": "end"}),
    ):
        rows = "".join(f"2021-01-{first + 7 * k:02},{k + 1}\n" for k in range(4))
        assert read(f"{heading},q\n{rows}", 3, "week", **keys) == [1, 2, 3]


YEAR, LEAP_YEAR = (pd.date_range(f"{year}-01-01", f"{year}-12-31") for year in (2019, 2020))
WATER_YEAR = pd.date_range("2018-10-01", "2019-09-30")


@pytest.mark.parametrize("keys", [{"repeat": True}, {"yearly": "01-01"}, {"yearly": "10-01"}])
@pytest.mark.parametrize("days", [YEAR, LEAP_YEAR, WATER_YEAR], ids=["common", "leap", "water"])
@pytest.mark.parametrize("form", ["%F", "%d-%b", "%b %-d", "%m-%d", "%-d/%-m", "%m,%d"])
def test_a_typical_year_goes_by_its_dates(form, days, keys):
    text = table("month,day,q" if "," in form else "day,q", f"{form},%-m%d", days)
    horizon = pd.date_range("2023-11-15", "2025-03-15")
    expected = horizon.strftime("%m%d").astype(int)
    expected = expected.where((expected != 229) | (len(days) == 366), 228)
    assert read(text, len(horizon), "day", "2023-11-15", **keys) == expected.tolist()


def test_repeated_months_weeks_and_hours_keep_their_places():
    months = table("date,q", "%F,%-m", YEAR[YEAR.is_month_end])
    assert read(months, 6, "month", "2021-10-01", repeat=True) == [10, 11, 12, 1, 2, 3]
    assert read(table("date,q", "%F,1", YEAR), repeat=True) == [31, 28, 31]
    assert read(
        joined(["month,q", *(f"{m},{k}" for k, m in enumerate(FROM_OCTOBER))], "\n"), repeat=True
    ) == [3, 4, 5]
    assert read(table("doy,q", "%j,%-m", YEAR), 2, "day", "2021-09-30", repeat=True) == [9, 10]
    two_years = table("date,q", "%F,%y", pd.date_range("2019-01-01", periods=24, freq="MS"))
    assert read(two_years, 48, "month", "2020-01-01", repeat=True)[::12] == [20, 19, 20, 19]
    # 1 January 2021 was a Friday.
    assert read(table("date,q", "%F,%u", YEAR[6:13]), 9, "day", repeat=True) == [
        5,
        6,
        7,
        1,
        2,
        3,
        4,
        5,
        6,
    ]
    assert read(
        table("date,q", "%F %R,%-H", HOURS[:24]), 3, "hour", "2021-05-05T23:00", repeat=True
    ) == [23, 0, 1]
    weeks = table("date,q", lambda d: f"{d:%F},{d.day_of_year // 7}", YEAR[:364:7])
    assert read(weeks, 54, "week", "2021-01-01", repeat=True) == [*range(52), 0, 1]
    with pytest.raises(jaxres.InputError, match="other seasons"):
        read(table("date,q", "%F,1", YEAR[:300]), 12, "month", "2021-03-01", repeat=True)
    with pytest.raises(jaxres.InputError, match="one whole year"):
        read(two_years, yearly="01-01")


@pytest.mark.parametrize("key", ["monthly", "cycle"])
def test_a_dated_pandas_year_goes_by_its_dates(key):
    months = pd.date_range("2018-10-01", periods=12, freq="MS")
    given = {key: pd.Series(months.month, months)}
    time = {"step": "month", "start": "2021-01-01"}
    assert one_dam(time=time, inflow=given).system.inflow[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("end", "periods"),
    [("2021-01-02", 48), (datetime.date(2021, 1, 2), 48), ("2021-01-02T00:00", 25)],
)
def test_a_bare_end_date_means_the_whole_day(end, periods):
    time = {"step": "hour", "start": "2021-01-01", "end": end}
    assert one_dam(None, time=time).calendar.periods == periods
