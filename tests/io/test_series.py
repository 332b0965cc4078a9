"""Users' tables, units and dates."""

import csv
import datetime
from collections import defaultdict

import numpy as np
import openpyxl
import pandas as pd
import pytest
from examples import MONTHLY, folsom, one_dam

import jaxres

CFS = 0.3048**3 / 1e6  # MCM a second


def inflow(given, periods=3, **time):
    return one_dam(periods, time=time or MONTHLY, inflow=given).system.inflow[0]


@pytest.fixture
def read(tmp_path):
    def read(text, periods=3, time=MONTHLY, saved_as="utf-8", **keys):
        (tmp_path / "f.csv").write_bytes(text.encode(saved_as))
        return one_dam(
            periods, time=time, inflow={"file": tmp_path / "f.csv", **keys}
        ).system.inflow[0]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "date,flow\n2001-01-01,1234.5\n2001-02-01,2\n2001-03-01,0.25\n",
        "sep=;\r\nDatum;Flow\r\n31.01.2001;1.234,5\r\n28.02.2001;2\r\n31.03.2001;0,25\r\n",
        'River report\nStation,12\n\n" FLOW ",Month\n"1,234.5",Jan 2001\n'
        "2,Feb 2001\n.25,Mar 2001\n\nSource: us, 2002\n",
        "# a comment\nyear\tmonth\tflow\n2001\t3\t0.25\n2001\t2\t2\n2001\t1\t1 234.5\n",
        "تاریخ,flow\n۲۰۰۱/۰۱/۰۱,۱۲۳۴٫۵\n۲۰۰۱/۰۲/۰۱,۲\n۲۰۰۱/۰۳/۰۱,۰٫۲۵\n",
        "date   flow\n01-Jan-01   1234.5\n01-Feb-01  2\n01-Mar-01   2.5E-1\nTotal 1236.75\n",
        "date|flow (MCM)\n200101|1'234.5\n200102|2\n200103|0.25\n200104|-9999\n",
        "period,flow\n3,0.25\n2,2\n1,1234.5\n",
        "date,flow\n-,MCM\n2001-01,1234.5\n2001-02,2\n2001-03,0.25\n",
        "date,flow\n,-\n2001-01,1234.5\n2001-02,2\n2001-03,0.25\n",
        "flow\n1234,5\n2\n0,25\n",
        "date,flow\n,MCM\n36892,1234.5\n36923,2\n36951,0.25\n",
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total\n2001,1234.5,2,0.25,,,,,,,,,,9\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_one_table_in_many_spellings(read, text, encoding):
    assert read(text, saved_as=encoding, column="flow").tolist() == [1234.5, 2, 0.25]
    assert read(text, saved_as=encoding).tolist() == [1234.5, 2, 0.25]


@pytest.mark.parametrize(
    "text", ["1.5\n2\n3\n", "2001-01,1.5\n2001-02,2\n2001-03,3", "2001 1 1.5\n2001 2 2\n2001 3 3\n"]
)
def test_no_header(read, text):
    assert read(text).tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    ("name", "page"), [("débit", "cp1252"), ("دز", "cp1256"), ("приток", "cp1251")]
)
def test_legacy_code_pages(read, name, page):
    assert read(f"x,{name}\n9,1\n9,2\n9,3\n", saved_as=page, column=name).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,q\n2001-01-01,1\n2001-03-01,3\n2001-04-01,3\n",
            r"f.csv, column 'q'.*no rows from 2001-02-01",
        ),
        (
            "date,q\n2001-01-01,1\n2001-02-01,2\n2001-02-01,5\n2001-03-01,3\n",
            r"2001-02-01 appears twice \(lines 3 and 4",
        ),
        (
            "date,q\n2001-01-01,1\n2001-02-01,-999\n2001-03-01,3\n",
            r"no value on 2001-02-01 \(line 3 has '-999'",
        ),
        ("date,q\n2001-01-01,1\n2001-02-01,Ice\n2001-03-01,3\n", "2001-02-01"),
        ("date,q\n2001-01-01,1\n2001-02-01,2\n", "runs from 2001-01-01 to 2001-02-01"),
        ("date,q\n01/01/2001,1\n01/02/2001,2\n01/03/2001,3\n", "date_order"),
        ("date;q\n2001-01-01;1,234\n2001-02-01;2,345\n2001-03-01;3,456\n", "decimal"),
        (
            "date,q\n2001-01-01,1,234.5\n2001-02-01,2\n2001-03-01,3\n",
            "more values than there are headings",
        ),
        ("date,q\n2001-01-01,1\n2001-02-30,2\n2001-03-01,3\n", "2001-02-30 is no date"),
        ("date,q (cfs)\n2001-01-01,1\n2001-02-01,2\n2001-03-01,3\n", 'set unit = "cfs"'),
        ("date,q,r\n2001-01-01,1,1\n2001-02-01,2,1\n2001-03-01,3,1\n", "several columns"),
        ("q\n1\n2\n3\n4\n", "4 values for 3 periods"),
        ("q\n1\nn/a\n3\n", "value 2 is missing"),
        ("period,q\n1,1\n2,2\n4,3\n", "period 4 follows 2"),
        ("", "empty"),
    ],
)
def test_a_flawed_or_ambiguous_file_is_refused(read, text, message):
    with pytest.raises(jaxres.InputError, match=message):
        read(text)


