"""Result folders: nothing of the user's is lost, and nothing stale is served."""

import json
import os
import random
import shutil
from pathlib import Path

import pytest
import xarray as xr
from examples import contents

import jaxres
from jaxres.cli import main
from jaxres.runner.runner import Runner

PROBLEM = """
format = 1
{top}
time = {{ periods = 3, step = "month", start = "{start}" }}
units.volume = "{unit}"
objective.kind = "supply"
[[reservoir]]
name = "{name}"
inflow = [4, 0, 0]
demand = [4, 4, {demand}]
storage = {{ max = 10, initial = 5 }}
{more}
"""
SEARCH = ("-a", "de", "--runs", 2, "--evaluations", 300)
STORED = Path(__file__).parents[1] / "format-1"
# As that release wrote them for its solution, to ten decimals.
FIRST_INDICES = """\
reservoir,volumetric_reliability,time_reliability,resilience,vulnerability,sustainability
upper,0.5835336595,0.1666666667,0.2,0.7700308739,0.0076656375
lower,0.9699742266,0.9166666667,1.0,0.1666666667,0.7638888889
"""


def problem(path="p.toml", **changes):
    keys = {"top": "", "start": "2001-01-01", "unit": "MCM", "name": "a", "demand": 7, "more": ""}
    Path(path).write_text(PROBLEM.format(**keys | changes))
    return path


def two_goals():
    text = Path(problem("goals.toml", more="benefit = [1, 2, 3]")).read_text()
    goals = 'objective = [{ kind = "shortage" }, { kind = "benefit" }]'
    Path("goals.toml").write_text(text.replace('objective.kind = "supply"', goals))
    return "goals.toml"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem()


@pytest.fixture(autouse=True)
def without_pictures(request, monkeypatch):
    """Drawing takes most of a small command's time."""
    if "pictures" not in request.node.name:
        monkeypatch.setattr("jaxres.report.page.image", lambda *_, **__: {"alt": "", "data": ""})


def stop_early(patch):
    chunk = Runner._chunk
    patch.setattr(Runner, "_chunk", lambda self, team: (chunk(self, team), self.halt.set()))


def test_the_users_files_and_the_problems_inputs_are_never_replaced(cli):
    for name in ("summary.tex", "power.csv", "spill.csv", "report.html"):
        Path(name).write_text("mine")
    Path("evaporation.csv").write_text("loss\n0.1\n0.1\n0.1\n")
    problem(more='evaporation = { file = "evaporation.csv" }')
    before = contents()
    refusal = cli("solve", "p.toml", "--out", ".", "--overwrite", status=2).err
    assert "evaporation.csv, which this job reads" in refusal
    assert "spill.csv, report.html, which jaxres did not write" in refusal
    assert contents() == before and not Path(".locks").exists()

    for name in ("spill.csv", "report.html", "evaporation.csv"):
        Path(name).unlink()
    for demand in (7, 8):
        cli("solve", problem(demand=demand), "--out", ".", "--overwrite")
    assert Path("summary.tex").read_text() == Path("power.csv").read_text() == "mine"
    listed = json.loads(Path("study.json").read_text())["files"]
    assert set(listed) == set(contents()) - {"study.json", "p.toml", "summary.tex", "power.csv"}


def test_a_result_that_has_become_an_input_is_safe_too(cli):
    cli("solve", "p.toml", "--out", "out")
    before = contents("out")
    reading = problem("q.toml", more='benefit = { file = "out/water_value.csv" }')
    for command in (
        ("solve", reading),
        ("compare", "p.toml", *SEARCH, "--start", "out/release.csv"),
    ):
        assert "this job reads" in cli(*command, "--out", "out", "--overwrite", status=2).err
    assert contents("out") == before
    cli("compare", reading, *SEARCH, "--out", "out", "--overwrite")  # which has no water values
    assert Path("out/water_value.csv").read_bytes() == before["out/water_value.csv"]


@pytest.mark.parametrize("kind", [(), ("--kind", "hedging", "--evaluations", 400, "--runs", 1)])
def test_a_front_is_not_replaced_by_one_of_its_points(cli, kind):
    cli("pareto", two_goals(), "--points", 3, *kind, "--out", "front")
    before = contents("front")
    for source in ("front", "front/study.nc"):
        refusal = cli("pick", source, "--out", "front", "--overwrite", status=2).err
        assert "study.nc, which this job reads" in refusal
    assert contents("front") == before


def test_an_edited_file_is_refused_and_then_kept(cli):
    cli("solve", "p.toml", "--out", "out")
    cli("solve", "p.toml", "--out", "out")
    solved = Path("out/release.csv").read_text()
    for copy in ("kept-release.csv", "kept-2-release.csv"):
        Path("out/release.csv").write_text(copy)
        assert "edited" in cli("solve", "p.toml", "--out", "out", status=2).err
        assert copy in cli("solve", "p.toml", "--out", "out", "--overwrite").err
        assert Path("out", copy).read_text() == copy
        assert Path("out/release.csv").read_text() == solved
    Path("out/report.html").write_text("annotated")
    assert "report.html" in cli("report", "out", status=2).err


