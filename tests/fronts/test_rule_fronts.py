"""Fronts of rules, on a synthetic lake with a plant, and a town a month downstream."""

import jax
import moocore
import numpy as np
import pytest

import jaxres
from jaxres import policies
from jaxres.policies.policy import years_of
from jaxres.rules.extras import needs_first

UNTIL = "2004-12-31"
SMALL = {"train_until": UNTIL, "runs": 1, "evaluations": 3000, "points": 20, "progress": False}


def valley(weight=1.0, later=1.0):
    """`later` scales the inflow of the held-out years."""
    inflow = 20 * (1 + 0.8 * np.sin(np.arange(72) * np.pi / 6))
    inflow *= np.random.default_rng(0).uniform(0.6, 1.4, 72) * np.repeat([1, later], [48, 24])
    lake = {"name": "lake", "to": "weir", "delay": 1, "in_transit": [9], "inflow": inflow}
    lake |= {"storage": {"max": 60, "initial": 40}, "release": {"min": 1}}
    lake |= {"level": {"polynomial": [20, 0.5]}, "plant": {"capacity_mw": 6, "tailwater_m": 0}}
    return jaxres.load(
        {
            "time": {"periods": 72, "step": "month", "start": "2001-01-01"},
            "objective": [{"kind": "shortage"}, {"kind": "energy", "weight": weight}],
            "reservoir": [lake],
            "junction": [{"name": "weir"}],
            "link": [{"name": "town", "from": "weir", "demand": 15}],
        }
    )


def terms_under(rule, problem):
    with jax.enable_x64(True):
        values = problem.objective.values(
            problem.system.summarised(), policies.follow(problem, rule)
        )
    return dict(zip(problem.objective.names, values.tolist(), strict=True))


@pytest.fixture(scope="module")
def front():
    return jaxres.pareto(valley(), kind="hedging", **SMALL)


def test_a_rule_has_the_values_shown_when_it_is_followed(front):
    assert (
        len(front.values) > 5 and moocore.is_nondominated(front.values.to_numpy() * [1, -1]).all()
    )
    years = years_of(valley(), UNTIL)
    for number in (0, front.choose(), len(front.values) - 1):
        for one, table in zip(years, (front.values, front.held_out), strict=True):
            followed = terms_under(front.rule(number), one.problem)
            assert followed == pytest.approx(table.loc[number].to_dict(), abs=1e-9)
    assert "held-out years" in front.notes[-1]


def test_it_runs_from_the_rule_for_the_town_to_the_rule_for_the_plant(front):
    for weight, name, sign in ((1e-9, "shortage", 1), (1e3, "energy", -1)):
        train = years_of(valley(weight), UNTIL)[0].problem
        usual = terms_under(policies.standard_rule(train), train)[name]
        assert (sign * front.values[name]).min() <= sign * usual + 1e-3 * usual + 1e-9


def test_neither_the_weights_nor_the_held_out_years_shape_the_front(front):
    other = jaxres.pareto(valley(weight=1e-9, later=0.5), kind="hedging", **SMALL)
    assert other.values.to_numpy() == pytest.approx(front.values.to_numpy())
    assert (other.held_out["energy"] < 0.8 * front.held_out["energy"]).all()


def test_a_target_that_the_user_sets_is_not_searched():
    assert needs_first(valley(), None)[1].places == (0,)
    targets, extras = needs_first(valley(), {"lake": 15})
    assert extras.places == () and targets.given[0].tolist() == [15] * 12


def test_a_saved_point_is_a_rule_file_and_a_saved_front_is_a_start(cli, front, tmp_path):
    front.save(tmp_path / "front")
    last = len(front.values) - 1
    cli("pick", tmp_path / "front", "--point", last, "--out", tmp_path / "rule")
    train = years_of(valley(), UNTIL)[0].problem
    rule = policies.load_rule(train, tmp_path / "rule" / "rule.toml")
    assert terms_under(rule, train) == pytest.approx(front.values.loc[last].to_dict())
    brief = SMALL | {"evaluations": 384, "start": tmp_path / "front", "seed": 5}
    again = jaxres.pareto(valley(), kind="hedging", **brief)
    assert again.values["energy"].max() >= front.values["energy"].max() * (1 - 1e-9)
    with pytest.raises(jaxres.InputError, match="gives a rule"):
        front.solution()


def test_on_an_ensemble_a_value_is_the_mean_of_the_worst_traces():
    train = years_of(valley(), UNTIL)[0].problem
    traces = train.system.inflow * np.array([0.5, 1.3, 0.7, 1])[:, None, None]
    brief = SMALL | {"evaluations": 384, "ensemble": traces, "cvar": 0.5}
    front = jaxres.pareto(valley(), kind="hedging", **brief)
    worst = [train.replace(system=train.system.replace(inflow=traces[k])) for k in (0, 2)]
    terms = [list(terms_under(front.rule(), one).values()) for one in worst]
    assert front.values.loc[front.choose()].tolist() == pytest.approx(np.mean(terms, 0))
