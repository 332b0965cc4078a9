from itertools import product

import numpy as np
import pytest

import jaxres
from jaxres import InputError, policies
from jaxres.futures import batch

RNG = np.random.default_rng(2)
INFLOW, PRICE = RNG.gamma(2, 10, 36), RNG.uniform(20, 60, 36)  # synthetic
REVENUE = {"kind": "revenue", "weight": 1e-6}


def river(inflow=1, demand=1, evaporation=1, capacity=1, price=1, own=INFLOW, more=()):
    """With each change made in its keys."""
    lake = {"name": "lake", "to": "weir", "inflow": inflow * own, "release": {"min": 6}}
    lake["storage"] = {"min": 5, "max": 80 * capacity, "initial": min(60, 80 * capacity)}
    lake["evaporation"] = {"value": 100 * evaporation, "unit": "mm"}
    lake |= {"area": {"storage": [0, 30, 130], "values": [1, 6, 12]}, "precipitation": "20 mm"}
    lake["plant"] = {"capacity_mw": 2, "head_m": 30}
    town = {"name": "town", "from": "weir", "demand": 17 * demand}
    return {
        "time": {"start": "2001-01-01", "step": "month", "periods": 36},
        "objective": [{"kind": "shortage"}, REVENUE | {"price": price * PRICE}, *more],
        "reservoir": [lake],
        "junction": [{"name": "weir"}],
        "link": [town],
    }


def alone(keys, rule=None):
    problem = jaxres.load(keys)
    rule = rule or policies.standard_rule(problem)
    policy = policies.score_policy(problem, rule, foresight=False, progress=False)
    flows, town = policies.follow(problem, rule), policy.indices.loc["rule", "town"]
    return {
        "objective": policy.scores["objective"]["test"],
        "delivered.town": town["volumetric_reliability"],
        "reliability.town": town["time_reliability"],
        "energy": float(flows.energy.sum()) / 3000,
        "storage.lake": float(flows.storage[0].mean()),
        "spill": float(flows.spill.sum()) / 3,
        "missed": policy.misses.query("operator == 'rule' and place == 'lake'")["amount"].sum() / 3,
    }


def stress(vary, rule="standard", problem=None, **options):
    return jaxres.stress(problem or river(), rule, vary, progress=False, **options)


def check_cells(vary, found, rule=None, **keys):
    for cell in product(*(range(len(scales)) for scales in vary.values())):
        changes = {key: scales[k] for (key, scales), k in zip(vary.items(), cell, strict=True)}
        figures = {name: values[cell] for name, values in found.figures.items()}
        assert figures == pytest.approx(alone(river(**changes, **keys), rule), rel=1e-9), changes


def test_each_cell_equals_the_same_change_in_the_file_scored_alone():
    vary = {"inflow": [0.2, 1.3], "demand": [1.2, 0.7], "evaporation": [3], "price": [2]}
    found = stress(vary)
    check_cells(vary, found)
    assert found.figures["missed"].max() > 0 and found.figures["spill"].max() > 0
    assert found.today == pytest.approx(alone(river()))


def test_so_it_does_for_capacities_a_fitted_kind_and_a_term_over_all_periods():
    vary, more = {"capacity": [0.5, 1.5]}, [{"kind": "firm-power", "weight": 0.1, "limit": 0.5}]
    rule = policies.standard_rule(jaxres.load(river(more=more)), "hedging")
    rule = rule.replace(parameters={name: 0.7 * x for name, x in rule.parameters.items()})
    found = stress(vary, rule, river(more=more))
    check_cells(vary, found, rule, more=more)
    assert any("starts full" in note for note in found.notes)


def test_a_figure_is_the_mean_of_the_traces_in_any_chunks_and_programs(monkeypatch):
    problem = jaxres.load(river())
    rule, traces = policies.standard_rule(problem), policies.bootstrap(problem, 3, block=1)
    singly = [alone(river(0.8, own=trace[0]), rule) for trace in traces]
    wanted = {name: np.mean([one[name] for one in singly]) for name in singly[0]}
    monkeypatch.setattr(batch, "_BRIEF", 0)
    for options in ({}, {"memory": 1e-6}):
        found = stress({"inflow": [0.8]}, rule, ensemble=traces, **options)
        assert {name: x[0] for name, x in found.figures.items()} == pytest.approx(wanted)


