"""Units that a file states, and values that are missing or odd."""

import numpy as np
import pandas as pd
import pytest
from examples import one_dam
from reading import CFS_DAY, DAYS, MONTHS, joined, load, read, table

import jaxres
from jaxres.tables.units import find_unit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FOOT3, ACRE_FOOT = 0.028316846592, 1233.48183754752
TIME = {"step": "month", "start": "2021-01-01"}


@pytest.mark.parametrize(
    ("spellings", "size", "rate"),
    [
        ("m3/s|m3s|m3_s|m^3/s|m³ s⁻¹|m3s-1|cumecs|CMS|cubic metres per second|м3/с", 1, True),
        ("l/s|L/sec|lps|ls-1|litres per second", 1e-3, True),
        ("cfs|cusecs|ft^3/s|cubic feet per second", FOOT3, True),
        ("kcfs|1000 cfs|thousand cfs", 1e3 * FOOT3, True),
        ("ML/d|Ml/day|MLD|megalitres a day", 1e3 / 86400, True),
        ("MGD", 3785.411784 / 86400, True),
        ("KAF|TAF|1,000 acre-feet|thousands of acre-feet|10^3 ac-ft", 1e3 * ACRE_FOOT, False),
        ("TMC|tmcft", 1e9 * FOOT3, False),
        ("MCM|Mm3|hm³|10⁶ m³|1e6 m3|Mio. m³|million cubic meters|میلیون متر مکعب", 1e6, False),
        ("10^4 m3|万m3|ha-m", 1e4, False),
        ("cfs-days|dsf", 86400 * FOOT3, False),
    ],
)
def test_spellings(spellings, size, rate):
    for text in spellings.split("|"):
        unit = find_unit(text)
        assert unit and (unit.kind, unit.seconds is not None) == ("volume", rate), text
        assert unit.size / (unit.seconds or 1) == pytest.approx(size, rel=1e-9), text


def days(heading, row="%F,10", after=""):
    return table(heading, row) + after


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (days("date,inflow_af"), "af"),
        (days("date,00060_Mean"), "cfs"),
        (days("date,USGS-02325000-00060"), "cfs"),
        (days("date,Valeur (en m³/s)"), "m3/s"),
        (days("date,Inflow [kcfs]"), "kcfs"),
        (days("date,Q_m3s"), "m3s"),
        (days("date,flowCFS"), "CFS"),
        (days("date,qcms"), "cms"),
        (days("date,Flow ML/day"), "ML/day"),
        (days("date,flow_ml_per_day"), "ml_per_day"),
        (days('date,"Discharge, cubic feet per second"'), "cubic feet per second"),
        (days("date,Inflow (1000 AF)"), "1000 AF"),
        (days("date,Inflow in TMC"), "TMC"),
        (days("date,cumecs"), "cumecs"),
        (days("date,q (MCM/month)"), "MCM/month"),
        (days("date,q\n,acre-feet"), "acre-feet"),
        (days(",l/s\ndate,q"), "l/s"),
        (days("date,q\n#,m³/s"), "m3/s"),
        (days("date,q,unit_of_measure", "%F,10,ft^3/s"), "ft^3/s"),
        (days("date,q,what", "%F,10,cfs"), "cfs"),
        (days("date,parameter_code,q", "%F,00060,10"), "cfs"),
        (days("# Catchment area (km²): 42.0\n# Unit:   m³/s\n#\n#\n#\n#\ndate,q"), "m3/s"),
        (days("Einheit:;[m³/s]\nWerte:", "%d.%m.%Y;10"), "m3/s"),
        (days("#SANR5|*|CUNITl/s|*|", "%Y%m%d1200 10"), "l/s"),
        (days("Daily mean flow in ML/day\ndate,q"), "ML/day"),
        (days("% Inflow sequences (cumecs),,\ndate,q,r", "%F,10,1"), "cumecs"),
        (days("Units,cfs\nStation,12\ndate,r,s,q", "%F,1,1,10"), "cfs"),
        (days(",Inflow (cfs),,Storage (af)\ndate,p,q,r", "%F,1,10,1"), "cfs"),
        (days("date,q", after="All flows are in kcfs.\n"), "kcfs"),
        ("Runoff in acre-feet\n" + joined(["Year", *MONTHS]) + "\n2021" + ",10" * 12, "acre-feet"),
    ],
)
def test_a_stated_unit_must_be_settled(text, unit):
    keys = {"column": "q"} if ",q,r" in text or ",s,q" in text else {}
    with pytest.raises(jaxres.InputError) as refusal:
        read(text, **keys)
    assert f'set unit = "{unit}"' in str(refusal.value)
    assert read(text, unit=unit, **keys)[0] > 0
    with pytest.warns(UserWarning, match="is read as m3/h"):
        read(text, unit="m3/h", **keys)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("date,q (mm/day)", "says mm/day, and this needs volume"),
        ("date,stage_ft", "says ft, and this needs volume"),
        ("Einheit:,cm\nWerte:", "says cm, and this needs volume"),
        ("date,q (cfs x 1000)", "looks like a unit"),
        ("Values in thousands\ndate,q", "looks like a unit"),
        ("date,q (GWh)", "looks like a unit"),
        ("date,q (barrels/day)", "looks like a unit"),
        ("date,q (MCM) (x1000)", "looks like a unit"),
        ("# Unit of measure: m?s\ndate,q", "looks like a unit"),
        ("date,q\nunit,firkins", "looks like a unit"),
    ],
)
def test_a_unit_that_cannot_be_right_is_refused(heading, message):
    with pytest.raises(jaxres.InputError, match=message) as refusal:
        read(days(heading))
    assert 'set unit = "' not in str(refusal.value)


