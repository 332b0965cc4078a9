"""The tests that journals ask for, on cases worked by hand or in SciPy's manual."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from jaxres.report import against, rank_plot
from jaxres.results import effects, rank_tests


def study(**costs):
    table = pd.DataFrame(costs, dtype=float)
    return SimpleNamespace(algorithms=list(costs), _ranked_costs=lambda: table)


def test_one_against_each_by_hand():
    runs = np.arange(5)
    one = study(mine=runs + 10, worse=runs + 20, same=runs + 10.5, better=runs)
    table = against([one], "mine")
    assert table["outcome"].to_dict() == {"worse": "win", "same": "tie", "better": "loss"}
    # Of the 252 orders of five and five, two keep them wholly apart. There are three rivals.
    assert table.loc["worse", ["effect", "p", "p (Holm)"]].tolist() == pytest.approx(
        [1, 2 / 252, 6 / 252]
    )
    assert table.loc["same", "effect"] == pytest.approx(15 / 25)


def test_wins_and_signed_ranks_over_problems_by_hand():
    runs, leads = np.arange(5), [10, 20, 30, 40, -50, 0.5, 0]
    table = against([study(mine=runs, rival=runs + lead) for lead in leads], "mine")
    # Of the 64 ways to sign six ranks, 14 have a sum of 6 or less.
    assert table.loc["rival"].tolist() == pytest.approx([4, 2, 1, 15, 6, 28 / 64, 28 / 64])


def test_the_signed_rank_test_on_darwins_maize():
    heights = np.array([6, 8, 14, 16, 23, 24, 28, 29, 41, -48, 49, 56, 60, -67, 75.0])
    assert rank_tests.signed_rank(0 * heights, heights) == pytest.approx((96, 24, 0.041259765625))
    assert rank_tests.signed_rank(heights, heights) == (0, 0, 1)
    infeasible = np.array([np.inf, np.inf, 1])
    assert rank_tests.signed_rank(infeasible, np.array([np.inf, 0, 2]))[:2] == (1, 2)


def test_the_post_hoc_test_and_the_critical_difference_by_hand():
    # With three algorithms on eight problems, a difference in mean rank has an error of 1/2.
    table = rank_tests.between_mean_ranks(pd.Series({"a": 1.25, "b": 2.0, "c": 2.75}), 8)
    assert table["z"].tolist() == [1.5, 3, 1.5]
    assert table["p (Holm)"].tolist() == pytest.approx([0.2672, 0.0081, 0.2672], abs=1e-4)
    # For two, the range of two normal variables is √2 times the absolute value of one.
    assert rank_tests.critical_difference(2, 4) == pytest.approx(1.95996 / 2, abs=1e-5)
    assert rank_tests.critical_difference(3, 8) == pytest.approx(3.314 / 2**0.5 / 2, abs=1e-3)
    assert rank_plot.alike(np.array([1, 1.5, 2.2, 2.4, 5]), 1) == [(0, 1), (1, 3)]


def test_main_effects_and_ranks_by_hand():
    runs = pd.DataFrame({"f": [0.3, 0.3, 0.6, 0.6], "cr": list("abab"), "cost": [1, 3, 5, 7.0]})
    table = effects.main_effects(runs, ["f", "cr"], "cost")
    assert table["main effect"].tolist() == [-2, 2, -1, 1]
    assert table["share of variance"].tolist() == [0.8, 0.8, 0.2, 0.2]
    costs = pd.DataFrame({"lucky": [0, np.inf], "good": [1, 2], "equal": [2, 1], "poor": [9, 9]})
    assert effects.ranks(costs).to_dict() == {"lucky": 4, "good": 1, "equal": 1, "poor": 3}
