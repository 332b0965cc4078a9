import numpy as np
import pytest

import jaxres
from jaxres import InputError

FILE = """
objective = "shortage"
time = { start = 2001-01-01, step = "month", periods = 4 }

[[reservoir]]
name = "lake"
inflow = [10, 0, 4, 8]
storage = { max = 100, initial = 50 }
level = { storage = [0, 100], values = [200, 250] }
demand = 5
"""
SIMULATED, RECORDED = np.array([55, 50, 49, 52]), np.array([55, 47, 46.5, 49.5])


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "p.toml").write_text(FILE)
    return path


def replayed(file, observed):
    return jaxres.simulate(file, {"lake": [5] * 4}, observed=observed)


def write(name, heading, values):
    ends = ("01-31", "02-28", "03-31", "04-30")
    rows = (f"2001-{end},{value}\n" for end, value in zip(ends, values, strict=True))
    with open(name, "w") as file:
        file.write(f"date,{heading}\n{''.join(rows)}")


def test_the_fit_and_the_period_that_does_not_close(file):
    found = replayed(file, {"lake": RECORDED})
    fit = found.fit().loc["lake"]
    assert fit["nse"] == pytest.approx(1 - (9 + 6.25 + 6.25) / 45.5)
    assert (fit["bias"], fit["largest_error"], fit["when"]) == (2, 3, "Feb 2001")
    # March is out by half a per cent of the lake, which is allowed.
    assert found.unclosed()["unexplained"].to_dict() == {("lake", "Feb 2001"): -3}
    assert fit["unexplained"] == -2.5


def test_levels_in_feet_with_a_gap(file):
    feet = (200 + RECORDED / 2) / 0.3048
    write("o.csv", "lake level (ft)", [feet[0], feet[1], "", feet[3]])
    with pytest.raises(InputError, match="the file says ft"):
        replayed(file, "o.csv")
    found = replayed(file, {"file": "o.csv", "unit": "ft"})
    fit = found.fit().loc["lake"]
    assert (fit["quantity"], fit["periods"]) == ("level", 3)
    assert "lake has no recorded number for 1 of the periods" in found.notes
    assert fit["bias"] == pytest.approx((0 + 1.5 + 1.25) / 3)
    assert found.observed_storage["lake"].tolist() == pytest.approx(
        [55, 47, np.nan, 49.5], nan_ok=True
    )


def test_the_command_saves_the_record_with_the_result(file, cli):
    write("r.csv", "lake", [5] * 4)
    write("o.csv", "storage", RECORDED * 1e6)
    flags = ["--releases", "r.csv", "--observed", "o.csv", "--read-observed", "unit=m3"]
    fit = cli("simulate", file, *flags, "--json", "--out", "out").json["fit"]["lake"]
    assert [fit[key] for key in ("bias", "largest_error")] == pytest.approx([2, 3])
    page = (report := file.parent / "out" / "report.html").read_text()
    assert "Where the record does not close" in page and "NSE 0.527" in page
    report.unlink()
    cli("report", "out")
    assert "NSE 0.527" in report.read_text()


def test_a_record_of_other_years_or_of_nothing_is_refused(file):
    (file.parent / "o.csv").write_text("date,lake\n1990-01-31,4\n1990-02-28,5\n")
    with pytest.raises(InputError, match="observed 'lake'"):
        replayed(file, "o.csv")
    with pytest.raises(InputError, match="nothing was observed"):
        replayed(file, None).fit()


def test_every_recorded_lake_has_its_line():
    lakes = [{"name": x, "storage": {"max": 9, "initial": 5}, "demand": 1} for x in "abcde"]
    keys = {"time": {"periods": 2}, "objective": "shortage", "reservoir": lakes}
    releases, observed = dict.fromkeys("abcde", (1, 1)), dict.fromkeys("abcde", (4, 2))
    lines = jaxres.simulate(keys, releases, observed=observed).headline()
    for label in ("Fit to the record", "Balance of the record"):
        assert all(f" at {name}" in lines[label] for name in "abcde")
