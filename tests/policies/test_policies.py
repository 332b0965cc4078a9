"""Operating rules and ensembles."""

import jax
import numpy as np
import pandas as pd
import pytest
from examples import MONTHLY, everything, folsom, one_dam

import jaxres
from jaxres import policies
from jaxres.policies.ensembles import read_traces
from jaxres.policies.rules import KINDS

QUIET = {"progress": False}


def any_rule(problem, kind):
    if kind == "standard":
        return policies.standard_rule(problem)
    search = policies.rule_problem(problem, kind)
    return search.rule_from(search.decode(np.random.default_rng(0).random(search.dimension)))


def dry_dam(years=20, seed=0, **keys):
    rng = np.random.default_rng(seed)
    inflow = np.outer(rng.lognormal(0, 0.4, years), 10 + 9 * np.sin(np.arange(12) / 1.91)).ravel()
    keys = {"inflow": inflow, "demand": 10, "storage": {"max": 80, "initial": 40}} | keys
    return one_dam(12 * years, "supply", MONTHLY, **keys)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rule_is_causal_physical_and_survives_its_file(kind, tmp_path):
    problem = everything(0)
    rule = any_rule(problem, kind)
    flows = policies.follow(problem, rule)
    replayed = jaxres.model.simulate(problem.system.replace(spills=np.ones(4)), flows.release)
    np.testing.assert_allclose(
        [flows.storage, flows.power], [replayed.storage, replayed.power], atol=1e-9
    )

    drought = problem.system.inflow * (np.arange(14) < 6)
    later = policies.follow(problem.replace(system=problem.system.replace(inflow=drought)), rule)
    assert (later.release[:, :6] == flows.release[:, :6]).all()
    assert (later.release[:, 6:] != flows.release[:, 6:]).any()
    assert later.storage.min() >= 0 and later.release.min() >= 0

    policies.save_rule(problem, rule, tmp_path / "rule.toml")
    assert (
        policies.follow(problem, policies.load_rule(problem, tmp_path / "rule.toml")).release
        == flows.release
    ).all()
    with pytest.raises(jaxres.InputError, match="the rule is for reservoirs"):
        policies.load_rule(dry_dam(), tmp_path / "rule.toml")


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


def test_a_hydropower_network():
    scores = policies.fit_policy(
        "karun", "rule-curve", "1996-03-31", runs=1, evaluations=10_000, **QUIET
    ).scores
    assert (
        scores.loc["train", "foresight"]
        < scores.loc["train", "objective"]
        < scores.loc["train", "standard"]
    )


def test_held_out_years_of_dez_and_folsom(shared, tmp_path):
    (tmp_path / "folsom.toml").write_text(folsom(shared / "folsom", "month"))
    for problem, until in (("dez-supply-480", 300), (tmp_path / "folsom.toml", "1975-09-30")):
        test = policies.fit_policy(
            problem, "hedging", until, runs=1, evaluations=20_000, **QUIET
        ).scores.loc["test"]
        assert test["foresight"] < test["objective"] < test["standard"]
