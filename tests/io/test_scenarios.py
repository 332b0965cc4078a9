import jax
import numpy as np
import pytest

import jaxres
from jaxres import InputError

FILE = """
objective = "shortage"
time = { start = 2001-01-01, step = "month", periods = 4 }

[[reservoir]]
name = "St. Ann"
inflow = [10, 0, 4, 8]
storage = { min = 1, max = 20, initial = 12 }
evaporation = 0.5
precipitation = 0.2
demand = 2

[[link]]
name = "farms"
from = "St. Ann"
demand = 6
"""
SCENARIOS = """
[[scenario]]
name = "dry"
scale = { inflow = 0.5, demand = 2, "farms.demand" = 1.5, evaporation = 2 }

[[scenario]]
name = "raised"
set = { "St. Ann.storage.max" = 30, farms.demand = 7 }
"""
BY_HAND = {
    "dry": {"[10, 0, 4, 8]": "[5, 0, 2, 4]", "demand = 2": "demand = 4", "= 6": "= 9", "0.5": "1"},
    "raised": {"max = 20": "max = 30", "= 6": "= 7"},
}


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "p.toml").write_text(FILE + SCENARIOS)
    for name, changes in BY_HAND.items():
        text = FILE
        for old, new in changes.items():
            text = text.replace(old, new)
        (tmp_path / f"{name}-by-hand.toml").write_text(text)
    return path


@pytest.mark.parametrize("name", BY_HAND)
def test_a_scenario_is_the_file_changed_by_hand(file, name):
    ours, theirs = jaxres.load(file, scenario=name), jaxres.load(f"{name}-by-hand.toml")
    jax.tree.map(np.testing.assert_allclose, ours.system, theirs.system)
    assert ours.labels.name == f"p: {name}"
    assert jaxres.load(file).system.storage_max.max() == 20


def test_every_command_takes_one_and_a_contrast_takes_them_all(file, cli):
    assert cli("check", file, "--json").json["scenarios"] == ["dry", "raised"]
    best = {x: cli("solve", f"{x}-by-hand.toml", "--json").json["objective"] for x in BY_HAND}
    assert cli("solve", file, "--scenario", "dry", "--json").json["objective"] == pytest.approx(
        best["dry"]
    )
    sides = cli("contrast", file, "--scenarios", "--json", "--out", "all").json["sides"]
    assert list(sides) == ["as it is", "dry", "raised"]
    assert {name: sides[name]["objective"] for name in best} == pytest.approx(best)
    named = cli("contrast", file, "--json", "standard", "dry", "raised-by-hand.toml").json["sides"]
    assert list(named) == ["standard rule", "dry", "raised-by-hand"]
    assert named["raised-by-hand"]["objective"] == pytest.approx(best["raised"])
    by_rule = cli("contrast", file, "standard", "--scenarios", "--json").json["sides"]
    assert by_rule["as it is"]["objective"] == named["standard rule"]["objective"]
    assert by_rule["dry"]["objective"] > best["dry"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("scale = { inflw = 2 }", "did you mean 'inflow'"),
        ('scale = { "farm.demand" = 2 }', "did you mean 'farms'"),
        ('scale = { "farms.inflow" = 2 }', "has no inflow to scale"),
        ('scale = { inflow = "dry" }', "a scale is a number"),
        ('set = { "St. Ann.storage.mx" = 2 }', "did you mean 'max'"),
        ('set = { "St. Anne.demand" = 2 }', "did you mean 'St. Ann'"),
        ('set = { "St. Ann.storage.max" = "much" }', "scenario 'x'"),
        ("sclae = { inflow = 2 }", "did you mean 'scale'"),
        ('[[scenario]]\nname = "x"', "two scenarios are named 'x'"),
    ],
)
def test_a_mistake_is_named(file, change, cause):
    file.write_text(f'{FILE}\n[[scenario]]\nname = "x"\n{change}')
    with pytest.raises(InputError, match=cause):
        jaxres.load(file, scenario="x")


def test_an_unknown_scenario_offers_the_nearest(file, cli):
    assert "did you mean 'dry'" in cli("solve", file, "--scenario", "dyr", status=2).err
