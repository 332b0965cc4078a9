"""Grids with a part of the date across the top, and water years."""

import pytest
from grids import GRIDS, RIGHT, lines, water_years
from reading import read

import jaxres

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_is_unfolded(name):
    text, keys = GRIDS[name]
    assert read(text, **keys) == RIGHT


@pytest.mark.parametrize("long", [True, False])
@pytest.mark.parametrize(
    ("label", "heading", "key"),
    [
        (str, "Year", "ends"),
        (lambda y: y - 1, "Year", "starts"),
        (lambda y: f"WY{y}", "Water Year", "ends"),
        (lambda y: f"{y - 1}-{y % 100}", "Year", None),
        (lambda y: f"{y - 1}/{y}", "WY", "ends"),
        (lambda y: f"{y}-{y - 1}", "Year", "starts"),
        (lambda y: f"{y % 100 - 1}-{y % 100}", "Year", None),
    ],
)
def test_water_years(label, heading, key, long):
    text = water_years(label, heading, long)
    assert read(text, 4, "month", "2020-10-01", water_year=key) == [110, 111, 112, 101]


@pytest.mark.parametrize("label", ["{1}-{0}", "{0}-{1}", "{2}-{3}", "{3}-{2}", "{0}-{3}"])
def test_solar_hijri_water_years(label):
    months = "مهر,آبان,آذر,دی,بهمن,اسفند,فروردین,اردیبهشت,خرداد,تیر,مرداد,شهریور"
    rows = [
        [label.format(y, y + 1, y - 1300, y - 1299), *[y - 1390] * 12] for y in (1392, 1393, 1394)
    ]
    text = f"سال آبی,{months}\n" + lines(rows)
    # 1 Mehr 1393 was 23 September 2014.
    found = read(text, 2, "day", "2014-09-22", calendar="persian", unit="MCM/day", spread=True)
    assert found == pytest.approx([2, 3])
    with pytest.raises(jaxres.InputError, match='calendar = "persian"'):
        read(text)
