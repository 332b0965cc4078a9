"""Seeded properties. `FORMS=20000 pytest` tries more cases than the usual few hundred."""

import os
import random
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from grids import GRIDS
from reading import read
from test_workbooks import MONTHS, workbook

import jaxres

COUNT = int(os.environ.get("FORMS", 400))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STEPS = {"day": "D", "hour": "h", "month": "MS", "ten days": None}
DAYS = [
    (["date"], ["%Y-%m-%d"]),
    (["Datum"], ["%d.%m.%Y"]),
    (["Date"], ["%m/%d/%Y"]),
    (["Date"], ["%d/%m/%y"]),
    (["time"], ["%d-%b-%Y"]),
    (["date"], ["%Y%m%d"]),
    (["when"], ["%Y%m%d"]),
    (["year", "month", "day"], ["%Y", "%-m", "%-d"]),
    (["dd", "mm", "yyyy"], ["%d", "%m", "%Y"]),
    (["a", "b", "c"], ["%Y", "%m", "%d"]),
    (["year", "doy"], ["%Y", "%j"]),
]
# The size in MCM, and whether it is a second's.
UNITS = {
    "MCM": (1, False),
    "ML": (1e-3, False),
    "KAF": (1.23348183754752, False),
    "m3/s": (1e-6, True),
    "l/s": (1e-9, True),
    "kcfs": (28.316846592e-6, True),
    "cumecs": (1e-6, True),
}