def test_the_keys_that_settle_an_ambiguity(read):
    text = "date;q\n01/01/2001;1,234\n01/02/2001;2,000\n01/03/2001;3,000\n"
    assert read(text, date_order="dmy", decimal=",").tolist() == [1.234, 2, 3]
    assert (
        read(text, time={"step": "day", "start": "2001-01-01"}, date_order="mdy", decimal=".")[0]
        == 1234
    )
    water_years = (
        "WY,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n2001,1,2,3,4,5,6,7,8,9,10,11,12\n"
    )
    with pytest.raises(jaxres.InputError, match="water_year"):
        read(water_years)
    assert read(water_years, water_year="ends").tolist() == [4, 5, 6]
    nowruz = {"step": "day", "start": "2021-03-20"}
    assert read(
        "date,q\n1399/12/30,1\n1400/01/01,2\n1400/01/02,3\n", time=nowruz, calendar="persian"
    ).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("fill", "middle"), [("previous", 1), (0, 0), ("linear", 1 + 59 * 31 / 59)]
)
@pytest.mark.parametrize("row", ["", "2001-02-01,NA\n"])
def test_filling_is_explicit(read, fill, middle, row):
    text = f"date,q\n2000-12-01,1\n2001-01-01,1\n{row}2001-03-01,60\n"
    assert read(text, fill=fill).tolist() == pytest.approx([1, middle, 60])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("flows")
    for row in (
        ["Dam"],
        [],
        [None, "Date", "Flow"],
        *([None, datetime.date(2001, m, 1), m + 0.125] for m in (1, 2, 3)),
    ):
        sheet.append(row)
    book.save(tmp_path / "f.xlsx")
    assert inflow({"file": tmp_path / "f.xlsx", "column": "flow"}).tolist() == [1.125, 2.125, 3.125]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(jaxres.InputError, match="sheet ="):
        inflow({"file": tmp_path / "f.xlsx", "column": "flow"})


@pytest.mark.parametrize(
    ("unit", "mcm"),
    [
        ("m³", 1e-6),
        ("ML", 1e-3),
        ("GL", 1),
        ("acre-feet", 1.233481837e-3),
        ("TAF", 1.233481837),
        ("m3/s", 29 * 0.0864),
        ("m³ s-1", 29 * 0.0864),
        ("cfs", 29 * 0.002446575546),
        ("ML/day", 0.029),
        ("MCM per month", 1),
    ],
)
def test_units_in_a_leap_february(unit, mcm):
    assert inflow({"value": 1, "unit": unit}, 1, step="month", start="2020-02-01") == pytest.approx(
        [mcm], rel=1e-9
    )


def test_depths_and_areas_in_other_units():
    problem = one_dam(1, evaporation="12 inches", area="1000 acres")
    assert jaxres.simulate(problem, [0]).evaporation.iloc[0, 0] == pytest.approx(1.233481837)


def test_finer_records_are_summed_or_averaged_as_the_unit_requires():
    daily = pd.Series(2.0, pd.date_range("2000-12-25", "2001-04-03"))
    assert inflow(daily).tolist() == [62, 56, 62]
    assert inflow({"values": daily[::-1], "unit": "m3/s"}) == pytest.approx(
        np.array([62, 56, 62]) * 0.0864
    )
    assert one_dam(time=MONTHLY, benefit=daily).system.benefit[0] == pytest.approx([2, 2, 2])
    hourly = pd.Series(
        1.0, pd.date_range("2021-03-13", "2021-03-17", freq="h", tz="America/Los_Angeles")
    )
    assert inflow(hourly, step="day", start="2021-03-13").tolist() == [24, 23, 24]
    monthly = pd.Series([31.0, 28], pd.period_range("2001-01", periods=2, freq="M"))
    with pytest.raises(jaxres.InputError, match="spread"):
        inflow(monthly, step="week", start="2001-01-20")
    assert inflow(
        {"values": monthly, "spread": True}, step="week", start="2001-01-20"
    ) == pytest.approx([7] * 3)


