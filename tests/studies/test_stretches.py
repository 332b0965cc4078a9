"""Searches in stretches, on a synthetic lake whose optimum a convex program gives."""

import jax
import numpy as np
import pytest

import jaxres
from jaxres import InputError, Objective, Study
from jaxres.algorithms import DE, HS, NSGA2, PSO, Gradient, Stretched
from jaxres.runner import runner

FILE = """
format = 1
synthetic = true
time = { periods = 120 }
objective = "shortage"
[[reservoir]]
name = "lake"
inflow = { cycle = [9, 14, 11, 6, 2, 1, 1, 2, 7, 9, 5, 2, 1, 0, 0, 1, 2, 4, 3, 1, 0, 0, 0] }
storage = { max = 60, initial = 30, final_min = 30 }
release = { max = 15 }
demand = 5
benefit = { cycle = [1, 1, 2, 5, 3] }
"""
BUDGET = {"runs": 2, "evaluations": 60_000, "progress": False}
FLAGS = ("-a", "de", "--runs", 2, "--evaluations", 60_000)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("lake") / "lake.toml").write_text(FILE)
    return path


@pytest.fixture(scope="module")
def optimum(file):
    solution = jaxres.solve(file, progress=False)
    assert solution.status == "optimal"
    return solution


@pytest.fixture(scope="module")
def study(file):
    return jaxres.compare(file, "de", stretch="auto", **BUDGET)


def test_it_reaches_the_optimum_with_no_repair_and_never_gets_worse(study, optimum):
    data = study.data
    assert data["feasible"].all() and not data["repaired"].any()
    np.testing.assert_allclose(data["objective"], optimum.objective, rtol=0.005)
    assert (data["history"].diff("mark") <= 0).all()
    np.testing.assert_allclose(data["history"][..., -1], data["objective"], rtol=1e-9)