class Form:
    """A known series, written in one random combination of the forms that files take."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.keys, self.above = {}, []
        self.step = rng.choice(list(STEPS))
        self.start = pd.Timestamp(rng.randint(1990, 2030), rng.randint(1, 12), 1)
        self.periods = 1 if self.step == "hour" else rng.randint(2, 14 if self.step != "day" else 4)
        first = self.start - pd.DateOffset(months=rng.randint(0, 1) * (self.step != "hour"))
        edges = pd.date_range(
            first, self.start + pd.DateOffset(months=self.periods), freq=STEPS[self.step] or "D"
        )
        self.edges = edges[edges.day.isin((1, 11, 21))] if self.step == "ten days" else edges
        scale = rng.choice([10, 900, 50_000])
        self.values = [round(rng.uniform(0.1, 1) * scale, 2) for _ in self.edges[1:]]
        self.unit = rng.choice(list(UNITS))

    def chance(self, share):
        return self.rng.random() < share

    def expected(self):
        size, rate = UNITS[self.unit]
        seconds = np.diff(self.edges) / np.timedelta64(1, "s")
        volumes = pd.Series(
            np.array(self.values) * size * (seconds if rate else 1), self.edges[:-1]
        )
        return volumes[self.start :].resample("MS").sum().tolist()

    def dates(self):
        headings, forms = self.rng.choice(DAYS)
        moments = self.edges[:-1]
        ending = self.rng.choice([None, None, "24:00", "told"])
        if ending == "told":
            moments, self.keys["stamps"] = self.edges[1:], "end"
        hours = moments.hour
        if ending == "24:00":
            moments = self.edges[1:] - pd.Timedelta(hours=1)
            hours = moments.hour + 1
        columns = [list(moments.strftime(form)) for form in forms]
        if self.step != "hour" and ending != "24:00":
            return list(headings), columns
        if len(forms) == 1 and self.chance(0.5):
            return list(headings), [
                [f"{d} {h:02}:00" for d, h in zip(columns[0], hours, strict=True)]
            ]
        heading, form = self.rng.choice([("hour", "{}"), ("Time", "{:02}:00")])
        return [*headings, heading], [*columns, [form.format(hour) for hour in hours]]

    def numbers(self, mark):
        """A value may be missing, but only between two equal ones, so that filling restores it."""
        cells = None
        if len(self.values) > 8 and self.chance(0.4):
            k = self.rng.randrange(2, len(self.values) - 2)
            self.values[k - 1] = self.values[k + 1] = self.values[k]
            marker = self.rng.choice(["", "NA", "-9999", "-99", "-5", "Ice", "-3.4e38"])
            if marker == "-5":
                self.above.append("# missing value: -5") if self.chance(0.5) else self.keys.update(
                    missing=-5
                )
            if self.chance(0.7):
                self.keys["fill"] = "linear"
            cells = {k: marker}
        flag = self.rng.choice(["", "", "", "*", " E"])
        texts = [f"{value:.2f}{flag * self.chance(0.1)}" for value in self.values]
        return [(cells or {}).get(k, text).replace(".", mark) for k, text in enumerate(texts)]

    def stated(self, heading):
        """The heading, and what the unit row or a unit column holds."""
        if self.unit != "MCM" and self.chance(0.8):
            self.keys["unit"] = self.unit
        place = self.rng.choice(["heading", "suffix", "row", "column", "label", "prose"])
        self.above += {"label": [f"# Unit: {self.unit}"], "prose": [f"Flows in {self.unit}"]}.get(
            place, []
        )
        named = {"heading": f"{heading} ({self.unit})", "suffix": f"{heading}_{self.unit}"}
        return named.get(place, heading), place

    def text(self):
        rng = self.rng
        separator = rng.choice([",", ",", ";", "\t", "|", "aligned", "aligned", " "])
        mark = "," if separator in ";\t" and self.chance(0.5) else "."
        headings, columns = self.dates()
        heading, place = self.stated("inflow")
        others = [(heading, self.numbers(mark))]
        count = len(self.values)
        if place == "column":
            others.append(("unit", [self.unit] * count))
        for name in ("outflow", "spill"):
            if self.chance(0.3):
                cells = [
                    f"{rng.uniform(1, 2000):.1f}".replace(".", mark) * self.chance(0.95)
                    for _ in range(count)
                ]
                others.insert(rng.randint(0, len(others)), (name, cells))
        if self.chance(0.7):
            self.keys["column"] = "inflow" if place != "suffix" else heading
        if self.chance(0.2):
            headings, columns = ["station", *headings], [["08123"] * count, *columns]
        headings += [name for name, _ in others]
        body = [list(row) for row in zip(*columns, *(cells for _, cells in others), strict=True)]
        if self.chance(0.15):
            body.reverse()
        rows = [
            headings,
            *[[self.unit * (name == heading) for name in headings]] * (place == "row"),
            *body,
        ]
        if separator in ",;" and self.chance(0.1):
            rows, self.keys["layout"] = list(zip(*rows, strict=True)), "rows"
        if separator == "aligned":
            widths = [
                max(map(len, column)) + rng.randint(2, 4) for column in zip(*rows, strict=True)
            ]
            pad = rng.choice([str.ljust, str.rjust])
            lines = ["".join(map(pad, row, widths)).rstrip() for row in rows]
        else:
            quote = '"' * self.chance(0.15)
            lines = [separator.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]
        self.above = ["River report"] * self.chance(0.3) + self.above
        below = ["", "Source: made up"] * self.chance(0.2)
        return rng.choice(["\n", "\r\n"]).join([*self.above, *lines, *below])


def outcome(seed):
    form = Form(seed)
    raw = form.text().encode(form.rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    try:
        found = read(raw, form.periods, "month", str(form.start.date()), **form.keys)
    except jaxres.InputError:
        return "refused"
    return "right" if np.allclose(found, form.expected(), rtol=1e-9, atol=0) else "misread"


def test_any_form_gives_the_series_or_a_refusal():
    outcomes = pd.Series([outcome(seed) for seed in range(COUNT)])
    assert outcomes.index[outcomes == "misread"].tolist() == []
    # Many forms leave out a key that they need, but refusing everything must not pass.
    assert (outcomes == "right").mean() > 0.5


SCRAPS = [
    b'"',
    b",",
    b" ",
    b"\n",
    b"\t",
    b"\0",
    b"-",
    b"9" * 30,
    b"24:00",
    b"#",
    b"e999",
    b"\xff",
    b"0",
    b"Jan",
    "²".encode(),
]


def damaged(raw, rng):
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.randrange(min(len(raw), rng.choice([60, 400, 10**6])) + 1)
        stop = start + rng.choice([0, 1, 1, 3, 40, 10**6])
        elsewhere = rng.randrange(len(raw) + 1)
        raw = (
            raw[:start]
            + rng.choice([b"", rng.choice(SCRAPS), raw[elsewhere : elsewhere + 50]])
            + raw[stop:]
        )
    return raw


def test_a_damaged_file_gives_no_traceback_and_no_hang():
    for seed in range(COUNT):
        rng, form = random.Random(seed), Form(seed)
        text, keys = rng.choice(list(GRIDS.values())) if seed % 3 == 0 else (form.text(), form.keys)
        raw = damaged(workbook(MONTHS) if seed % 20 == 1 else text.encode(), rng)
        start = "2021-01-01" if seed % 3 == 0 else str(form.start.date())
        keys = keys | rng.choice(
            [{}, {}, {"repeat": True}, {"fill": 0}, {"spread": True}, {"skip": 1}]
        )
        began = time.process_time()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                assert np.isfinite(read(raw, form.periods, "month", start, **keys)).all()
        except jaxres.InputError:
            pass
        except Exception as error:
            pytest.fail(f"seed {seed}: {error!r}")
        assert time.process_time() - began < 20, seed
