"""The runner and its results."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import one_dam
from scipy import stats
from systems import linear_network

import jaxres
from jaxres import registry
from jaxres._jax import backends
from jaxres.algorithms import DE, HS, MMAS, PSO, Gradient
from jaxres.report import friedman
from jaxres.results import rank_tests

QUIET = {"progress": False}


def test_the_five_beat_their_published_means_on_four_reservoirs():
    study = jaxres.compare("four-reservoir", runs=2, evaluations=250_000, seed=11, **QUIET)
    published = {"css": 307.31, "depso": 308.21, "pso": 304.37, "de": 278.42, "rcfo": 308.21}
    summary = study.summary()
    assert list(summary.columns[:6]) == ["best", "worst", "mean", "SD", "CV", "gap"]
    assert all(published[name] < summary["mean"][name] <= 308.2915 + 1e-6 for name in published)
    assert summary["worst"]["de"] > 308.2915 * (1 - 1e-4)
    assert study.data["violation"].max() <= 1e-6


@pytest.mark.parametrize(("seed", "dams", "periods"), [(21, 3, 20), (22, 6, 8), (23, 12, 6)])
def test_the_defaults_reach_the_optimum_of_random_networks(seed, dams, periods):
    study = jaxres.compare(
        linear_network(seed, dams, periods), "de", runs=2, evaluations=300_000, **QUIET
    )
    assert study.data["feasible"].all()
    np.testing.assert_allclose(study.data["objective"], study.bound, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "optimum"), [("four-reservoir", 308.2915), ("ten-reservoir", 1194.44003)]
)
def test_float32_search_reports_float64_feasible_schedules(name, optimum):
    study = jaxres.compare(name, "de", runs=2, precision=32, **QUIET)
    assert study.data["violation"].max() <= 1e-6
    np.testing.assert_allclose(study.data["objective"], optimum, rtol=1e-4)


def test_de_on_dez(shared):
    for name, optimum, tolerance in (
        ("dez-supply", 0.731596, 1e-4),
        ("dez-hydropower", 7.375236, 1e-2),
    ):
        study = jaxres.compare(name, "de", runs=2, **QUIET)
        np.testing.assert_allclose(study.data["objective"], optimum, rtol=tolerance)


def test_a_run_depends_only_on_seed_algorithm_and_number():
    def values(algorithms, runs, **options):
        study = jaxres.compare(
            "ackley-10", algorithms, runs=runs, evaluations=3000, **options, **QUIET
        )
        return study.objectives()["de"].tolist()

    alone = values("de", 2)
    assert len(set(alone)) == 2
    assert values("pso,de", 5)[:2] == alone
    assert values("de", 5, memory=8e-4)[:2] == alone  # one run to a batch
    assert values("de", 2, seed=2**32) != alone


def test_evaluations_are_counted_exactly():
    seen = []

    def counted(x):
        jax.debug.callback(lambda _: seen.append(1), x)
        return x.sum()

    problem = jaxres.Problem.from_function(counted, [0, 0], 1)
    study = jaxres.compare(
        problem, [HS(population=7, harmonies=10)], runs=1, evaluations=55, **QUIET
    )
    assert study.data["evaluations"].item() == 47
    assert (
        len(seen) == 47 + 2
    )  # and twice outside the search: to identify it, and to check the best


def test_gradients_are_charged_and_reported():
    study = jaxres.compare("de-jong", [Gradient(population=2)], runs=1, evaluations=2002, **QUIET)
    assert (study.data["evaluations"].item(), study.data["gradients"].item()) == (2002, 1000)
    assert study.best().objective < 1e-8


def test_new_settings_and_data_compile_nothing():
    traces = []

    def traced(x, centre):
        traces.append(1)
        return jnp.sum((x - centre) ** 2)

    def study(centre, grid, evaluations):
        problem = jaxres.Problem.from_function(
            traced, [0, 0], 1, data=np.float64(centre), name=str(centre)
        )
        return jaxres.sweep(problem, "de", grid, runs=2, evaluations=evaluations, **QUIET)

    study(0.3, {"scale": [0.4, 0.6], "crossover": [0.1, 0.9]}, 1000)
    before = len(traces)
    again = study(0.7, {"scale": [0.3, 0.5, 0.7, 1]}, 9000)
    assert len(traces) == before + 1  # which shows that the function is the same, and no more
    np.testing.assert_allclose(again.best().x, 0.7, atol=1e-4)


def test_a_sweep_equals_separate_studies():
    options = {"runs": 2, "evaluations": 3000, **QUIET}
    swept = jaxres.sweep(
        "ackley-10", "de", {"scale": [0.3, 0.8], "population": [20, 100]}, **options
    )
    alone = jaxres.compare("ackley-10", DE(scale=0.8), **options)
    assert (
        swept.objectives()["de scale=0.8 population=100"].tolist()
        == alone.objectives()["de"].tolist()
    )
    assert swept.summary()["population"].tolist() == [20, 100, 20, 100]


def test_nan_never_wins():
    problem = jaxres.Problem.from_function(lambda x: jnp.sqrt(x[0] - 0.5), 0, 1, maximise=False)
    assert (
        0
        <= jaxres.compare(problem, "de", runs=1, evaluations=3000, **QUIET).best().objective
        < 0.01
    )


def test_with_nothing_feasible_it_says_so_and_gives_the_least_violating():
    problem = one_dam(storage={"max": 10, "initial": 5, "final": 9}, inflow=1)
    with pytest.warns(UserWarning, match="no run is feasible.*storage.final is missed by 1 "):
        study = jaxres.compare(problem, "de", runs=2, evaluations=500, **QUIET)
    assert study.best().release["a"].tolist() == [0, 0, 0]
    assert np.isnan(study.summary()["mean"]["de"])


def test_a_penalty_reports_the_repaired_objective_and_the_raw_violation():
    weak = jaxres.load("four-reservoir", constraints="penalty").replace(penalty_coefficient=1.0)
    study = jaxres.compare(weak, "de", runs=2, evaluations=50_000, **QUIET)
    assert study.data["history"][0, :, -1].min() > 308.2915  # the score cheats
    assert study.data["raw_violation"].min() > 0.1
    assert study.data["feasible"].all() and study.data["objective"].max() <= 308.2915
    assert jaxres.simulate(weak, study.best().release).objective == study.best().objective


def test_stopping_at_a_target_and_starting_from_a_study():
    options = {"runs": 2, "evaluations": 250_000, **QUIET}
    first = jaxres.compare("four-reservoir", "de", target=305, **options)
    assert first.summary()["success rate"]["de"] == 1
    assert (first.data["evaluations"] < 100_000).all() and (first.objectives() < 306).all(axis=None)
    assert (first.data["evaluations_to_target"] == first.data["evaluations"]).all()
    for start in (first, first.best().release):
        second = jaxres.compare(
            "four-reservoir", "de", start=start, **options | {"evaluations": 100}
        )
        assert second.objectives()["de"].tolist() == pytest.approx([first.best().objective] * 2)
    missed = jaxres.compare("four-reservoir", "de", target=400, **options | {"evaluations": 300})
    assert missed.summary()["success rate"]["de"] == 0


def test_plain_mmas_finds_each_grids_best_point_of_ackley():
    grids = {f"m {m}": MMAS.preset(options=m) for m in (10, 20, 100)}
    best = jaxres.compare("ackley-10-narrow", grids, runs=2, evaluations=20_000, **QUIET).summary()[
        "best"
    ]
    np.testing.assert_allclose(best, [4.43075, 2.82295, 0.3333], atol=1e-4)


# With the paper's pull toward the best, some runs stay at one of Griewank's local optima.
@pytest.mark.parametrize(("name", "preset"), [("ackley", "default"), ("griewank", "tuned")])
def test_depso_solves_shifted_functions(name, preset):
    depso = jaxres.algorithms.DEPSO.preset(preset)
    study = jaxres.compare(jaxres.load(name, shift=3), depso, runs=4, evaluations=120_000, **QUIET)
    assert study.summary()["mean"]["depso"] < 1e-8


def test_ask_and_tell_drive_a_plain_python_simulator():
    search = jaxres.AskTell(PSO(population=20), [-5, -5], [5, 5], evaluations=6010)
    while not search.done:
        points = search.ask()
        search.tell(
            [(x - 1) ** 2 + (y + 2) ** 2 for x, y in points], [max(x, 0) for x, _ in points]
        )
    assert search.evaluations == 6000
    np.testing.assert_allclose(search.best, [0, -2], atol=0.02)


def test_statistics():
    assert rank_tests.holm(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])
    entrants = {"good": DE(scale=0.4), "fair": DE(scale=1.0), "poor": DE(scale=2.0)}
    studies = [
        jaxres.compare(
            jaxres.load("ackley-10", shift=k), entrants, runs=4, evaluations=8000, **QUIET
        )
        for k in range(3)
    ]
    pair = studies[0].tests().loc["good", "poor"]
    assert pair.tolist() == pytest.approx(
        [1, 2 / 70, 6 / 70]
    )  # 2 of the 70 orders are this extreme
    ranks, statistic, p = friedman(studies)
    assert ranks["mean rank"].to_dict() == {"good": 1, "fair": 2, "poor": 3}
    assert (statistic, p) == pytest.approx((6, stats.chi2.sf(6, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"evaluations": 50}, "at least 100"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 10**7}, "at most 1,000,000"),
        ({"seed": -1}, "seed"),
        ({"evaluation": 5}, "did you mean 'evaluations'"),
        ({"memory": 1e-6}, "over the limit"),
        ({"time_limit": 5}, "needs a folder"),
        ({"start": [1, 2]}, "needs 3 finite values"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jaxres.InputError, match=message):
        jaxres.compare("de-jong", "de", **options)


def test_a_plug_in_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_de.py").write_text(
        "from jaxres.algorithms import DE\nclass Theirs(DE):\n    name = 'theirs'\n"
    )
    (tmp_path / "their_de-1.dist-info").mkdir()
    (tmp_path / "their_de-1.dist-info" / "METADATA").write_text("Name: their-de\nVersion: 1\n")
    (tmp_path / "their_de-1.dist-info" / "entry_points.txt").write_text(
        "[jaxres.algorithms]\ntheirs = their_de:Theirs\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "theirs" in registry.names()
    assert jaxres.compare("de-jong", "theirs", runs=1, evaluations=200, **QUIET).algorithms == [
        "theirs"
    ]


def test_a_gpu_that_jax_cannot_see_is_reported(monkeypatch):
    monkeypatch.setattr(backends, "_has_gpu", lambda: True)
    monkeypatch.setattr(backends, "start", lambda: backends.Start("", None))
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    with pytest.warns(UserWarning, match="cuda"):
        jaxres.compare("de-jong", "de", runs=1, evaluations=200, **QUIET)


def test_the_library_changes_no_jax_setting_and_help_imports_no_jax():
    script = """
import sys, jaxres, jaxres.cli
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
study = jaxres.compare("de-jong", "de", runs=1, evaluations=20_000, progress=False)
assert study.best().objective < 1e-16 and jax.numpy.ones(1).dtype == "float32"
assert before.items() <= jax.config.values.items()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
