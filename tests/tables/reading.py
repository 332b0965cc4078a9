"""Read made-up text as a dam's inflow, as a user's problem file would."""

import tempfile
from pathlib import Path

import pandas as pd
from examples import one_dam

DAYS = pd.date_range("2021-01-01", "2021-03-31")
CFS_DAY = 0.3048**3 * 86400 / 1e6  # MCM
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
FROM_OCTOBER = MONTHS[9:] + MONTHS[:9]


def load(text, periods=3, step="month", start="2021-01-01", series="inflow", dam=None, **keys):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "f.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        time = {"days": step} if not isinstance(step, str) else {"step": step}
        given = {series: {"file": path, **keys}, **(dam or {})}
        return one_dam(periods, time=time | {"start": start}, **given)


def read(text, *horizon, **keys):
    return load(text, *horizon, **keys).system.inflow[0].tolist()


def table(heading, row, moments=DAYS):
    """A line for each moment: `row` is a function of it, or else a format for `strftime`."""
    lines = [row(moment) if callable(row) else moment.strftime(row) for moment in moments]
    return "\n".join([heading, *lines] if heading else lines) + "\n"


def joined(cells, separator=","):
    return separator.join(map(str, cells))
