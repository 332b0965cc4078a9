"""Presets: the release's numbers can be had again, and every result says which settings it had."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxres
from jaxres import registry
from jaxres.algorithms import CSS, DE, DEPSO, CSSMutate, WaterCycle
from jaxres.results import presets
from jaxres.store.manifest import differences

STORED = Path(__file__).parents[1] / "format-1"
RELEASED = json.loads((STORED / "checkpoint" / "study.json").read_text())["settings"]
CHANGED = ["css", "depso", "mmas-sar", "css-mutate", "water-cycle"]
# The stored job's own choices; the rest of its settings are the release's defaults.
BUDGET = {"runs": 1, "evaluations": 600, "progress": False}
CHOSEN = {name: {"population": 6} for name in RELEASED} | {
    "water-cycle": {"population": 6, "ocean": 8}
}


@pytest.mark.parametrize("name", RELEASED)
def test_tuned_holds_the_releases_defaults(name):
    tuned = registry.find(name).preset("tuned", **CHOSEN[name]).settings
    stored = {key: x for key, x in RELEASED[name].items() if key in tuned}
    assert stored.items() <= tuned.items() and len(stored) > 3


def test_tuned_gives_the_releases_numbers():
    # From release 0.1 with its defaults, shortened so that every phase comes round.
    released = {
        "css": 1.4471534862473985,
        "css-mutate": 2.975003382987653,
        "depso": 15.43729386471482,
        "mmas-sar": 14.705385327842734,
        "water-cycle": 9.881898042432267,
    }
    short = {"water-cycle": {"climb": 5, "flow": 2}, "mmas-sar": {"stages": 3}}
    tuned = [registry.find(name).preset("tuned", **short.get(name, {})) for name in released]
    study = jaxres.compare(jaxres.load("ackley-10", shift=1), tuned, runs=1, evaluations=1000)
    assert study.objectives().iloc[0].to_dict() == pytest.approx(released, rel=1e-7)


def test_a_preset_is_no_setting():
    assert DE.preset("tuned") == DE() == DE.preset("default")
    assert DE.preset("paper").settings.keys() == DE().settings.keys()


def test_tables_reports_and_saved_studies_name_the_preset_and_its_changes(cli, tmp_path):
    command = ("compare", "branin", "-a", "de,pso", "--runs", 2, "--evaluations", 400)
    command += ("--preset", "paper", "--set", "de.scale=0.7", "--out", tmp_path)
    shown = cli(*command).out.splitlines()
    assert any(row.split()[:1] + row.split()[-2:] == ["de", "paper", "scale=0.7"] for row in shown)
    algorithms = cli(*command, "--json").json["algorithms"]
    assert (algorithms["de"]["preset"], algorithms["de"]["changes"]) == ("paper", {"scale": 0.7})
    assert (algorithms["pso"]["preset"], algorithms["pso"]["changes"]) == ("paper", {})
    for name in ("summary.csv", "summary.md", "summary.tex", "tests.csv", "report.html"):
        assert "scale=0.7" in (tmp_path / name).read_text(), name
    assert json.loads((tmp_path / "study.json").read_text())["presets"]["de"]["preset"] == "paper"
    assert jaxres.Study.open(tmp_path).summary()["preset"].tolist() == ["paper", "paper"]


def test_changes_are_named_however_they_were_made():
    entrants = [DE(), DE(scale=0.7), DE.preset("tuned").replace(dither=0.1), DE(scale=0.5)]
    summary = jaxres.compare("branin", entrants, runs=2, evaluations=400).summary()
    assert summary["preset"].tolist() == ["default", "default", "tuned", "default"]
    assert summary["changes"].tolist() == ["", "scale=0.7", "dither=0.1", ""]
    base = DE.preset("tuned", dither=0.1)
    swept = jaxres.sweep("branin", base, {"scale": [0.3, 0.7]}, runs=4, evaluations=400).summary()
    assert set(swept["preset"]) == {"tuned"} and set(swept["changes"]) == {"dither=0.1"}


def test_a_study_of_the_release_is_described_by_its_nearest_preset():
    study = jaxres.Study.open(STORED / "study")
    assert study.summary()["preset"].tolist() == ["tuned", "tuned"]
    assert "changes" not in study.summary()
    stopped = json.loads((STORED / "checkpoint" / "study.json").read_text())
    assert presets.phrases(stopped)["depso"] == "tuned with population=6"


def as_first_asked(**others):
    return [others.get(name) or registry.find(name)(**CHOSEN[name]) for name in RELEASED]


@pytest.fixture
def stopped(tmp_path):
    return shutil.copytree(STORED / "checkpoint", tmp_path / "job")


def test_a_job_stopped_under_the_release_keeps_its_settings_at_every_start(stopped):
    with pytest.warns(UserWarning, match=f"stored for {', '.join(CHANGED)}\\."):
        resumed = jaxres.compare("branin", as_first_asked(), out=stopped, **BUDGET)
    assert 0 < resumed.resumed_from < 600
    assert set(resumed.summary()["preset"][CHANGED]) == {"tuned"}
    tuned = [registry.find(name).preset("tuned", **CHOSEN[name]) for name in CHANGED]
    unbroken = jaxres.compare("branin", tuned, **BUDGET)
    np.testing.assert_allclose(resumed.objectives()[CHANGED], unbroken.objectives(), rtol=1e-6)
    # The folder's manifest is now this release's.
    with pytest.warns(UserWarning, match="earlier release"):
        again = jaxres.compare("branin", as_first_asked(), out=stopped, **BUDGET)
    assert again.objectives().equals(resumed.objectives())


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        ({"depso": DEPSO.preset("default", population=6, greed=DEPSO().greed)}, "was"),
        ({"css": CSS(population=6, radius=0.3)}, "css.radius was 1.0"),
        ({"water-cycle": WaterCycle.preset("paper", **CHOSEN["water-cycle"])}, "was"),
    ],
)
def test_a_setting_that_is_asked_for_never_gives_way_to_a_stored_one(stopped, asked, named):
    with pytest.raises(jaxres.InputError, match=f"different study.*{named}"):
        jaxres.compare("branin", as_first_asked(**asked), out=stopped, **BUDGET)


def test_todays_tuned_study_is_not_taken_for_the_default(tmp_path):
    jaxres.compare("branin", CSSMutate.preset("tuned", population=6), out=tmp_path, **BUDGET)
    with pytest.raises(jaxres.InputError, match="different study"):
        jaxres.compare("branin", CSSMutate(population=6), out=tmp_path, **BUDGET)


def test_a_setting_that_the_release_lacked_counts_at_the_value_that_it_implied():
    released = {"problem": {"penalty_exponent": 1}}
    relative, absolute = (
        {"problem": {"penalty_exponent": 1, "penalty_form": form}, "presets": {"de": form}}
        for form in ("relative", "absolute")
    )
    assert differences(released, relative) == differences(relative, released) == []
    expected = ["problem.penalty_form was relative, and is now absolute"]
    assert differences(released, absolute) == differences(relative, absolute) == expected
