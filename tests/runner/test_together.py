"""An accelerator's path, run on the CPU: all algorithms in one program."""

from collections import Counter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from systems import linear_network

import jaxres
from jaxres import policies, registry
from jaxres._jax import devices
from jaxres._jax.platforms import ACCELERATOR
from jaxres.algorithms import DE, HS, MMASSAR, PSO, WaterCycle
from jaxres.runner.executables import Executables
from jaxres.runner.plan import Plan
from jaxres.runner.runner import Runner
from jaxres.runner.teams import deal

TOGETHER = {"device": "cpu-as-gpu", "progress": False}
APART = {"device": "cpu", "progress": False}
# Rounded to a coarse grid, so that no last digit of a fused sum can send two runs apart.
STAIRS = jaxres.Problem.from_function(
    lambda x: jnp.sum(jnp.floor(4096 * jnp.abs(x - 0.3))), np.zeros(4), 1, name="stairs"
)


def assert_same_runs(first, second):
    for name in ("history", "evaluations", "gradients", "objective"):
        np.testing.assert_array_equal(first.data[name], second.data[name], name)


class Restless(DE):
    """A third party's own step, which evaluates twice and branches on the clock."""

    name = "restless"

    def step(self, key, state, problem, clock):
        state = state._replace(cost=problem.fitness(state.position))
        state = jax.lax.cond(clock.generation % 2 == 0, lambda s: s.elite(12), lambda s: s, state)
        return super().step(key, state, problem, clock)


def test_every_optimiser_gets_the_same_numbers_in_company_as_alone():
    short = {
        "water-cycle": WaterCycle(population=12, climb=5, flow=2),
        "mmas-sar": MMASSAR(population=12, stages=3),
        "hs": HS(population=12, harmonies=12),
        "gradient": registry.find("gradient")(population=6),
    }
    entrants = [short.get(name, kind(population=12)) for name, kind in registry.built_in().items()]
    entrants.append(Restless(population=12))
    budget = {"runs": 2, "evaluations": 498}
    together = jaxres.compare(STAIRS, entrants, **budget, **TOGETHER)
    assert_same_runs(together, jaxres.compare(STAIRS, entrants, **budget, **APART))
    assert "GPU's programs" in together.data.attrs["devices"]


def test_one_evaluation_serves_all_and_a_spent_algorithm_leaves_it():
    sizes = Counter()

    class Counted(type(STAIRS)):
        def evaluate_batch(self, points):
            jax.debug.callback(lambda seen: sizes.update([len(seen)]), points)
            return super().evaluate_batch(points)

    entrants = [DE(population=10), PSO(population=25)]
    jaxres.compare(Counted(**vars(STAIRS)), entrants, runs=3, evaluations=100, **TOGETHER)
    # PSO has its start and 3 generations, and DE 6 more. Then the 6 bests and a test point.
    assert sizes == {3 * 35: 1 + 3, 3 * 10: 6, 6: 1, 1: 1}


def test_reservoirs_and_rules_give_the_cpus_results():
    problem = linear_network(0, dams=2, periods=19)  # too many periods for one pass of a scan
    for searched in (problem, policies.rule_problem(problem, "hedging")):
        budget = {"runs": 2, "evaluations": 3000}
        apart = jaxres.compare(searched, "de,pso", **budget, **APART)
        together = jaxres.compare(searched, "de,pso", **budget, **TOGETHER)
        np.testing.assert_allclose(together.data["history"], apart.data["history"], rtol=1e-9)


MIXED = [DE(population=10), PSO(population=25), HS(population=8, harmonies=10)]


def test_a_target_stops_each_run_where_it_did():
    # The budget could never be spent, so every algorithm must leave for the target's sake.
    options = {"runs": 3, "evaluations": 10**10, "target": 400}
    together = jaxres.compare(STAIRS, MIXED, **options, **TOGETHER)
    assert_same_runs(together, jaxres.compare(STAIRS, MIXED, **options, **APART))
    assert together.data["evaluations_to_target"].notnull().all()


def test_a_study_goes_back_and_forth_between_the_two_paths(tmp_path, monkeypatch):
    """One run to a batch leaves runs at many generations, which a wide batch must gather."""
    budget = {"runs": 3, "evaluations": 6000}
    chunk = Runner._chunk
    with monkeypatch.context() as patch:
        patch.setattr("jaxres._jax.platforms.CPU_CANDIDATES", (1, 1))
        patch.setattr(Runner, "_chunk", lambda self, team: (chunk(self, team), self.halt.set()))
        for options in (APART, APART, TOGETHER, APART):
            with pytest.raises(jaxres.Interrupted):
                jaxres.compare(STAIRS, MIXED, out=tmp_path, **budget, **options)
    executables, advancing = [], Executables.advancing
    monkeypatch.setattr(Executables, "advancing", lambda *x: executables.append(1) or advancing(*x))
    resumed = jaxres.compare(STAIRS, MIXED, out=tmp_path, **budget, **TOGETHER)
    assert 0 < resumed.resumed_from < 6000 and len(executables) <= 3
    assert_same_runs(resumed, jaxres.compare(STAIRS, MIXED, **budget, **APART))


class Card(NamedTuple):
    number: int
    device_kind: str


@pytest.mark.parametrize("kinds", ["a", "aaa", "aba"])
@pytest.mark.parametrize("runs_that_fit", [0.8, 1, 2.5, 100])
def test_each_card_gets_every_algorithm_within_its_memory(kinds, runs_that_fit):
    cards = [Card(*pair) for pair in enumerate(kinds)]
    plan = Plan(STAIRS, {one.name: one for one in MIXED}, 9, 1000, 0, 64, None, np.zeros((0, 4)))
    memory = int(runs_that_fit * sum(family.run_bytes for family in plan.families))
    teams, _ = deal(plan, np.arange(9), devices.Hardware(cards, ACCELERATOR), memory)
    rows = [row for team in teams for batch in team.batches for row in batch.blocks[0].rows]
    assert sorted(rows) == list(range(27))
    assert all(team.bytes <= memory for team in teams)
    assert {card for team in teams for card in team.lane.devices} == set(cards)
    assert all(len(team.batches) == 3 for team in teams) == (runs_that_fit >= 1)
    assert (len(teams) == len(set(kinds))) == (runs_that_fit == 100)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_the_device_is_chosen_or_its_absence_explained(cli, tmp_path):
    study = ("compare", "de-jong", "-a", "de", "--runs", 1, "--evaluations", 200)
    assert "GPU's programs" in cli(*study, "--device", "cpu-as-gpu").err
    for command in (study, ("solve", "four-reservoir")):
        assert "no GPU" in cli(*command, "--device", "gpu", status=2).err
    with pytest.raises(jaxres.InputError, match="no GPU"):
        jaxres.compare("de-jong", "de", device="gpu", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(jaxres.InputError, match="did you mean 'gpu'"):
        jaxres.solve("four-reservoir", device="GPU0")


def test_a_run_that_multiplies_matrices_is_the_same_in_any_company_or_shard(tmp_path):
    def first_run(algorithms, runs, **more):
        study = jaxres.compare("four-reservoir", algorithms, runs=runs, evaluations=3000, **more)
        return study.data["history"].sel(algorithm="css", run=0).to_numpy().tolist()

    assert (
        first_run("css", 1)
        == first_run("css,de", 4)
        == first_run("css", 4, shard="0/4", out=tmp_path)
    )
