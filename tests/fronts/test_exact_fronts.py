"""Fronts by `solve`, and what can be taken out of one."""

import linear_fronts
import moocore
import numpy as np
import pandas as pd
import pytest
from examples import MONTHLY, one_dam

import jaxres
from jaxres.fronts import exact

# Ten units to release. With 5 + a first and 5 − a second, the benefit is 15 + a, and the squared
# miss of demand is 2 (a / 5)².
TWO_PERIODS = """
time = { periods = 2 }
objective = [{ kind = "benefit", weight = 1e-9 }, { kind = "supply", name = "=town <b>" }]

[[reservoir]]
name = "a"
storage = { max = 10, initial = 10 }
benefit = [2, 1]
demand = 5
"""
TOWN = "=town <b>"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("front") / "two.toml").write_text(TWO_PERIODS)
    return path


@pytest.fixture(scope="module")
def front(file):
    return jaxres.pareto(file, points=21, progress=False, out=file.parent / "saved")


def test_a_front_by_hand_is_exact_and_even_whatever_the_weights(front):
    assert front.objectives == ["benefit", TOWN] and front.maximise == [True, False]
    benefit, miss = front.values.to_numpy().T
    assert len(benefit) == 21 and front.status == "optimal"
    assert miss == pytest.approx(2 * ((benefit - 15) / 5) ** 2, abs=1e-6)
    assert (benefit[0], benefit[-1]) == pytest.approx((20, 15), abs=1e-3)
    steps = np.hypot(np.diff(benefit) / 5, np.diff(miss) / 2)
    assert steps.max() < 1.3 * steps.min()


def test_a_point_by_number_by_limits_or_as_the_knee(front):
    assert front.solution(0).release["a"].tolist() == pytest.approx([10, 0], abs=1e-6)
    # (1 − a/5) + (a/5)² is least at a = 2.5.
    assert front.solution().terms["benefit"] == pytest.approx(17.5, abs=0.2)
    for limits, low, high in (({TOWN: 0.08}, 15.6, 16), ({"benefit": 19}, 19, 19.3)):
        solution = front.solution(limits)
        assert solution.feasible and low < solution.terms["benefit"] <= high
    with pytest.raises(jaxres.InputError, match="benefit runs from 15"):
        front.choose({"benefit": 21})
    for wrong in (21, -1, "elbow", {"benfit": 1}, {"benefit": "much"}):
        with pytest.raises(jaxres.InputError):
            front.choose(wrong)
    with pytest.raises(jaxres.InputError, match="holds no rules"):
        front.rule()


def test_it_is_saved_whole_and_names_stay_text(front, file):
    folder = file.parent / "saved"
    again = jaxres.Front.open(folder)
    pd.testing.assert_frame_equal(again.table(), front.table())
    assert again.solution(3).release.equals(front.solution(3).release)
    table = pd.read_csv(folder / "front.csv")
    assert table.columns[:3].tolist() == ["point", "benefit", f"'{TOWN}"]
    assert table["benefit"].to_numpy() == pytest.approx(front.values["benefit"], rel=1e-14)
    assert "<b>" not in (folder / "report.html").read_text() + front._repr_html_()
    with pytest.raises(jaxres.InputError, match="front"):
        jaxres.Study.open(folder)


def test_the_commands(cli, front, file, tmp_path):
    found = cli("pareto", file, "--points", 21, "--json").json
    assert found["objectives"] == ["benefit", TOWN] and found["method"] == "exact"
    assert found["front"] == front.values.to_numpy().tolist()
    releases = np.array([one["a"] for one in found["release"]])
    assert releases @ [2, 1] == pytest.approx(front.values["benefit"])
    saved = file.parent / "saved"
    picked = cli("pick", saved, "--limit", "benefit=19", "--out", tmp_path / "one", "--json").json
    assert picked["point"] == front.choose({"benefit": 19})
    again = cli("simulate", file, "--releases", tmp_path / "one" / "release.csv", "--json").json
    assert again["terms"] == pytest.approx(picked["terms"])
    assert "not both" in cli("pick", saved, "--point", 1, "--limit", "benefit=1", status=2).err