def test_a_refused_command_claims_nothing(cli):
    for mistake in (
        ("solve", "p.toml", "--method", "exakt"),
        ("compare", "p.toml", "--memory", 1e-9),
    ):
        cli(*mistake, "--out", "new/out", status=2)
        assert not Path("new").exists()
    cli("solve", "p.toml", "--method", "exact", "--out", "new/out")


def test_old_results_stay_until_the_new_are_ready(cli, monkeypatch):
    first, second = (("compare", "p.toml", *SEARCH, "--seed", k, "--out", "out") for k in range(2))
    cli(*first)
    before = contents("out")
    del before["out/study.json"]
    with monkeypatch.context() as patch:
        stop_early(patch)
        cli(*second, "--overwrite", status=75)
    assert before.items() <= contents("out").items()
    assert cli(*first, "--json").json["resumed_from"] == 300
    cli(*second, status=2)
    assert 0 < cli(*second, "--overwrite", "--json").json["resumed_from"] < 300
    assert jaxres.Study.open("out").spec["seed"] == 1 and not Path("out/checkpoints").exists()


def test_a_kill_at_any_moment_of_a_replacement_loses_nothing(cli, monkeypatch):
    first, second = (("compare", "p.toml", *SEARCH, "--seed", k, "--out") for k in range(2))
    cli(*first, "old")
    cli(*second, "new")
    moves, replace = [], Path.replace

    def dying(path, target):
        if len(moves) >= last:
            raise KeyboardInterrupt
        moves.append(replace(path, target))

    for last in range(100):
        moves.clear()
        out = shutil.copytree("old", f"killed-{last}")
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            if main([*map(str, second), out, "--overwrite"]) == 0:
                break
        assert jaxres.Study.open(out).spec["seed"] in (0, 1)
        cli(*second, out, "--overwrite")
        assert sorted(os.listdir(out)) == sorted(os.listdir("new"))
        for table in Path("new").glob("*.csv"):
            assert Path(out, table.name).read_bytes() == table.read_bytes()
    assert 12 < last < 99


@pytest.mark.parametrize("name", ["study.nc", "study.json"])
def test_overwrite_recovers_from_a_damaged_file(cli, name):
    command = ("compare", "p.toml", *SEARCH, "--out", "out")
    objective = cli(*command, "--json").json["algorithms"]["de"]["objective"]
    Path("out", name).write_bytes(Path("out", name).read_bytes()[:200])
    assert "damaged" in cli(*command, status=2).err
    cli(*command, "--overwrite")
    cli(*command)
    assert jaxres.Study.open("out").objectives()["de"].tolist() == objective


