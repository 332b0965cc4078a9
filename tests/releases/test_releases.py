"""The two promises: programs written against a release keep working, and what it stored opens.

Never regenerate the lists or the files. Each release's list holds what it added.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from own_optimiser import Mine
from surface import surface

import jaxres
from jaxres import policies
from jaxres.migrations.rules import text_as_saved
from jaxres.rules.rule_text import rule_text

HERE = Path(__file__).parent
STORED = HERE.parent / "format-2"  # as commit 14e8613 wrote them, less their tables and reports
EXPECTED = json.loads((STORED / "expected.json").read_text())


@pytest.mark.filterwarnings("ignore")
def test_every_name_argument_flag_and_key_of_each_release_is_still_there(monkeypatch):
    monkeypatch.setattr("jaxres.report.page.image", lambda *_, **__: {"alt": "", "data": ""})
    promised = {line for path in HERE.glob("*.txt") for line in path.read_text().splitlines()}
    assert "jaxres.Objective.custom_cost(1: flows)" in promised
    assert sorted(promised - surface()) == []


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    return jaxres.load("problem.toml")


def test_a_solution_and_its_manifest(stored, cli):
    solved = cli("solve", "problem.toml", "--out", "solution", "--json").json
    assert solved["objective"] == pytest.approx(EXPECTED["solution"], rel=1e-5)


def test_fronts_of_schedules_and_of_rules(stored):
    front, of_rules = jaxres.Front.open("front"), jaxres.Front.open("rule-front")
    np.testing.assert_array_equal(front.values, EXPECTED["front"])
    np.testing.assert_array_equal(of_rules.values, EXPECTED["rule-front"])
    replayed = jaxres.simulate(stored, front.solution(1).schedule)
    assert list(replayed.terms.values()) == pytest.approx(EXPECTED["front"][1])
    followed = jaxres.simulate(stored, policies.follow(stored, of_rules.rule(0)).release.T)
    assert list(followed.terms.values()) == pytest.approx(EXPECTED["rule-front"][0], abs=1e-6)


@pytest.mark.parametrize("kind", ["fit", "predictive"])
def test_a_rule(stored, kind):
    rule = policies.load_rule(stored, f"{kind}/rule.toml")
    today = policies.apply_rule(stored, rule, "2030-04-01", {"lake": 40}, {"lake": 1})
    assert today == pytest.approx(EXPECTED[kind], abs=1e-5)


def test_a_folder_knows_its_rule_whatever_the_last_digit_and_no_other_rule(stored):
    rule, text = (
        policies.load_rule(stored, "predictive/rule.toml"),
        Path("predictive/rule.toml").read_text(),
    )
    nearly = rule_text(stored, rule.replace(span=np.nextafter(rule.span, 0)))
    assert nearly != text and text_as_saved(nearly, Path("predictive")) == text
    other = rule_text(stored, rule.replace(span=rule.span + 1e-6))
    assert text_as_saved(other, Path("predictive")) == other


def test_a_stopped_fit_goes_on_with_the_targets_that_it_had(stored):
    budget = {"runs": 1, "evaluations": 400, "foresight": False, "progress": False}
    policy = policies.fit_policy(stored, "hedging", "2001-08-31", out="stopped-fit", **budget)
    assert policy.study.resumed_from and "begun by an earlier release" in policy.notes[0]
    assert policy.scores.loc["train", "objective"] == pytest.approx(EXPECTED["fit scores"])


def test_a_checkpoint_of_a_users_optimiser(stored):
    with pytest.warns(UserWarning, match="did not record your code"):
        study = jaxres.compare("branin", Mine(), runs=1, evaluations=600, out="own")
    assert study.resumed_from and study.best().objective == pytest.approx(EXPECTED["own"])