def test_against_an_independent_linear_program():
    system = linear_fronts.system(0, dams=3, periods=12)
    found = jaxres.pareto(system, points=40, progress=False).values.to_numpy()
    best = linear_fronts.front(system, 150)
    assert moocore.is_nondominated(found * [-1, 1]).all() and len(found) == 40
    assert found[:, 0] == pytest.approx(np.interp(found[:, 1], best[:, 1], best[:, 0]), rel=1e-3)
    assert linear_fronts.share(found, best) > 0.99


def test_three_goals_lie_on_their_plane_and_cover_it():
    # Each goal wants all the water in a period of its own, so the shortfalls sum to 2.
    wishes = [
        {"kind": "target", "name": f"in {k}", "quantity": "flow", "of": "a", "exponent": 1}
        | {"at_least": 5 * np.eye(3)[k]}
        for k in range(3)
    ]
    found = jaxres.pareto(one_dam(objective=wishes), points=28, progress=False).values.to_numpy()
    assert len(found) == 28 and found.sum(1) == pytest.approx(2, abs=1e-5)
    anywhere = 1 - np.random.default_rng(0).dirichlet(np.ones(3), 300)
    # The best 28 points, a lattice, leave nothing further off than 0.136.
    assert np.linalg.norm(anywhere[:, None] - found, axis=2).min(1).max() < 0.22


def test_a_limit_in_the_file_holds_on_the_whole_front():
    goals = [{"kind": "benefit"}, {"kind": "supply", "limit": 0.32}]
    problem = one_dam(2, goals, storage={"max": 10, "initial": 10}, benefit=[2, 1], demand=5)
    values = jaxres.pareto(problem, points=4, progress=False).values
    assert values.max().tolist() == pytest.approx([17, 0.32], abs=1e-5)


def test_a_front_that_is_not_convex_is_feasible_and_holds_each_goals_own_solve():
    lake = {"inflow": 1, "demand": 3, "level": {"polynomial": [10, 4, -0.1]}}
    lake["plant"] = {"capacity_mw": 9, "tailwater_m": 0}
    problem = one_dam(6, [{"kind": "shortage"}, {"kind": "energy"}], MONTHLY, **lake)
    front = jaxres.pareto(problem, points=6, progress=False)
    costs = front.values.to_numpy() * front.problem.signs
    assert len(costs) == 6 and moocore.is_nondominated(costs).all()
    for number, values in front.values.iterrows():
        again = jaxres.simulate(problem, front.solution(number).release)
        assert again.feasible and again.terms == pytest.approx(values.to_dict())
    energy = jaxres.solve(exact.weighted(problem, np.eye(2)[1], None))
    assert front.values["energy"].max() == pytest.approx(energy.terms["energy"], rel=1e-3)


def test_a_time_limit_leaves_the_front_so_far_and_says_so(file):
    front = jaxres.pareto(file, points=2000, time_limit=0.5, progress=False)
    assert front.status == "stopped by a limit" and 0 < len(front.values) < 2000
    assert "of 2000 points" in front.notes[-1]


def test_a_killed_job_keeps_its_points(file, front, tmp_path, monkeypatch):
    solved, beside = [], exact.beside

    def counted(*arguments, **keys):
        if len(solved) == most:
            raise KeyboardInterrupt
        solved.append(beside(*arguments, **keys))
        return solved[-1]

    monkeypatch.setattr(exact, "beside", counted)
    monkeypatch.setattr("jaxres.fronts.journal._SECONDS", 0)
    monkeypatch.setattr("jaxres.fronts.journal._SHARE", np.inf)
    most = 15
    with pytest.raises(KeyboardInterrupt):
        jaxres.pareto(file, points=21, progress=False, out=tmp_path)
    most = 23  # four for the ends, and one for each point between
    resumed = jaxres.pareto(file, points=21, progress=False, out=tmp_path)
    assert resumed.values.to_numpy() == pytest.approx(front.values.to_numpy(), abs=1e-6)
    assert resumed.status == "optimal" and not (tmp_path / "checkpoints").exists()