@pytest.mark.parametrize(
    "change",
    [
        {"name": "b"},
        {"start": "2002-01-01"},
        {"unit": "TAF"},
        {"top": "synthetic = true"},
        {"more": "release.min = { storage = [0, 10], values = [0, 1] }"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_problem_is_never_served_the_old_study(cli, change):
    command = ("compare", "p.toml", *SEARCH, "--out", "out")
    cli(*command)
    problem(**change)
    assert "different study" in cli(*command, status=2).err
    cli(*command, "--overwrite")
    saved, wanted = jaxres.Study.open("out").problem, jaxres.load("p.toml")
    assert saved.labels == wanted.labels
    assert (saved.system.outlet_min is None) == (wanted.system.outlet_min is None)


def test_a_standard_rule_of_the_first_release_can_be_saved_again(cli):
    command = ("policy", "p.toml", "--kind", "standard", "--train-until", "2001-02-01", "--out")
    cli(*command, "out")
    Path("out/study.json").write_text('{"format": 1, "kind": "standard rule"}')
    cli(*command, "out")
    problem(demand=9)
    assert "different study" in cli(*command, "out", status=2).err


def test_a_saved_shard_is_not_served_as_the_whole_study():
    options = {"runs": 2, "evaluations": 300, "progress": False}
    jaxres.compare("p.toml", "de", shard=(0, 2), out="shards", **options).save("out")
    assert jaxres.compare("p.toml", "de", out="out", **options).data.sizes["run"] == 2


def test_a_folder_of_the_first_release(cli):
    """Its manifest lists no files, so what jaxres wrote is known by making it again."""
    shutil.copytree(STORED / "solution", "out")
    command = ("solve", STORED / "problem.toml", "--out", "out")
    cli("solve", STORED / "problem.toml", "--out", "fresh")
    shutil.copy("fresh/storage.csv", "out")
    Path("out/release.csv").write_text("edited")
    Path("out/summary.tex").write_text("mine")
    Path("out/indices.csv").write_text(FIRST_INDICES)
    refusal = cli(*command, status=2).err
    assert "indices.csv" not in refusal
    assert "release.csv" in refusal and "storage.csv" not in refusal
    cli("compare", "de-jong", *SEARCH, "--out", "out", "--overwrite", status=2)
    cli(*command, "--overwrite")
    assert Path("out/summary.tex").read_text() == "mine"
    assert [path.read_text() for path in Path("out").glob("kept-*")] == ["edited"]


@pytest.mark.parametrize("start", ["0762-03-01", "1500-01-01", "2262-03-01", "9000-01-01"])
def test_a_study_of_any_years_opens_with_its_pictures(cli, start):
    found = cli("compare", problem(start=start), *SEARCH, "--out", "out", "--json").json
    assert str(jaxres.Study.open("out").data["period"].values[0]).startswith(start)
    scored = cli("simulate", "p.toml", "--releases", "out/release.csv", "--json").json
    assert scored["objective"] == pytest.approx(min(found["algorithms"]["de"]["objective"]))


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("name", ["date", "period", "Date", "year", "month", "unit", "n" * 300])
def test_a_reservoir_of_any_name_reads_its_own_releases(cli, name, dated):
    text = Path(problem(name=name)).read_text()
    Path("p.toml").write_text(
        text if dated else text.replace(', step = "month", start = "2001-01-01"', "")
    )
    solved = cli("solve", "p.toml", "--out", "out", "--json").json
    scored = cli("simulate", "p.toml", "--releases", "out/release.csv", "--json").json
    assert scored["release"][name] == pytest.approx(solved["release"][name])
    if name in ("date", "period"):  # the column that labels the rows is never the releases
        Path("r.csv").write_text(f"{name},flow\n1,3\n2,2\n3,2\n")
        scored = cli("simulate", "p.toml", "--releases", "r.csv", "--json").json
        assert scored["release"][name] == [3, 2, 2]


def finished(folder):
    """What identifies the folder's finished result, which must be whole."""
    if not Path(folder, "study.nc").exists():
        return None
    with xr.open_dataset(Path(folder, "study.nc")) as data:
        spec = data.attrs["spec"]
    table = "front.csv" if json.loads(spec)["kind"] == "front" else "release.csv"
    assert Path(folder, "report.html").exists() and Path(folder, table).exists()
    return spec


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_commands_changes_a_users_file_or_loses_a_result(seed, monkeypatch):
    rng = random.Random(seed)
    problems = [problem("out.toml"), problem("q.toml", name="b"), problem("r.toml", demand=9)]
    good = [("solve",), ("compare", *SEARCH), ("compare", *SEARCH[:3], 1, *SEARCH[4:])]
    good += [("compare", *SEARCH, "--shard", f"{k}/2") for k in range(2)]
    mistyped = [("solve", "--method", "exakt"), ("compare", "-a", "dee"), ("solve", "--seed", -1)]
    mistyped += [("compare", *SEARCH, "--memory", 1e-9), ("compare", *SEARCH, "--start", "no.csv")]
    harmless = ["notes.txt", "power.csv", "tests.tex", "checkpoints/part-0-of-1/00000001.npz"]
    clashing = ["summary.tex", "runs.csv", "water_value.csv", "shard-0-of-2.nc"]
    readers = [["merge", "out"], ["report", "out"], ["stats", "out"]]
    readers += [
        [*command, "--out", "out"]
        for command in (
            ["pick", "out"],
            ["contrast", "out.toml", "out", "standard"],
            ["simulate", "out.toml", "--releases", "out/release.csv"],
            ["compare", "out.toml", *SEARCH, "--start", "out"],
            ["pareto", two_goals(), *SEARCH, "--start", "out"],
            ["policy", "out.toml", "--train-until", "2001-02-01", "--start", "out"],
        )
    ]
    mine, statuses = {}, set()

    def create(name):
        if not (path := Path("out", name)).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            mine[str(path)] = f"mine {rng.random()}".encode()
            path.write_bytes(mine[str(path)])

    for name in harmless:
        create(name)
    for _ in range(40):
        if rng.random() < 0.15:
            create(rng.choice(clashing))
        if (removed := f"out/{rng.choice(clashing)}") in mine:
            Path(removed).unlink()
            del mine[removed]
        kind = rng.choice(["good", "good", "good", "stopped", "mistyped", "front", *["reads"] * 4])
        name, *flags = rng.choice(mistyped if kind == "mistyped" else good)
        command = [name, rng.choice(problems), *flags, "--out", "out"]
        if kind == "front":
            command = ["pareto", "goals.toml", "--points", 2, "--out", "out"]
        command = rng.choice(readers) if kind == "reads" else command
        overwrite = rng.random() < 0.6 and command[0] != "stats"
        before, result = contents("out"), finished("out")
        with monkeypatch.context() as patch:
            stop_early(patch) if kind == "stopped" else None
            status = main([*map(str, command), *["--overwrite"] * overwrite])
        statuses.add(status)

        assert mine.items() <= contents("out").items(), command
        assert status != 2 or contents("out") == before, command
        assert kind != "mistyped" or status == 2
        if result is not None and finished("out") != result:
            assert finished("out") is not None and status == 0 and overwrite, command
            assert kind != "reads" or command[0] == "merge", command
        if status == 0 and kind == "good" and "--shard" not in command:
            labels = json.loads(finished("out"))["labels"]
            assert labels["name"] == Path(command[1]).stem, command
    assert statuses == {0, 2, 75}
