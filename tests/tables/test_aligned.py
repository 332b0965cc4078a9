"""Text whose cells are separated by spaces."""

import pytest
from grids import RIGHT
from reading import read, table

import jaxres

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "text",
    [
        table("datetime              in   out", "%Y-%m-%d 00:00:00  9.0   %-m.0"),
        table(
            "Date        In (MCM)   Out (MCM)   Spill (MCM)",
            "%F       9.0         %-m.0           0.5",
        ),
        table("             in  out", "%F  9.0  %-m.0"),
        table("             in  out\ndate", "%F  9.0  %-m.0"),
        table("Date          Lake inflow     Out", "%F            9.0     %-m.0"),
        table("Date         Time    In     Out", "%d %b %Y  08:00   9.0    %-m.0"),
        table("Date          In      Out", "%F       9.0     %-m.0"),
        table("Date        In          Out", "%F       9.0         %-m.0"),
        table("date in out", "%F        9.0       %-m.0"),
        table("date in out", "%F 00:00 9.0 %-m.0"),
        table("date in (MCM) out (MCM)", "%F 9.0 %-m.0"),
        table("date out", "%F %-m.0 A"),
        table('"date" "in flow" "out"', '"%F" 9.0 %-m.0'),
        table("# year month day in out", "  %Y   %m   %d   9.000   %-m.000"),
        table("date        spill     in    out", "%F           9.0    %-m.0"),
        table(
            "date          in    out", lambda d: f"{d:%F}   {'9.0' * (d.day != 6):3}    {d.month}.0"
        ),
        table("date in out", lambda d: f"{d:%F} {'9.0' * (d.day != 6)} {d.month}"),
        table(
            "date          in     out",
            lambda d: f"{d:%F}   9.0 {'E' * (d.day < 3):1}   {d.month}.0",
        ),
        table("date            in    out", "%F   9,000.5    %-m.0"),
        table("Lake report\n\nDate         In    Out\n----------  ---    ---", "%F  9.0    %-m.0"),
        table(
            "            Mean   Mean\nDate          In    Out\n             cfs    MCM",
            "%F   9.0    %-m.0",
        ),
    ],
)
def test_spaced_text_goes_by_position(text):
    assert read(text, column="out") == RIGHT


def test_a_blank_in_spaced_text_is_missing_and_never_its_neighbour():
    aligned = table(
        "date          in    out", lambda d: f"{d:%F}   {'4.0' * (d.day != 6):3}  100.0"
    )
    with pytest.raises(jaxres.InputError, match=r"no value on 2021-01-06 \(line 7 has ''"):
        read(aligned, column="in")
    assert read(aligned, column="in", fill="linear") == [124, 112, 124]
    ragged = table("date in out", lambda d: f"{d:%F} {f'{d.day} ' * (d.day != 6)}100.5")
    with pytest.raises(jaxres.InputError, match="line 7 neither match"):
        read(ragged, column="in", fill="linear")