def shared_out(*outlets):
    """One unit of water, and for each outlet its worth in two goals."""
    lakes = [{"name": "a", "storage": {"max": 1, "initial": 1}, "release": {"max": 0}}]
    links, goals = [], [{"kind": "benefit", "name": name, "of": []} for name in "xy"]
    for n, worths in enumerate(outlets):
        for goal, worth, source, to in zip(
            goals, worths, ("a", f"j{n}"), (f"j{n}", None), strict=True
        ):
            links.append({"name": f"{goal['name']}{n}", "from": source, "to": to, "benefit": worth})
            goal["of"].append(links[-1]["name"])
    junctions = [{"name": f"j{n}"} for n in range(len(outlets))]
    places = {"reservoir": lakes, "junction": junctions, "link": links}
    return {"time": {"periods": 1}, "objective": goals, **places}


def test_an_end_is_best_in_its_own_goal_and_then_in_the_other():
    problem = shared_out((1, 0.01), (1, 0.3), (1 - 3e-5, 0.9), (0.01, 1))
    first = jaxres.pareto(problem, points=2, progress=False).values.iloc[0]
    assert first["x"] >= 1 - 1e-6 and 0.3 - 1e-9 <= first["y"] < 0.33


def test_fewer_points_than_were_asked_for_come_with_the_reason(file, monkeypatch):
    monkeypatch.setattr("jaxres.fronts.spacing._NEW", 2)  # so that no point counts as new
    (note,) = jaxres.pareto(file, points=5, progress=False).notes
    assert "no more than 2" in note and "2 found a point that was known" in note


def test_goals_that_do_not_conflict():
    goals = [{"kind": "benefit"}, {"kind": "supply"}]
    problem = one_dam(2, goals, storage={"max": 10, "initial": 10}, benefit=[1, 1], demand=5)
    with pytest.warns(UserWarning, match="do not conflict"):
        front = jaxres.pareto(problem, progress=False)
    assert front.values.to_numpy() == pytest.approx(np.array([[10, 0]]), abs=1e-6)


def test_no_feasible_schedule(cli, tmp_path):
    (path := tmp_path / "dry.toml").write_text(TWO_PERIODS + "release.min = 6\n")
    assert "period 2" in cli("pareto", path, status=3).err
    front = jaxres.pareto(path, progress=False)
    assert front.status == "infeasible" and front.values.empty and front.violation in repr(front)
    with pytest.raises(jaxres.InputError, match="no feasible point"):
        front.solution()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "exactly"}, "exact"),
        ({"method": "exact", "runs": 3}, "takes no runs"),
        ({"points": 1}, "points"),
        ({"reference": [1, 2, 3]}, "2 finite numbers"),
        ({"target": 1}, "no target"),
        ({"train_until": 1}, "kind of rule"),
        ({"kind": "standard"}, "nothing to fit"),
        ({"evaluation": 5}, "evaluations"),
        ({"algorithms": []}, "at least one"),
    ],
)
def test_mistakes(file, arguments, message):
    with pytest.raises(jaxres.InputError, match=message):
        jaxres.pareto(file, **arguments)


def test_too_few_or_too_many_objectives():
    with pytest.raises(jaxres.InputError, match="one objective, so there is nothing to trade"):
        jaxres.pareto("four-reservoir")
    seven = [{"kind": "benefit", "name": name} for name in "abcdefg"]
    with pytest.raises(jaxres.InputError, match="at most 6"):
        jaxres.pareto(one_dam(objective=seven))
    with pytest.raises(jaxres.InputError, match="use pareto"):
        jaxres.compare("zdt1")
    with pytest.raises(jaxres.InputError, match="use pareto"):
        jaxres.compare("four-reservoir", "nsga-ii")
