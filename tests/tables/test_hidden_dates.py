"""Dates, names and tables that a reader could pass over. All values are synthetic."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from examples import one_dam
from reading import load, read, table

import jaxres
from jaxres.io.problem_file import parse_toml

HOURS = pd.date_range("2021-01-01", periods=72, freq="h")
WANDERING = "t,q\n2021-01-01 00:00,4\n2021-01-01 23:00,5\n2021-01-02 23:00,6\n2021-01-03 23:00,7"
AN_HOUR = pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("heading", "start", "end"),
    [
        ("MTU (CET)", "%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M"),
        ("Hour ending", "%Y-%m-%d %H:%M", " to %Y-%m-%d %H:%M"),
        ("span", "%Y-%m-%dT%H:%MZ", "/%Y-%m-%dT%H:%MZ"),
        ("when", "%Y-%m-%d %H:%M", " – %H:%M"),
        ("when", "%Y-%m-%d %H:%M", "-%H:%M"),
        ("when", "%d %b %Y %H:%M:%S (CET)", " - %d %b %Y %H:%M:%S (CET)"),
        ("Date;Hours", "%d.%m.%Y;%H", " - %H"),
        ("Date;Time", "%d.%m.%Y;%H:%M", "-%H:%M"),
    ],
)
def test_an_interval_is_read_by_its_start(heading, start, end):
    text = table(f"{heading};v", lambda t: f"{t:{start}}{t + AN_HOUR:{end}};{t.day}", HOURS)
    assert read(text, 2, "day", "2021-01-02") == [48, 72]
    with pytest.raises(jaxres.InputError, match="runs from 2021-01-01"):
        read(text, 72, "hour", "2021-07-01")


def test_an_interval_that_is_not_understood_is_not_passed_over():
    text = table("when;v", lambda t: f"{t:%d.%m.%Y %H}h → {t + AN_HOUR:%H}h;1", HOURS)
    with pytest.raises(jaxres.InputError, match="could hold dates"):
        read(text, 72, "hour", "2021-07-01")


@pytest.mark.parametrize(
    ("heading", "keys"), [("CET/CEST", {}), ("t", {"timezone": "Europe/Oslo"})]
)
@pytest.mark.parametrize(("day", "hours"), [("2021-03-28", 23), ("2021-10-31", 25)])
def test_days_on_which_the_clocks_change(day, hours, heading, keys):
    moments = pd.date_range(day, periods=hours + 24, freq="h", tz="Europe/Oslo")
    text = table(f"{heading},v", "%Y-%m-%d %H:%M,1", moments)
    text = text.replace("2021-03-28 03:00", "2021-03-28 02:00,\n2021-03-28 03:00")
    assert read(text, 2, "day", day, **keys) == [hours, 24]


def test_a_clock_that_never_changes_may_be_headed_cet():
    moments = pd.date_range("2021-03-28", periods=24, freq="h")
    assert read(table("CET,v", "%Y-%m-%d %H:%M,1", moments), 1, "day", "2021-03-28") == [24]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,q\n01012021,4\n02012021,5\n03012021,6", {}),
        ("date,q\n01012021,4\n01022021,5\n01032021,6", {"date_order": "mdy"}),
        ('"date" "q"\n"1" "2021-01-01" 4\n"2" "2021-01-02" 5\n"3" "2021-01-03" 6', {}),
        ("date;q\n1;2021-01-01;4\n2;2021-01-02;5\n3;2021-01-03;6", {"column": "q"}),
        ('"q" "r"\n"2021-01-01" 4 0\n"2021-01-02" 5 0\n"2021-01-03" 6 0', {"column": "q"}),
        (",0\n2021-01-01,4\n2021-01-02,5\n2021-01-03,6", {}),
        (",0\n0,4\n1,5\n2,6", {"column": 2}),
        ("s,q\nN,1\n,2\nS,4\n,5\n,6", {"where": {"s": "S"}}),
        ("date,q\n2021-01-01,4\n2021-01-02,5\n2021-01-03,6\n\nlevel,area\n1,2\n3,4", {}),
        ("q,r\n4,0\n5,0\n6,0\n\nCurve\nlevel,area\n1,2\n3,4\n5,6\n7,8", {"column": "q"}),
        ("h,a\n1,2\n3,4\n\ndate,q\n2021-01-01,4\n2021-01-02,5\n2021-01-03,6", {"column": "q"}),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_layouts(text, keys):
    keys = {"date_order": "dmy"} | keys if "02012021" in text else keys
    assert read(text, 3, "day", **keys) == [4, 5, 6]


def test_a_number_split_at_a_comma_is_no_row_name():
    with pytest.raises(jaxres.InputError, match="more values than there are headings"):
        read("date,q\n2021-01-01,4,5\n2021-01-02,5,5\n2021-01-03,6,5", 3, "day")


@pytest.mark.parametrize(
    ("text", "step", "doubt"),
    [
        ("date,q\n2021-01-01,4\n2021-01-02,5\n2021-01-02,5\n2021-01-03,6", "day", "line 4 repeats"),
        (WANDERING, "day", "midnight"),
    ],
)  # fmt: skip
def test_what_is_mended_is_said(text, step, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert read(text, 3, step) == [4, 5, 6]


def test_months_between_rows_that_sum_up_each_year():
    rows = [
        f"REACH {reach:4} {0:8} {time:>5} {0.1234e3:11.4E} {flow:11.4E}"
        for year in (2020, 2021)
        for time in (*range(1, 13), year)
        for reach, flow in ((1, 7), (2, 100 * (year - 2020) + min(time, 99)))
    ]
    last = [f"REACH {reach:4} {0:8} {'2.0':>5} {0.1234e3:11.4E} {5:11.4E}" for reach in (1, 2)]
    text = "\n".join(["Run of 1/1/2020", "", "       RCH      GIS   MON     AREAkm2    FLOW_OUT"])
    text = "\n".join([text, *rows, *last])
    assert read(text, 3, start="2020-12-01", column="FLOW_OUT", where={"RCH": 2}) == [12, 101, 102]


def test_day_00_is_the_month():
    assert read("date;q\n2021-01-00;4\n2021-02-00;5\n2021-03-00;6") == [4, 5, 6]


def test_a_survey_that_dips_a_little_and_a_bare_evaporation_get_warnings():
    area = {"storage": [0, 5, 6, 10], "values": [0, 1000, 999.1, 2000]}
    with pytest.warns(UserWarning, match="held level"):
        system = one_dam(area=area, evaporation="1 mm").system
    assert system.area.y[0, :4].tolist() == [0, 1000, 1000, 2000]
    with pytest.warns(UserWarning, match="evaporation has no unit, so it is a volume"):
        one_dam(area=1, evaporation=100)
    with pytest.raises(jaxres.InputError, match="delay"):
        one_dam(delay=1e9)


def test_small_files_that_would_take_gigabytes_meet_a_limit():
    with pytest.raises(jaxres.InputError, match="limit of 32 parts"):
        parse_toml(b"a." * 30_000 + b"a = 1")
    book, plain, large = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active["A1"] = "x" * 32_000
    book.save(plain)
    row = "<row>" + '<c t="s"><v>0</v></c>' * 100 + "</row>"
    shared = f"<sst><si><t>{'x' * 32_000}</t></si></sst>"
    sheet = f"<worksheet><sheetData>{row * 1500}</sheetData></worksheet>"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(large, "w") as new:
        parts = {name: old.read(name) for name in old.namelist()}
        parts |= {"xl/sharedStrings.xml": shared, "xl/worksheets/sheet1.xml": sheet}
        for name, content in parts.items():
            new.writestr(name, content)
    with pytest.raises(jaxres.InputError, match="limit of 200 MB"):
        load(large.getvalue())
