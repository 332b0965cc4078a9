"""Made-up grids and water years, which several test files read."""

import pandas as pd
from reading import FROM_OCTOBER, MONTHS, joined, table

RIGHT = [31, 56, 93]  # k a day in month k
YEAR = pd.date_range("2021-01-01", "2021-12-31")


def by_days(month, blank=""):
    return [month if day < YEAR[YEAR.month == month].size else blank for day in range(31)]


def day_by_month(months, blank=""):
    columns = [by_days(MONTHS.index(month) + 1, blank) for month in months]
    return [
        ["Day", *months],
        *([day + 1, *row] for day, row in enumerate(zip(*columns, strict=True))),
    ]


def lines(rows, width=None):
    texts = ("".join(f"{c:>{width}}" for c in row) if width else joined(row) for row in rows)
    return "\n".join(texts) + "\n"


DAY_NUMBERS = range(1, 32)
GRIDS = {
    "month by day": (
        lines(
            [
                ["year", "month", *(f"FLOW{d}" for d in DAY_NUMBERS)],
                *([2021, m, *by_days(m)] for m in (1, 2, 3)),
            ]
        ),
        {},
    ),
    "with symbols": (
        lines(
            [
                [
                    "STATION_NUMBER",
                    "YEAR",
                    "MONTH",
                    "NO_DAYS",
                    *(f"FLOW{s}{d}" for d in DAY_NUMBERS for s in ("", "_SYMBOL")),
                ],
                *(
                    ["05AB", 2021, m, 31, *(c for v in by_days(m) for c in (v, "B"))]
                    for m in (1, 2, 3)
                ),
            ]
        ),
        {"column": "flow"},
    ),
    "padded": (
        lines(
            [
                ["Data", *(f"Vazao{d:02}" for d in DAY_NUMBERS)],
                *([f"2021-0{m}-01", *by_days(m, -999)] for m in (3, 2, 1)),
            ]
        ),
        {},
    ),
    "ragged": (
        "\n".join(
            joined(r, " ").strip()
            for r in [["year", "month", *DAY_NUMBERS], *([2021, m, *by_days(m)] for m in (1, 2, 3))]
        ),
        {},
    ),
    "year by day": (lines([["Year", *range(1, 367)], [2020, *[9] * 366], [2021, *YEAR.month]]), {}),
    "year by named day": (lines([["Year", *YEAR.strftime("%d-%b")], [2021, *YEAR.month]]), {}),
    "day by month": (
        "Daily flows, 2021\n" + lines([*day_by_month(MONTHS), ["Mean", *[9] * 12]]),
        {},
    ),
    "day by month, aligned": ("Year: 2021\n" + lines(day_by_month(MONTHS), 7), {}),
    "a block a year": (
        "2020\n" + lines(day_by_month(MONTHS, 0)) + "\n2021\n" + lines(day_by_month(MONTHS, "---")),
        {},
    ),
    "a water year": (
        "WATER YEAR OCTOBER 2020 TO SEPTEMBER 2021\n" + lines(day_by_month(FROM_OCTOBER, "---"), 6),
        {},
    ),
    "a column of years": (
        lines(
            [
                [year, *row]
                for year, row in zip(["Year", *[2021] * 31], day_by_month(MONTHS), strict=True)
            ]
        ),
        {},
    ),
    "a typical year": (lines(day_by_month(MONTHS)), {}),
    "day by year": (table("day,2020,2021", "%d %b,9,%-m", YEAR), {}),
    "month by year": (
        lines(
            [["Month", 2020, 2021], *([m, 9, v] for m, v in zip(MONTHS, RIGHT * 4, strict=True))]
        ),
        {},
    ),
    "one year's column": (
        lines(
            [["Month", 2020, 2021], *([m, v, 9] for m, v in zip(MONTHS, RIGHT * 4, strict=True))]
        ),
        {"column": "2020"},
    ),
    "day by hour": (
        table(joined(["date", *(f"HE{h}" for h in range(1, 25))]), "%F,%-m" + ",0" * 23),
        {},
    ),
    "year by month": (
        lines([["site", "year", *MONTHS], ["A", 2021, *[9] * 12], ["B", 2021, *RIGHT * 4]]),
        {"where": {"site": "B"}},
    ),
    "months alone": (lines([MONTHS, RIGHT * 4]), {}),
    "months sorted by name": (
        lines(
            [
                ["year", *sorted(MONTHS)],
                [2021, *((RIGHT * 4)[MONTHS.index(m)] for m in sorted(MONTHS))],
            ]
        ),
        {},
    ),
}


def water_years(label, heading="Year", long=True):
    """100 × the year that ends it + the month, for the water years 2020 to 2022."""
    rows = [
        (label(y), m, 100 * (y - 2020) + MONTHS.index(m) + 1)
        for y in (2020, 2021, 2022)
        for m in FROM_OCTOBER
    ]
    if long:
        return lines([[heading, "Month", "Flow"], *rows])
    return lines(
        [
            [heading, *FROM_OCTOBER],
            *([rows[k][0], *(r[2] for r in rows[k : k + 12])] for k in (0, 12, 24)),
        ]
    )
