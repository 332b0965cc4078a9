"""What a user might well type in Python either works, or says what is wrong."""

import datetime
import subprocess
import sys

import numpy as np
import pytest
from examples import one_dam

import jaxres
from jaxres import quantities
from jaxres.algorithms import DE, PSO
from jaxres.report import to_markdown

SMALL = {"runs": 2, "evaluations": 200, "progress": False}


def test_classes_names_and_text_are_taken_for_what_they_mean(tmp_path):
    plain = jaxres.compare("de-jong", [DE()], **SMALL).objectives()
    assert jaxres.compare("de-jong", DE, memory="4GB", **SMALL).objectives().equals(plain)
    shard = jaxres.compare(
        "de-jong", [DE], shard="1/2", time_limit="00:10:00", out=tmp_path, **SMALL
    )
    assert shard.data["run"].values.tolist() == [1]
    named, built = (jaxres.AskTell(one, [0], [1], evaluations=200) for one in ("pso", PSO()))
    np.testing.assert_array_equal(named.ask(), built.ask())
    changed = one_dam(demand=2).replace(objective="supply")
    assert jaxres.simulate(changed, [1, 2, 2]).objective == 0.25


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxres.load(None), "not None"),
        (lambda: jaxres.load("n" * 300), "unknown problem"),
        (lambda: jaxres.load("a\0.toml"), "path"),
        (lambda: jaxres.Study.open(None), "path"),
        (lambda: jaxres.Study.open("n" * 300), "too long"),
        (lambda: jaxres.compare("de-jong", 5), "an algorithm is"),
        (lambda: jaxres.compare("de-jong", jaxres.Algorithm), "an algorithm is"),
        (lambda: jaxres.compare("de-jong", out=5), "path"),
        (lambda: jaxres.compare("de-jong", time_limit="soon"), "time_limit must be seconds"),
        (lambda: jaxres.compare("de-jong", shard="half"), "as in 3/8"),
        (lambda: jaxres.compare("de-jong", shard=(0.5, 2)), "whole number"),
        (lambda: jaxres.compare("de-jong", memory="lots"), "positive number of GB"),
        (lambda: jaxres.compare("de-jong", target="low"), "target must be a number"),
        (lambda: jaxres.compare("de-jong", overwrite="no"), "True or False"),
        (lambda: jaxres.sweep("de-jong", "de", ["scale"]), "a grid maps"),
        (lambda: jaxres.sweep("de-jong", "de", {"scale": [0.5, "abc"]}), "not 'abc'"),
        (lambda: jaxres.AskTell("dee", 0, 1, evaluations=200), "did you mean 'de'"),
        (lambda: one_dam().replace(objective="suply"), "did you mean 'supply'"),
        (lambda: one_dam().replace(objective=3), "an objective is"),
    ],
)
def test_a_mistake_is_an_input_error(call, message):
    with pytest.raises(jaxres.InputError, match=message):
        call()


def test_times_as_slurms_manual_writes_them_and_sizes():
    times = {"90": 90, "10:30": 630, "03:55:00": 14100, "1-12": 129600, "1-00:30": 88200}
    times |= {"2-01:02:03": 176523, datetime.timedelta(minutes=2): 120}
    assert {given: quantities.seconds("it", given) for given in times} == times
    sizes = {"4GB": 4, "4 g": 4, "512M": 0.5, "1.5GiB": 1.5, "1T": 1024, "2": 2, 0.25: 0.25}
    assert {given: quantities.gigabytes("it", given) for given in sizes} == sizes


def test_plots_are_there_after_a_bare_import():
    subprocess.run([sys.executable, "-c", "import jaxres; jaxres.report.plots.storage"], check=True)


def test_a_gap_from_zero_is_no_percentage():
    study = jaxres.compare("ackley", "de", **SMALL)
    mean = study.summary()["mean"]["de"]
    assert study.bound == 0 and study.summary()["gap"]["de"] == mean > 1
    for text in (repr(study), to_markdown(study.summary()), study._repr_html_()):
        assert "%" not in text and "gap (absolute)" in text and f"{mean:.3g}" in text
    assert study.best().headline()["Gap"] == f"{study.best().objective:.6g} from the bound 0"