@pytest.mark.parametrize(
    "heading",
    [
        "date,q (Mm3)",
        "date,q (MCM/day)",
        "date,q (observed)",
        "date,dam 3",
        "date,dam3",
        "date,flow_in",
        "date,upper_l",
        "date (dd/mm/yyyy),Thousand Springs",
        "# Capacity: 975 TAF. Altitude (m): 316. Area 42 km2\n# Hydrologic unit: 0305\ndate,q",
        "# Converted from cfs\ndate,q (MCM)",
        "# Tilløb af vand, in a wet year\ndate,q",
    ],
)
def test_what_agrees_or_is_no_unit_passes(heading):
    assert read(days(heading)) == [310, 280, 310]


def test_a_neighbours_unit_is_not_this_columns():
    assert read(days("date,q,spill (cfs)\n,Lake,River", "%F,10,1"), column="q") == [310, 280, 310]
    mixed = days("date,q,unit", "%F,10,cfs\n%F,3,ft")
    with pytest.raises(jaxres.InputError, match=r"different units.*where"):
        read(mixed, unit="cfs")
    assert read(mixed, unit="cfs", where={"unit": "cfs"})[1] == pytest.approx(280 * CFS_DAY)


def test_a_reservoirs_name_is_no_unit(tmp_path):
    problem = one_dam(name="Taf", inflow=1)
    pd.DataFrame({"Taf": [1, 2, 1]}).to_csv(tmp_path / "r.csv", index=False)
    assert jaxres.simulate(problem, tmp_path / "r.csv").objective == 4


def test_other_quantities_check_their_units_too():
    with pytest.raises(jaxres.InputError, match='unit = "in"'):
        load(days("date,evap_in"), series="evaporation")
    with pytest.warns(UserWarning, match="per af"):
        load(days("date,price ($/af)"), series="benefit")
    with pytest.warns(UserWarning, match="says cfs"):
        one_dam(time=TIME, inflow=pd.Series(1.0, DAYS, name="flow_cfs"))


def with_value(value, heading="date,q", on=(10,)):
    return table(heading, lambda d: f"{d:%F},{value if d.month == 2 and d.day in on else 400}")


WHOLE = [12400, 11200, 12400]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (with_value("-3.4028235e+38"), {}),
        (with_value("-9999.00"), {}),
        (with_value(-777, "#RINVAL-777.0|*|\ndate,q"), {}),
        (with_value(-5, "# missing values are indicated by -5.000\ndate,q"), {}),
        (with_value(-1, "-1 = no data\ndate,q"), {}),
        (with_value(888, "NODATA_value,888\ndate,q"), {}),
        (with_value(0, "# missing value: 0\ndate,q"), {}),
        (with_value(-1), {"missing": -1}),
        (with_value("0.0"), {"missing": ["Ice", 0]}),
        (with_value("Ice"), {"missing": ["Ice", 0]}),
    ],
)
def test_a_marker_is_missing(text, keys):
    with pytest.raises(jaxres.InputError, match="no value on 2021-02-10"):
        read(text, **keys)
    assert read(text, fill="linear", **keys) == WHOLE


