"""Files stored by the first release. They must open in every later one: never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

import jaxres
from jaxres import policies, registry

STORED = Path(__file__).parents[1] / "format-1"


def test_a_problem_and_its_solution(cli, tmp_path):
    shutil.copytree(STORED / "solution", tmp_path / "s")
    cli("report", tmp_path / "s")
    objective = jaxres.solve(STORED / "problem.toml").objective
    assert f"{objective:.5g}"[:-1] in (tmp_path / "s" / "report.html").read_text()


def test_a_study():
    study = jaxres.Study.open(STORED / "study")
    assert study.algorithms == ["de", "pso"] and study.spec["seed"] == 0
    for problem in (study.problem, STORED / "problem.toml"):
        assert jaxres.simulate(problem, study.best().release).objective == pytest.approx(
            study.best().objective, rel=1e-12
        )


def test_a_checkpoint_of_every_optimiser(tmp_path):
    out = shutil.copytree(STORED / "checkpoint", tmp_path / "c")
    stored = json.loads((out / "study.json").read_text())["settings"]
    algorithms = [
        registry.find(name)(
            **{key: x for key, x in settings.items() if key != "class" and "." not in key}
        )
        for name, settings in stored.items()
    ]
    resumed = jaxres.compare("branin", algorithms, runs=1, evaluations=600, out=out, progress=False)
    assert (
        len(algorithms) == 14 and 0 < resumed.resumed_from < 600 and resumed.data["feasible"].all()
    )


def test_a_rule():
    problem = jaxres.load(STORED / "problem.toml")
    rule = policies.load_rule(problem, STORED / "rule.toml")
    # Half the trigger with a floor of 0.2 gives 60% of the demand of 12.
    water = 0.25 * (rule.span[1] + rule.flow[1])
    release = policies.apply_rule(
        problem, rule, "2030-01-01", {"upper": 10, "lower": water}, {"upper": 0, "lower": 0}
    )
    assert release == pytest.approx({"upper": 0, "lower": 7.2})
