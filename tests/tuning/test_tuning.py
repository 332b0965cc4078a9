"""`tune`: its search on made-up costs, where the answer is known, and then the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from examples import contents

import jaxres
from jaxres.algorithms import DE, PSO
from jaxres.tuning import halving, settings_file, trials
from jaxres.tuning.space import Space

SMALL = ("branin", "--evaluations", 1000, "--trials", 160)
# As its first release wrote it. Never regenerate it.
FORMAT_1 = """# Each optimiser was tuned by 384 runs of 20,000 evaluations on dez-hydropower.
format = 1

[optimisers]
small = "de"

[settings.small]
population = 20
scale = 0.123
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def searched(costs_of, seed):
    noise, calls = np.random.default_rng(seed), []

    def trial(candidates, runs):
        calls.append((candidates, runs))
        means = np.array([costs_of(one) for one in candidates])[..., None]
        return means + 0.01 * noise.standard_normal((*means.shape[:2], runs))

    return halving.search(Space.of(DE(), {}), trial, 12, np.random.default_rng(seed)), calls


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_a_known_best_in_rounds_of_one_size_and_switches_nothing_off(seed):
    verdict, calls = searched(lambda de: [(de.scale - 1.2) ** 2 + de.crossover], seed)
    assert verdict.is_better and verdict.winner.scale == pytest.approx(1.2, abs=0.15)
    assert 0 < verdict.winner.crossover < 0.06
    assert [len(candidates) * runs for candidates, runs in calls] == [32] * 12


def test_it_keeps_the_defaults_if_nothing_is_better_or_a_gain_costs_another_problem():
    assert sum(searched(lambda de: [0], seed)[0].is_better for seed in range(20)) <= 4
    verdict, _ = searched(lambda de: [1e6 * (de.scale != 0.5), de.crossover], 0)
    assert not verdict.is_better


def test_ranges_come_from_the_settings_and_a_chosen_one_is_held():
    ranges = Space.of(PSO().configure({"inertia": 0.6, "social": 1}), {"social": (1, 2)}).ranges
    expected = {"final_inertia": (0, 2), "cognitive": (0, 10.8), "social": (1, 2)}
    assert ranges == expected | {"speed_limit": (0, 2.8)}


def test_tuning_resumes_on_seeds_of_its_own_and_compare_takes_its_file(cli, monkeypatch):
    seeds, costs = [], trials._costs

    def spy(problem, candidates, options):
        if len(seeds) == stop_after:
            raise jaxres.Interrupted("stopped")
        seeds.append(options["seed"])
        return costs(problem, candidates, options)

    monkeypatch.setattr(trials, "_costs", spy)
    command = ("tune", *SMALL, "-a", "de,held=de", "--set", "held.dither=0.25", "--json")
    stop_after = 3
    cli(*command, "--out", "tuned", status=75)
    stop_after = None
    found = cli(*command, "--out", "tuned").json
    assert seeds[:5] == seeds[5:] and len(set(seeds)) == 5 and min(seeds) >= 2**63
    assert cli(*command).json["settings"] == found["settings"]
    assert found["settings"]["held"]["dither"] == 0.25
    scores = found["scores"]["de"]["branin"]
    assert 0.39788 < scores["tuned"] < scores["default"]

    Path("printed.json").write_text(json.dumps(found))
    study = ("compare", "branin", "--runs", 16, "--evaluations", 1000, "--json", "--settings")
    for file in ("tuned/settings.toml", "tuned", "printed.json"):
        used = cli(*study, file).json["algorithms"]
        assert list(used) == ["de", "held"]
        assert all(x.items() <= used[k]["settings"].items() for k, x in found["settings"].items())
    variant = cli(*study, "tuned", "-a", "new=de", "--set", "new.dither=0").json["algorithms"]
    assert variant["new"]["settings"]["scale"] == found["settings"]["de"]["scale"]
    assert variant["new"]["settings"]["dither"] == 0

    before = contents("tuned")
    assert "a different study" in cli(*command, "--seed", 1, "--out", "tuned", status=2).err
    assert contents("tuned") == before
    cli(*study, "tuned", "--out", "tuned", "--overwrite")
    assert Path("tuned/settings.toml").read_bytes() == before["tuned/settings.toml"]


def test_a_settings_file_of_format_1_opens():
    Path("settings.toml").write_text(FORMAT_1)
    file = settings_file.read(Path("settings.toml"))
    assert file.settings == {"small": {"population": 20, "scale": 0.123}}
    assert file.optimisers == {"small": "de"}


@pytest.mark.parametrize(
    ("text", "names", "cause"),
    [
        ("[de]\nscale = 1", (), "headed as in [settings.de]"),
        ("[settings.de]\nscael = 1", (), "did you mean 'scale'"),
        ("[settings.de]\nscale = 3", (), "de.scale must be a number from 0 to 2"),
        ('[settings."mine.py:Hybrid"]', (), "is not built in, so name them all with -a"),
        (FORMAT_1.replace("format = 1", "format = 2"), (), "has format 2"),
        (FORMAT_1, ("-a", "pso"), "has settings for none of these"),
        (FORMAT_1, ("-a", "small=pso"), "has settings of de, not of pso"),
    ],
)
def test_a_mistake_in_the_file_is_named(cli, text, names, cause):
    Path("file.toml").write_text(text)
    assert cause in cli("compare", "branin", *names, "--settings", "file.toml", status=2).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--range", "scale=1:3"), "de.scale must rise, within 0 to 2"),
        (("--range", "scale=1"), "must be two numbers"),
        (("--range", "population=10:50"), "Choose from: scale, dither, crossover"),
        (("--trials", 100), "trials must be at least 160"),
        (("--set", "scale=1", "--set", "dither=0", "--set", "crossover=1"), "nothing to tune"),
    ],
)
def test_a_mistake_in_the_command_leaves_no_folder(cli, flags, cause):
    assert cause in cli("tune", *SMALL, "-a", "de", *flags, "--out", "tuned", status=2).err
    assert not Path("tuned").exists()