@pytest.mark.parametrize(
    "marker", [-99, -901, "998877.00", 99999.999, 9999, "9.96921e36", "Ice", "<0.1"]
)
def test_a_likely_marker_is_missing_and_filling_it_is_named(marker):
    with pytest.raises(jaxres.InputError, match=f"no value on 2021-02-10.*{marker}"):
        read(with_value(marker))
    with pytest.warns(UserWarning, match=f"taken as missing.*{marker}"):
        assert read(with_value(marker), fill="linear") == WHOLE


def test_real_values_are_no_markers():
    net = table("# Missing days: 12\ndate,q", lambda d: f"{d:%F},{d.day_of_year * 3 - 150}")
    assert read(net, 90, "day") == list(range(-147, 121, 3))  # with -99 and 12
    assert read(with_value(-1))[1] == 11200 - 401
    assert read(with_value(-999), missing=[])[1] == 11200 - 1399
    limit = one_dam(release={"max": pd.Series([5, 99999, 5])}).system.release_max
    assert limit[0].tolist() == [5, 99999, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            with_value(-1, on=(10, 11)),
            r"-1 \(line 42\) is negative, and comes 2 times.*missing = -1",
        ),
        (with_value(123456), r"123456 \(line 42\) is over 100 times"),
        (with_value(-12345), r"-12345 \(line 42\) is over 10 times"),
    ],
)
def test_an_odd_value_is_named_if_it_is_used(text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)
    assert read(text, 1) == [12400]


@pytest.mark.parametrize("cell", ["9.0 E", "9.0E", "9*", "e9.0", "9 (P)"])
def test_a_flagged_value_is_read_and_not_filled(cell):
    with pytest.warns(UserWarning, match="28 values were read without a flag"):
        assert read(with_value(cell, on=range(29)), fill="linear") == [12400, 252, 12400]


def test_filling_is_neither_advised_nor_silent_where_it_would_make_the_record():
    sparse = table("date,q", lambda d: f"{d:%F},{'30' * (d.day in (1, 31))}")
    with pytest.raises(jaxres.InputError, match="would make up the record"):
        read(sparse)
    with pytest.warns(UserWarning, match="most of the values, 85 of 90"):
        read(sparse, fill="previous")
    with pytest.raises(jaxres.InputError, match=r"'1.2k'.*plain number") as refusal:
        read(with_value("1.2k"))
    assert "fill" not in str(refusal.value)


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64"])
@pytest.mark.parametrize(
    ("marker", "keys"), [(-999.9, {}), (-3.4028235e38, {}), (-1, {"missing": -1})]
)
def test_markers_in_pandas_objects(marker, keys, dtype):
    series = pd.Series(np.where(DAYS == "2021-02-10", marker, 400), DAYS, dtype)
    with pytest.raises(jaxres.InputError, match="no value on 2021-02-10"):
        one_dam(time=TIME, inflow={"values": series, **keys})
    filled = one_dam(time=TIME, inflow={"values": series.to_frame(), "fill": "linear", **keys})
    assert filled.system.inflow[0].tolist() == WHOLE


def test_check_shows_what_was_read(cli, tmp_path):
    (tmp_path / "f.csv").write_text(with_value("NA", "date,Flow (cfs)", on=(10, 11)))
    (tmp_path / "p.toml").write_text(
        'objective = "benefit"\ntime = { start = 2021-01-01, step = "month", periods = 2 }\n'
        '[[reservoir]]\nname = "a"\nbenefit = 1\nstorage = { max = 9, initial = 5 }\n'
        'inflow = { file = "f.csv", unit = "cfs", fill = "linear" }\n'
        'level = { storage = [0, 4, 9], values = [100, 130, 150], unit = "ft" }\n'
    )
    shown = [" ".join(line.split()) for line in cli("check", tmp_path / "p.toml").out.splitlines()]
    assert "a inflow f.csv Flow (cfs) cfs 2021-01-01 2021-02-28 day 2" in shown
    assert "a level 3 storage 0 to 9 MCM 100 to 150 ft" in shown
    facts = cli("check", tmp_path / "p.toml", "--json").json
    assert facts["sources"][0].items() >= {"series": "inflow", "filled": 2, "step": "day"}.items()
    assert facts["curves"][0].items() >= {"points": 3, "range": [100, 150]}.items()
