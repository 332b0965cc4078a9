"""Offsets, Persian dates and long periods; and whatever is written is read back."""

import json
import random

import pytest
from examples import lake, network, one_dam

import jaxres
from jaxres import policies, report

STAMPED = "time,q\n" + "".join(f"2024-06-01T{h:02}:00+02:00,{h}\n" for h in range(8, 17))


def inflows(path, start, periods=3, **time):
    time = {"start": start, "step": "hour", **time}
    return one_dam(periods, time=time, inflow={"file": path}).system.inflow[0].tolist()


def test_an_offset_is_honoured_or_refused(tmp_path):
    (path := tmp_path / "q.csv").write_text(STAMPED)
    assert inflows(path, "2024-06-01T10:00Z") == [12, 13, 14]
    assert inflows(path, "2024-06-01T10:00") == [10, 11, 12]
    assert inflows(path, "2024-06-01T10:00Z", None, end="2024-06-01T07:30-04:00") == [12, 13]
    with pytest.raises(jaxres.InputError, match="the problem's start has none"):
        inflows(path, "2024-06-01T10:00", None, end="2024-06-01T12:00Z")
    (other := tmp_path / "utc.csv").write_text(STAMPED.replace("+02:00", "Z"))
    with pytest.warns(UserWarning, match="different offsets"):
        time = {"start": "2024-06-01T10:00", "step": "hour"}
        one_dam(time=time, inflow=[{"file": path}, {"file": other}])
    other.write_text(STAMPED.replace("+02:00", "", 1))
    with pytest.raises(jaxres.InputError, match="line 2 has no offset"):
        inflows(other, "2024-06-01T10:00")


@pytest.mark.parametrize("date", ["1404-01-15", "1404/1/15", "۱۴۰۴/۰۱/۱۵", "1403-01-31"])
def test_a_persian_date_names_its_own_season(date):
    """The first three are 4 April 2025, and the last is 19 April 2024."""
    demand = {"monthly": [2, 2, 10, 40, 50, 50, 50, 40, 20, 5, 2, 2]}
    problem = network(24, "shortage", [lake(inflow=30, demand=demand)], step="month")
    rule = policies.standard_rule(problem)
    with pytest.warns(UserWarning, match="Solar Hijri: 202[45]-04"):
        assert policies.apply_rule(problem, rule, date, {"lake": 80}, {"lake": 30}) == {"lake": 40}


def test_a_problem_in_persian_months():
    time = {"start": "1403-01-01", "end": "1403-12-30", "step": "month", "calendar": "persian"}
    calendar = one_dam(None, time=time).calendar
    assert calendar.start.startswith("2024-03-20") and calendar.days == (31,) * 6 + (30,) * 6
    with pytest.warns(UserWarning, match='set calendar = "persian"'):
        one_dam(time={"start": "1403-01-01", "step": "month"})


def test_monthly_volumes_add_up_over_longer_periods():
    quarters = {"start": "2023-01-01", "days": {"cycle": [90, 91, 92, 92]}}
    inflow = one_dam(4, time=quarters, inflow={"monthly": list(range(1, 13))}).system.inflow
    assert inflow[0].tolist() == pytest.approx([6, 15, 24, 33])


TIMES = [
    {},
    {"days": 10},
    *({"step": step} for step in ("hour", "day", "week", "month")),
    *({"days": days} for days in (30.4375, 0.25, 365, 1 / 7, 3, 7.5)),
    {"days": {"cycle": [31] * 6 + [30] * 5 + [29]}},
    {"days": {"cycle": [90, 91, 92, 92]}},
    {"days": {"cycle": [10, 10, 11, 1, 0.5]}},
]
STARTS = ["2024-03-20", "2023-01-01", "0762-02-28", "2001-12-15T06:30", "2021-03-27T23:00+01:00"]
NAMES = ["a", "A", "a b", "a_b", " a", "'quoted", "it's'", "=1+1", "-5", "7", "2", "2021", "1.5"]
NAMES += [
    "#1",
    "% full",
    "//x",
    'say "x"',
    "a,b",
    "a;b",
    "a\tb",
    "two\nlines",
    "Total",
    "NA",
    "nan",
]
NAMES += ["date", "time", "year", "month", "Jan", "period", "unit", "m3/s", "q (cfs)", "station"]
NAMES += ["2021-01-01", "سد کرخه", "ي", "三峡", "²", "----", "sep=;", "GMT", "flag", "hour"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:.*over 100 times")
def test_a_solved_schedule_is_read_back_under_any_calendar_and_names(seed, tmp_path):
    rng = random.Random(seed)
    for _ in range(40):
        time, periods = dict(rng.choice(TIMES)), rng.choice([1, 2, 13])
        time |= {"start": rng.choice(STARTS)} if time and time != {"days": 10} else {}
        lakes = [
            lake(
                name,
                1e5,
                9e4,
                demand=[rng.choice([0, 1, 998.5, 1.234, 1e-9]) for _ in range(periods)],
            )
            for name in rng.sample(NAMES, 2)
        ]
        problem = jaxres.load(
            {"time": time | {"periods": periods}, "objective": "supply", "reservoir": lakes}
        )
        best = jaxres.simulate(problem, {one["name"]: one["demand"] for one in lakes})
        (path := tmp_path / "release.csv").write_text(report.to_csv(best.schedule), "utf-8")
        again = jaxres.simulate(problem, path)
        assert again.schedule.to_numpy() == pytest.approx(best.schedule.to_numpy()), (time, lakes)


def test_the_command_reads_what_it_wrote_and_takes_a_files_keys(cli, tmp_path):
    (path := tmp_path / "p.toml").write_text(f"""
        time = {{ start = 2024-03-20, days = 30.4375, periods = 3 }}
        objective = "shortage"
        [[reservoir]]
        name = {json.dumps("'quoted")}
        storage = {{ max = 1e5, initial = 1e5 }}
        release = {{ min = [1, 9999, 3], max = [1, 9999, 3] }}
        demand = [2, 20000, 3]
    """)
    solved = cli("solve", path, "--out", tmp_path / "s", "--json").json
    command = ("simulate", path, "--releases", tmp_path / "s" / "release.csv", "--json")
    for keys in ([], ["date_column=false"], ["rows=1,3"], ["date_column=1", "missing=[]"]):
        scored = cli(*command, *(f"--read={key}" for key in keys)).json
        assert scored["objective"] == pytest.approx(solved["objective"])