def test_a_large_river_is_scanned_to_the_same_figures():
    from systems import linear_network

    problem = linear_network(0, 18, 12, spill=True)
    rule = policies.standard_rule(problem)
    found = stress({"inflow": [1, 0.9]}, rule, problem)
    score = policies.score_policy(problem, rule, foresight=False, progress=False).scores
    assert found.figures["objective"][0] == pytest.approx(score["objective"]["test"])
    means = np.mean(policies.follow(problem, rule).storage, 1)
    assert [found.today[f"storage.{name}"] for name in problem.names] == pytest.approx(means)


def test_a_rule_that_plans_says_how_long_it_will_take(capsys):
    rule = policies.predictive_rule(jaxres.load(river()), horizon=3)
    found = jaxres.stress(river(), rule, {"inflow": [0.7]})
    assert "each of 72 periods, one after another. That will take about" in capsys.readouterr().err
    score = policies.score_policy(river(0.7), rule, foresight=False, progress=False).scores
    assert found.figures["objective"][0] == pytest.approx(score["objective"]["test"], rel=1e-7)


def test_generated_traces_may_outlast_the_record():
    found = stress({"inflow": [1]}, ensemble="bootstrap", traces=2, years=5)
    assert found.problem.calendar.periods == 60 and "synthetic" in str(found)
    with pytest.raises(InputError, match="less than 5 years"):
        stress({"inflow": [1]}, years=5)


def test_the_command_nests_its_lists_as_the_flags_go_and_says_where_a_goal_is_lost(cli, tmp_path):
    cli("init", tmp_path)
    flags = [
        "--vary",
        "demand=1:1.4:2",
        "--vary",
        "inflow=0.5,0.75,1",
        "--goal",
        "delivered.lower>=80%",
    ]
    command = ["stress", tmp_path / "problem.toml", "standard", *flags]
    found = cli(*command, "--json", "--out", tmp_path / "out").json
    assert found["axes"] == {"demand": [1, 1.4], "inflow": [0.5, 0.75, 1]}
    delivered = np.array(found["delivered"]["lower"])
    assert (np.diff(delivered, axis=0) < 0).all() and (np.diff(delivered, axis=1) > 0).all()
    assert found["objective"][0][2] == found["today"]["objective"]
    assert found["goals"] == {"delivered.lower >= 0.8": (delivered >= 0.8).tolist()}
    last = int(np.argmax(delivered[0] >= 0.8))
    met, lost = (found["axes"]["inflow"][k] for k in (last, last - 1))
    assert (
        f"met with inflow × {met:g} and lost with × {lost:g}, with demand × 1" in cli(*command).out
    )
    assert len((tmp_path / "out" / "stress.csv").read_text().splitlines()) == 7
    assert 'alt="Demand met at lower' in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({}, {}, "give the scales"),
        ({"inflw": [1]}, {}, "did you mean 'inflow'"),
        ({"twon.demand": [1]}, {}, "did you mean 'town'"),
        ({"lake.demand": [1]}, {}, "has no demand to scale"),
        ({"inflow": [-1]}, {}, "from 0 up"),
        ({"inflow": [1, 1]}, {}, "none of them twice"),
        ({"capacity": [0.01]}, {}, "capacity × 0.01: reservoir 'lake'"),
        ({"inflow": [1]}, {"goals": "delivered.twon>=0.9"}, "did you mean 'delivered.town'"),
        ({"inflow": [1]}, {"goals": "delivered.town>=95"}, "0.95 or 95%"),
        ({"inflow": [1]}, {"goals": "energy"}, "a figure and a limit"),
        ({"inflow": [1]}, {"rule": "standart"}, "there is no standart"),
    ],
)
def test_a_mistake_is_named(vary, options, cause):
    with pytest.raises(InputError, match=cause):
        stress(vary, **options)