def test_every_candidate_is_counted(study):
    sizes = study.spec["presets"]["de"]["stretch"]
    a_round = sizes["population"] * (1 + sizes["generations"]) + 2
    rounds, over = np.divmod(study.data["evaluations"] - sizes["population"], a_round)
    assert (over == 0).all() and (rounds == (60_000 - sizes["population"]) // a_round).all()
    assert not study.data["gradients"].any()


def test_a_shard_and_a_resumed_study_have_the_same_numbers(file, study, tmp_path, monkeypatch):
    options = BUDGET | {"stretch": "auto"}
    shard = jaxres.compare(file, "de", out=tmp_path / "shard", shard="1/2", **options)
    np.testing.assert_array_equal(shard.data["release"], study.data["release"].sel(run=[1]))

    chunk, rounds = runner.Runner._chunk, iter(range(30))

    def stopping(self, team):
        chunk(self, team)
        if next(rounds, None) is None:
            self.halt.set()

    with monkeypatch.context() as patch, pytest.raises(jaxres.Interrupted):
        patch.setattr(runner.Runner, "_chunk", stopping)
        jaxres.compare(file, "de", out=tmp_path / "stopped", **options)
    with pytest.raises(InputError, match="Stretched"):
        jaxres.compare(file, DE(population=24), out=tmp_path / "stopped", **BUDGET)
    resumed = jaxres.compare(file, "de", out=tmp_path / "stopped", **options)
    assert 0 < resumed.resumed_from < 50_000
    np.testing.assert_array_equal(resumed.data["release"], study.data["release"])
    np.testing.assert_array_equal(resumed.data["history"], study.data["history"])


def test_a_target_stops_a_run_and_a_start_is_kept(file, study, optimum):
    target = 1.05 * optimum.objective
    stopped = jaxres.compare(file, "de", stretch="auto", target=target, **BUDGET).data
    assert (stopped["objective"] <= target).all()
    assert (stopped["evaluations_to_target"] < study.data["evaluations"]).all()
    started = jaxres.compare(file, "de", stretch="auto", start=optimum, **BUDGET).data
    np.testing.assert_allclose(started["history"], optimum.objective, rtol=1e-6)


def test_the_table_the_json_and_the_report_say_so(cli, file, tmp_path):
    said = "one candidate on each stretch counts as one evaluation"
    shown = cli("compare", file, *FLAGS, "--stretch", "auto", "--out", tmp_path).out
    assert said in shown and "4 × 24 periods" in shown and "--stretch" not in shown
    assert said in (tmp_path / "report.html").read_text() and said in repr(Study.open(tmp_path))
    found = cli("compare", file, *FLAGS, "--stretch", 24, "--out", tmp_path, "--json").json
    stretch, settings = (found["algorithms"]["de"][key] for key in ("stretch", "settings"))
    assert (stretch["length"], stretch["stretches"]) == (24, 4) and said in stretch["evaluation"]
    assert settings["scale"] == 0.5


def test_a_plain_study_names_the_flag_only_when_it_ends_far_off(cli, file, optimum):
    far = cli("compare", file, *FLAGS)
    assert far.out.count("--stretch auto") == 1
    assert cli("compare", file, *FLAGS, "--json").json["algorithms"]["de"]["stretch"] is None
    assert "stretch" not in repr(jaxres.compare(file, "de", start=optimum, **BUDGET))


def test_a_mixed_study_says_that_its_searches_are_not_alike(file, study):
    both = jaxres.compare(file, [Stretched(optimiser=DE()), DE()], **BUDGET)
    assert "not alike: de-2 searched the whole record" in repr(both)
    assert both.summary()["stretch"].tolist() == ["4 × 24 periods", "none"]
    np.testing.assert_array_equal(both.objectives()["de"], study.objectives()["de"])


def test_a_sweep_varies_the_optimiser_s_settings(file, study):
    swept = jaxres.sweep(file, "de", {"scale": [0.5, 0.9]}, stretch="auto", **BUDGET)
    assert swept.summary()["scale"].tolist() == [0.5, 0.9]
    same, other = swept.objectives().to_numpy().T
    assert same.tolist() == study.objectives()["de"].tolist() != other.tolist()


class Climber(jaxres.Algorithm):
    """A user's own, which knows nothing of stretches."""

    name = "climber"

    def init(self, key, position, cost):
        return position[cost.argmin()], cost.min()

    def ask(self, key, state, clock):
        noise = jax.random.normal(key, (self.population, len(state[0])), state[0].dtype)
        return self.confine(key, state[0] + 0.03 * (1 - clock.progress) * noise, state[0]), state

    def tell(self, key, state, candidate, cost, clock):
        is_better = cost.min() < state[1]
        new = self.init(key, candidate, cost)
        return jax.tree.map(lambda a, b: jax.numpy.where(is_better, a, b), new, state)


def test_any_optimisers_share_one_program_on_a_gpu(file, optimum, monkeypatch):
    advance, line_ups = runner.Runner._advance, []

    def watched(self, team, count):
        line_ups.append(len(team.active))
        advance(self, team, count)

    monkeypatch.setattr(runner.Runner, "_advance", watched)
    # One that asks for fewer points than it keeps, and one with its own step, at one cost a round.
    optimisers = [Climber(), PSO(), HS(population=48, harmonies=23), Gradient(population=12)]
    wrapped = [Stretched(optimiser=one, length=6, generations=24) for one in optimisers]
    options = BUDGET | {"device": "cpu-as-gpu", "precision": 32, "evaluations": 72_350}
    found = jaxres.compare(file, wrapped, **options)
    assert line_ups[0] == 4 and found.data["feasible"].all()
    np.testing.assert_allclose(found.objectives(), optimum.objective, rtol=0.03)
    assert (found.data["gradients"] > 0).any("run").values.tolist() == [False, False, False, True]


def test_a_front_of_schedules(file):
    problem = jaxres.load(file)
    problem = problem.replace(objective=problem.objective + Objective.of("benefit"))
    front = jaxres.pareto(problem, [DE(), NSGA2()], stretch=12, runs=1, progress=False)
    summary = front.summary()
    assert front.share > 0.95 and summary["stretch"].tolist() == ["9 × 12 periods"] * 2
    np.testing.assert_allclose(front.values.min(), front.exact.min(), rtol=0.005)
    assert "counts as one evaluation" in repr(front)


def test_solve_by_population_uses_stretches_unasked(file, optimum):
    solution = jaxres.solve(file, method="population", progress=False)
    assert "in stretches" in solution.method
    assert solution.objective == pytest.approx(optimum.objective, rel=1e-4)


def limited(problem):
    (term,) = problem.objective.terms
    return problem.objective.replace(terms=(term.replace(limit=50.0, name="towns"),))


@pytest.mark.parametrize(
    ("objective", "options", "said"),
    [
        (limited, {}, "term 'towns' has a limit on its total"),
        (lambda _: Objective.custom(lambda flows: flows.release.var()), {}, "'custom' is no sum"),
        (None, {"constraints": "penalty"}, "needs the window constraints"),
        (None, {"stretch": 1}, "length"),
        (None, {"stretch": "yearly"}, "length"),
        (None, {"stretch": True}, "length"),
        (None, {"evaluations": 60}, "for a round of de in stretches"),
    ],
)
def test_what_cannot_be_cut_is_named(file, objective, options, said):
    problem = jaxres.load(file)
    problem = problem.replace(objective=objective(problem)) if objective else problem
    with pytest.raises(InputError, match=said):
        jaxres.compare(problem, "de", **{"stretch": "auto"} | options)


def test_only_a_schedule_can_be_cut(file):
    with pytest.raises(InputError, match="schedule of a reservoir system"):
        jaxres.compare("de-jong", "de", stretch="auto")
    with pytest.raises(InputError, match="schedule of a reservoir system"):
        jaxres.policies.fit_policy(file, "hedging", 96, stretch="auto", progress=False)
    with pytest.raises(InputError, match="only in compare, sweep and pareto"):
        search = jaxres.AskTell(Stretched(optimiser=DE()), lower=[0], upper=[1], evaluations=999)
        search.tell(search.ask()[:, 0])
