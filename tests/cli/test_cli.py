"""The commands, their JSON, and the reports that they write."""

import base64
import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import jaxres
from jaxres import registry
from jaxres.cli import startup
from jaxres.formatting import printable
from jaxres.report import plots, tables
from jaxres.report.page import image
from jaxres.studies.papers import PAPERS

HOSTILE = r"=<b>x</b>[red]$\y_$|&é"
LONG = "n" * 300
ONE_DAM = f"""
format = 1
name = '<script>{HOSTILE}'
time.periods = 3
objective.kind = "supply"
[[reservoir]]
name = '{HOSTILE}'
inflow = [4, 0, 0]
demand = [4, 4, 7]
storage = {{ max = 10, initial = 5 }}
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one.toml").write_text(ONE_DAM)


def test_from_init_to_a_checked_schedule(cli, tmp_path):
    cli("init")
    assert "already exists" in cli("init", status=2).err
    checked = cli("check", "problem.toml", "--json").json
    with open("problem-inflows.csv") as file:
        assert checked["inflow"]["upper"] == [float(row[1]) for row in list(csv.reader(file))[2:]]
    assert checked["periods"] == 240
    assert re.search(r"upper +lower", cli("check", "problem.toml").out)
    solved = cli("solve", "problem.toml", "--out", "out", "--json").json
    assert solved["feasible"] and solved["status"] == "local optimum" and 0 < solved["gap"] < 0.02
    assert all(
        len(solved[key]["lower"]) == 240
        for key in ("release", "storage", "spill", "evaporation", "water_value")
    )
    scored = cli("simulate", "problem.toml", "--releases", "out/release.csv", "--json").json
    assert scored["feasible"] and scored["objective"] == pytest.approx(
        solved["objective"], rel=1e-12
    )
    assert 0 < scored["indices"]["lower"]["time_reliability"] <= 1
    page = (tmp_path / "out" / "report.html").read_text()
    assert "synthetic" in page and "jaxres solve problem.toml" in page and "://" not in page
    assert "different study" in cli("solve", "one.toml", "--out", "out", status=2).err


def test_compare_prints_the_keys_of_the_design(cli):
    flags = (
        "-a",
        "de,pso",
        "--runs",
        3,
        "--evaluations",
        "2e3",
        "--population",
        30,
        "--set",
        "de.crossover=0.4",
    )
    result = cli("compare", "four-reservoir", *flags, "--json").json
    assert result["bound"] == pytest.approx(308.2915) and result["resumed_from"] == 0
    assert set(result["seconds"]) == {"compile", "run"}
    de = result["algorithms"]["de"]
    assert (de["feasible"], de["evaluations"], de["settings"]["crossover"]) == (
        [True] * 3,
        [1980] * 3,
        0.4,
    )
    assert jaxres.simulate("four-reservoir", de["release"]).objective == pytest.approx(
        max(de["objective"])
    )
    assert re.search("best +worst +mean +SD +CV +gap", cli("compare", "four-reservoir", *flags).out)


def test_releases_under_numeric_names(cli):
    jaxres.solve("four-reservoir").release[["4", "2", "3", "1"]].to_csv("r.csv", index=False)
    assert cli("simulate", "four-reservoir", "--releases", "r.csv", "--json").json[
        "objective"
    ] == pytest.approx(308.2915)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare four-resevoir", "did you mean 'four-reservoir'"),
        ("compare de-jong -a dee", "did you mean 'de'"),
        ("compare de-jong --set de.crosover=1", "did you mean 'crossover'"),
        ("compare de-jong --set de.crossover=7", "from 0 to 1"),
        ("compare de-jong --set de.crossover=high", "must be a number"),
        ("compare de-jong -a gradient --set optimiser=sgd", "takes a Python object"),
        ("compare de-jong -a de --population 2", "at least 4"),
        ("compare de-jong --shard 1/2", "needs --out"),
        ("compare de-jong --out one.toml", "cannot use"),
        ("compare de-jong --processes 2", "together"),
        ("sweep de-jong --grid scale=1:2", "FIRST:LAST:COUNT"),
        ("sweep de-jong --grid scale=0.5,abc", "not 'abc'"),
        ("compare de-jong --memory inf", "positive number of GB"),
        ("compare de-jong --processes 2 --process-id 0 --coordinator node:70000", "HOST:PORT"),
        ("simulate one.toml --releases one.toml --read problem=1", "unknown key 'problem'"),
        ("simulate one.toml --releases one.toml --read file=a", "given already"),
        (f"check {LONG}", "unknown problem"),
        (f"check {LONG}.toml", "too long"),
        (f"init {LONG}", "too long"),
        (f"solve one.toml --out {LONG}", "too long"),
        (f"report {LONG}", "too long"),
        (f"merge {LONG}", "no finished shard"),
        (f"compare one.toml --start {LONG}", "too long"),
        ("solve missing.toml", "missing.toml"),
        ("solve karun --method exact", "no method is exact"),
        ("check de-jong", "not a reservoir system"),
        ("report .", "no finished study"),
        ("policy karun --train-until 1900-01-01", "not between"),
        ("reproduce einstein", "unknown paper"),
    ],
)
def test_a_mistake_exits_2(cli, arguments, message):
    result = cli(*arguments.split(), "--json", status=2)
    assert message in result.err and not result.out


@pytest.mark.parametrize("command", ["check", "solve", "compare"])
def test_an_infeasible_system_exits_3(cli, tmp_path, command):
    (tmp_path / "dry.toml").write_text(ONE_DAM + "release.min = 4")
    result = cli(command, "dry.toml", "--json", status=3)
    assert f"{HOSTILE!r}, period 3: release.min" in result.err and result.json


def test_names_stay_text_everywhere(cli, tmp_path):
    assert HOSTILE in cli("solve", "one.toml", "--out", "out").out
    assert (
        (tmp_path / "out" / "release.csv").read_text("utf-8-sig").startswith(f"period,'{HOSTILE}\n")
    )
    assert cli("simulate", "one.toml", "--releases", "out/release.csv", "--json").json["feasible"]
    cli("report", "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;b&gt;x" in page
    solution = jaxres.solve("one.toml")
    for plot in (plots.storage, plots.release, plots.network):
        svg = ElementTree.fromstring(base64.b64decode(image(plot, solution)["data"]))
        assert HOSTILE in "".join(svg.itertext())
    assert "<b>" not in solution._repr_html_()
    assert r"{[}red]\$\textbackslash{}y\_\$\textbar{}\&" in tables.to_latex(solution.totals())
    assert r"\<b\>x\</b\>\[red\]\$\\y\_\$\|" in tables.to_markdown(solution.totals())
    assert printable("\x1b[2J\n") == r"\x1b[2J\n"


def test_a_sweep_with_its_report_statistics_and_plots(cli):
    grid = ("--grid", "de.scale=0.3:0.7:3", "--grid", "crossover=0.1,0.9")
    result = cli(
        "sweep", "ackley-10", *grid, "--runs", 3, "--evaluations", 3000, "--out", "s", "--json"
    ).json
    means = [np.mean(runs["objective"]) for runs in result["algorithms"].values()]
    assert len(cli("stats", "s", "--json").json["rows"]) == 15
    assert r"\toprule" in cli("stats", "s", "--format", "latex").out
    study = jaxres.Study.open("s")
    np.testing.assert_allclose(plots.sweep_heat_map(study).images[0].get_array().T.ravel(), means)
    np.testing.assert_allclose(plots.sweep_curves(study).lines[1].get_ydata(), means[1::2])
    ax = plots.final_values(study)
    assert plots.convergence(study, ax) is ax
    assert ax.lines[-2].get_ydata()[-1] == pytest.approx(study.objectives().iloc[:, -1].median())


def test_a_rule_is_fitted_printed_and_applied(cli, tmp_path):
    flags = ("--train-until", "2010-03-31", "--evaluations", 2000, "--out", "p", "--json")
    result = cli("policy", "gorganrood", "--kind", "hedging", *flags).json
    assert all(
        result[years]["foresight"] < result[years]["objective"] for years in ("train", "test")
    )
    assert "Held-out objective" in (tmp_path / "p" / "report.html").read_text()
    assert "Jul" in cli("rule", "gorganrood", "p/rule.toml").out
    today = (
        "--date",
        "2027-07-04",
        "--storage",
        "golestan=3",
        "voshmgir=47",
        "--inflow",
        "golestan=0",
    )
    assert "inflow of 'voshmgir'" in cli("apply", "gorganrood", "p/rule.toml", *today, status=2).err
    release = cli("apply", "gorganrood", "p/rule.toml", *today, "voshmgir=1", "--json").json[
        "release"
    ]
    assert release["golestan"] == 0 < release["voshmgir"] <= 0.14 * 585 / 5


def test_list_and_all(cli):
    listed = cli("list", "--json").json
    assert "dez-hydropower-480" in listed["problems"] and "water-cycle" in cli("list").out
    assert len(registry.expand("all")) == 13 and set(registry.expand("all")) < set(
        listed["algorithms"]
    )


def test_reproduce(cli):
    rows = cli("reproduce", "rcfo", "--quick", "--json").json["rows"]
    assert [row["published"] for row in rows] == [308.21, 306.89]
    assert all(
        0 < row[column] < 308.292 for row in rows for column in ("ours, penalty", "ours, windows")
    )
    known = {*jaxres.problems.SYSTEMS, *jaxres.problems.FUNCTIONS}
    for experiment in (one for paper in PAPERS.values() for one in paper):
        assert experiment.problem in known
        for entry in experiment.entries.values():
            assert (
                registry.find(entry.algorithm).preset(entry.preset, **entry.changes).population
                < experiment.evaluations
            )


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxres.io.records.cache_folder", lambda: tmp_path / "cache")
    assert startup.private_cache() == str(tmp_path / "cache" / "compiled")
    (tmp_path / "cache" / "compiled").chmod(0o777)
    assert startup.private_cache() is None


def test_a_truncated_entry_leaves_the_compilation_cache(spawn, tmp_path):
    def errors():
        cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        # Its calls to LAPACK leave this program to the cache of JAX.
        process = spawn("compare", "de-jong", "-a", "cma-es", "--evaluations", 50, **cache)
        err = process.communicate()[1]
        assert process.returncode == 0
        return err

    errors()
    entries = {path: path.read_bytes() for path in tmp_path.glob("*-cache")}
    damaged = max(entries, key=lambda path: len(entries[path]))
    damaged.write_bytes(entries[damaged][:100])
    assert "cache" not in errors()
    assert damaged.stat().st_size > 100
    assert all(path.read_bytes() == raw for path, raw in entries.items() if path != damaged)