def test_yearly_profiles_do_not_slip_in_leap_years():
    days = pd.date_range("2003-10-01", "2013-09-30")
    time = {"step": "day", "start": "2003-10-01"}
    for length, first_of_march in ((365, 151), (366, 152)):
        for given in (
            {"cycle": np.arange(length)},
            {"values": np.arange(length), "yearly": "10-01"},
        ):
            values = pd.Series(inflow(given, len(days), **time), days)
            assert set(values[(days.month == 3) & (days.day == 1)]) == {first_of_march}
            assert set(values[(days.month == 10) & (days.day == 1)]) == {0}
    assert inflow({"monthly": np.arange(1, 13)}, len(days), **time).tolist() == days.month.tolist()
    shared_out = inflow({"monthly": [10] * 12, "unit": "MCM/month"}, len(days), **time)
    assert shared_out.sum() == pytest.approx(1200)
    with pytest.raises(jaxres.InputError, match="per month or per period"):
        inflow({"monthly": [10] * 12, "unit": "MCM"}, len(days), **time)


def lines(path, separator=","):
    with path.open() as file:
        return [
            row
            for row in csv.reader(file, delimiter=separator)
            if row and not row[0].startswith("#")
        ]


def test_usgs_daily(shared):
    path = shared / "exports" / "usgs_RDB1Example.txt"
    total = sum(float(row[3]) for row in lines(path, "\t")[2:32]) * 86400 * CFS
    assert inflow(
        {"file": path, "unit": "cfs"}, 1, step="month", start="2012-09-01"
    ) == pytest.approx([total])


def test_usgs_quarter_hours_across_a_clock_change(shared):
    path = shared / "exports" / "usgs_freeport_flow.rdb"
    volumes = defaultdict(list)
    for row in lines(path, "\t")[2:]:
        volumes[row[2][:10]].append(float(row[4]) * 900 * CFS)
    assert len(volumes["2019-11-03"]) == 100
    given = {"file": path, "column": "236032_00060", "unit": "cfs"}
    expected = [sum(day) for day in list(volumes.values())[:10]]
    assert inflow(given, 10, step="day", start="2019-11-01") == pytest.approx(expected, rel=1e-12)
    with pytest.raises(jaxres.InputError, match="no rows from"):
        inflow(given, 91, step="day", start="2019-11-01")


def test_cdec(shared):
    path = shared / "exports" / "cdec_dto.csv"
    given = {"file": path, "column": "value", "unit": "cfs"}
    expected = [float(row[6]) * 86400 * CFS for row in lines(path)[1:-1]]
    assert inflow(given, 92, step="day", start="2019-11-04") == pytest.approx(expected)
    with pytest.raises(jaxres.InputError, match=r"2020-02-04.*'---'"):
        inflow(given, 93, step="day", start="2019-11-04")


def test_powell(shared):
    path = shared / "exports" / "usbr_PowellDataUSBRJan2026.csv"
    rows = [
        row for row in lines(path) if row[0][-4:].isdigit() and 1964 <= int(row[0][-4:]) <= 2025
    ]
    days = pd.date_range("1964-01", periods=744, freq="MS").days_in_month
    expected = np.array([float(row[4]) for row in rows]) * days * 86400 * CFS
    found = inflow(
        {"file": path, "column": "Inflow", "unit": "cfs"}, 744, step="month", start="1964-01-01"
    )
    np.testing.assert_allclose(found, expected)


def test_mead(shared):
    path = shared / "exports" / "usbr_MeadLevel.xlsx"
    cells = [
        cell
        for row in openpyxl.load_workbook(path, data_only=True).active.iter_rows(
            min_row=2, min_col=2, values_only=True
        )
        for cell in row
    ]
    expected = [float(cell) for cell in cells if cell is not None]
    np.testing.assert_allclose(
        inflow({"file": path}, len(expected), step="month", start="1935-02-01"), expected
    )


@pytest.mark.parametrize(("step", "periods"), [("month", 1344), ("day", 40908)])
def test_folsom(shared, tmp_path, step, periods):
    (tmp_path / "folsom.toml").write_text(folsom(shared / "folsom", step))
    system = jaxres.load(tmp_path / "folsom.toml").system
    rows = lines(shared / "folsom" / "folsom-daily-w2016.csv")[1:]
    demand = np.loadtxt(shared / "folsom" / "demand.txt")
    assert system.shape == (1, periods)
    assert system.inflow.sum() == pytest.approx(sum(float(row[1]) for row in rows), rel=1e-12)
    assert system.loss_volume.sum() == pytest.approx(sum(float(row[4]) for row in rows), rel=1e-12)
    assert system.demand.sum() == pytest.approx(112 * demand.sum() - 84 * demand[151], rel=1e-12)
    assert (system.storage_max.min(), system.storage_max.max()) == (400, 975)
