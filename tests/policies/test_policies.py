"""Operating rules and ensembles."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from examples import MONTHLY, everything, folsom, one_dam

import jaxres
from jaxres import policies
from jaxres.policies import assessment
from jaxres.rules.ensembles import read_traces
from jaxres.rules.kinds import KINDS

QUIET = {"progress": False}


def dry_dam(years=20, seed=0, **keys):
    rng = np.random.default_rng(seed)
    inflow = np.outer(rng.lognormal(0, 0.4, years), 10 + 9 * np.sin(np.arange(12) / 1.91)).ravel()
    keys = {"inflow": inflow, "demand": 10, "storage": {"max": 80, "initial": 40}} | keys
    return one_dam(12 * years, "supply", MONTHLY, **keys)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_starts_as_the_standard_rule(kind):
    problem = one_dam(4, "supply", MONTHLY, inflow=[1, 0, 20, 0], demand=4)
    flows = policies.follow(problem, policies.standard_rule(problem, kind))
    assert flows.release.tolist() == [[4, 2, 4, 4]]
    assert flows.spill.tolist() == [[0, 0, 6, 0]]


def test_hedging_by_hand():
    problem = one_dam(12, "supply", MONTHLY, inflow=2, demand=4)
    rule = policies.standard_rule(problem, "hedging")
    rule = rule.replace(
        parameters={"trigger": np.full((1, 12), 0.5), "floor": np.full((1, 12), 0.2)}
    )
    # 3 of a possible 12 is half the trigger, so the release is 4 · (0.2 + 0.8/2).
    assert policies.apply_rule(problem, rule, "2031-05-17", {"a": 2}, {"a": 1}) == pytest.approx(
        {"a": 2.4}
    )
    assert policies.rule_table(problem, rule).loc["May"].tolist() == pytest.approx(
        [0.8 + 3.2 / 3, 0.8 + 6.4 / 3, 4, 4, 4, 4]
    )


def test_emptying_the_dam_is_not_rewarded():
    # The store could cover the whole deficit for these three years, but not for ever.
    problem = dry_dam(3, inflow=8, storage={"max": 100, "initial": 100})
    search = policies.rule_problem(problem, "hedging")
    sustained = 36 * (2 / 10) ** 2
    assert search.evaluate(search.encode(search.rule))[0] > sustained
    study = jaxres.compare(search, "de", runs=1, evaluations=20_000, **QUIET)
    assert study.best().objective == pytest.approx(sustained, rel=0.02)


def test_cvar_is_the_mean_of_the_worst_traces():
    problem = dry_dam(4)
    traces = policies.bootstrap(problem, 4, block=1)
    search = policies.rule_problem(problem, "hedging", traces, cvar=0.375)
    costs = np.sort(search.trace_costs(search.rule))
    assert search.evaluate(search.encode(search.rule))[0] == pytest.approx(
        (costs[3] + costs[2] / 2) / 1.5
    )


def test_memory_does_not_grow_with_the_horizon():
    def memory(years):
        problem = dry_dam(years)
        search = policies.rule_problem(problem, "hedging", policies.bootstrap(problem, 50))
        program = jax.jit(type(search).evaluate).lower(search, np.zeros((20, search.dimension)))
        return program.compile().memory_analysis().temp_size_in_bytes

    assert memory(100) < 1.2 * memory(10)


def test_bootstrap_keeps_whole_years_together_at_all_sites():
    problem = everything(0, periods=72)
    years = problem.system.inflow.reshape(4, 6, 12).swapaxes(0, 1)
    drawn = policies.bootstrap(problem, 600, block=2).reshape(600, 4, 6, 12).swapaxes(1, 2)
    matches = (drawn[:, :, None] == years).all((-1, -2))
    assert (matches.sum(-1) == 1).all()
    assert ((matches.argmax(-1)[:, 1::2] - matches.argmax(-1)[:, ::2]) % 6 == 1).all()
    np.testing.assert_allclose(matches.mean((0, 1)), 1 / 6, atol=0.02)


def test_the_generator_keeps_means_spreads_and_correlations():
    rng = np.random.default_rng(0)
    state, logs = np.zeros(2), []
    for _ in range(1200):
        state = [0.7, 0.4] * state + 0.3 * rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]])
        logs.append(state)
    record = np.exp(np.array(logs).T) * (2 + np.sin(np.arange(1200) * np.pi / 6))
    dams = [
        {"name": str(n), "inflow": record[n], "benefit": 1, "storage": {"max": 1, "initial": 0}}
        for n in range(2)
    ]
    problem = jaxres.load(
        {"time": {"periods": 1200, **MONTHLY}, "objective": "benefit", "reservoir": dams}
    )

    def statistics(traces):
        by_month = traces.swapaxes(0, 1).reshape(2, -1, 12)
        logs = np.log(by_month)
        score = ((logs - logs.mean(1, keepdims=True)) / logs.std(1, keepdims=True)).reshape(2, -1)
        return (
            by_month.mean(1),
            by_month.std(1, ddof=1),
            [*(score[:, 1:] * score[:, :-1]).mean(1), score.prod(0).mean()],
        )

    real, made = statistics(record[None]), statistics(policies.autoregressive(problem, 200))
    np.testing.assert_allclose(made[0], real[0], rtol=0.015)
    np.testing.assert_allclose(made[1], real[1], rtol=0.04)
    np.testing.assert_allclose(made[2], real[2], atol=0.02)


def test_a_users_traces_in_other_years(tmp_path):
    problem = dry_dam(4, demand={"monthly": np.arange(1, 13)})
    table = pd.DataFrame(
        {"wet": 9.0, "dry": np.arange(24.0)}, pd.date_range("2050-04", periods=24, freq="MS")
    )
    table.to_csv(tmp_path / "both.csv")
    for name in table:
        table[name].rename("a").to_csv(tmp_path / f"{name}.csv")
    for files in (["both.csv"], ["wet.csv", "dry.csv"]):
        laid, traces = read_traces(problem, [tmp_path / name for name in files])
        assert (traces[:, 0] == table.to_numpy().T).all()
        assert laid.system.demand[0].tolist() == table.index.month.tolist()


@pytest.mark.parametrize(
    ("kind", "options"), [("hedging", {"ensemble": "bootstrap", "traces": 8}), ("neural", {})]
)
def test_a_fitted_rule_lies_between_standard_and_foresight(kind, options):
    scores = policies.fit_policy(
        dry_dam(40), kind, "2025-12-31", runs=1, evaluations=6000, **options, **QUIET
    ).scores
    assert (scores["foresight"] < scores["objective"]).all() and (
        scores["objective"] < scores["standard"]
    ).all()


def test_a_fit_that_loses_on_its_own_record_is_taken_back():
    # The store covers these years, so nothing beats the standard rule, though it cannot last.
    problem = dry_dam(6, inflow=8, storage={"max": 100, "initial": 100})
    policy = policies.fit_policy(
        problem, "hedging", "2003-12-31", runs=1, evaluations=3000, **QUIET
    )
    assert policy.scores.loc["train", "objective"] == policy.scores.loc["train", "standard"] == 0
    assert "did worse on the training record" in policy.notes[0]


def test_the_rule_is_saved_before_foresight_which_can_be_skipped(tmp_path, monkeypatch):
    def failing(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(assessment, "foresight", failing)
    for kind in ("standard", "hedging"):
        fit = partial(policies.fit_policy, dry_dam(6), kind, "2003-12-31", out=tmp_path / kind)
        with pytest.raises(KeyboardInterrupt):
            fit(runs=1, evaluations=3000, **QUIET)
        assert policies.load_rule(dry_dam(6), tmp_path / kind / "rule.toml").kind == kind
    scores = fit(runs=1, evaluations=3000, foresight=False, **QUIET).scores
    assert scores["foresight"].isna().all() and scores["objective"].notna().all()


def test_held_out_years_of_dez_and_folsom(shared, tmp_path):
    (tmp_path / "folsom.toml").write_text(folsom(shared / "folsom", "month"))
    for problem, until in (("dez-supply-480", 300), (tmp_path / "folsom.toml", "1975-09-30")):
        test = policies.fit_policy(
            problem, "hedging", until, runs=1, evaluations=20_000, **QUIET
        ).scores.loc["test"]
        assert test["foresight"] < test["objective"] < test["standard"]
