"""The verdict on a published figure, and the part that each phase takes in a default."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxres
from jaxres.algorithms import DEPSO, WaterCycle
from jaxres.studies.papers import LOST, MISPRINT, PAPERS, UNKNOWN
from jaxres.studies.reproduce import verdict


@pytest.mark.parametrize(
    ("ours", "published", "optimum", "expected"),
    [
        (0.0124, 0.01001, 0, "matched"),
        (0.0126, 0.01001, 0, "missed"),
        (0.0079, 0.01001, 0, "bettered"),
        (307.0, 307.83, 308.29, "missed"),  # within 0.3%, but thrice as far from the optimum
        (308.2, 307.83, 308.29, "bettered"),
        (-12569.487, -12569.5, -12569.4866, "matched"),  # published with fewer digits
        (1e-14, 0, 0, "matched"),
        (1e-5, 0, 0, "missed"),
        (np.nan, 804, 0, "missed"),  # no run reached the target
    ],
)
def test_a_verdict_goes_by_the_distance_from_the_optimum(ours, published, optimum, expected):
    assert verdict(ours, published, optimum) == expected


@pytest.mark.parametrize("paper", PAPERS)
def test_the_summary_counts_every_published_figure(paper):
    page = (Path(__file__).parents[2] / "docs" / "papers.md").read_text()
    summary = re.search(rf"^\| `{paper}` \| (\d+) of (\d+) \|(.*)\|$", page, re.M)
    section = page.split(f"## `{paper}`")[1].split("\n## ")[0]
    entries = [entry for one in PAPERS[paper] for entry in one.entries.values()]
    assert int(summary[2]) == sum(entry.published is not None for entry in entries)
    assert int(summary[1]) == len(re.findall(r"\| (matched|bettered) \|", section))
    missed = [int(cell.split(":")[0]) for cell in summary[3].split("|")]
    assert missed == [section.count(f"missed: {cause}") for cause in (LOST, MISPRINT, UNKNOWN)]
    assert int(summary[1]) + sum(missed) == int(summary[2])


def test_default_depso_keeps_a_quarter_of_the_papers_greed_and_jump():
    default, paper = DEPSO(), DEPSO.preset("paper")
    assert default.greed >= paper.greed / 4 and default.jump >= paper.jump / 4
    assert default.swarm_share >= paper.swarm_share


def test_rain_and_running_water_take_part_in_the_default_water_cycle():
    water, problem, steps = WaterCycle(), jaxres.load("ackley", shift=1), 2100

    def step(state, key_and_generation):
        key, clock = key_and_generation[0], jaxres.Clock(key_and_generation[1], steps)
        candidate, state = water.ask(key, state, clock)
        told = water.tell(key, state, candidate, problem.fitness(candidate), clock)
        return told, state.falling.mean()

    def falling(key):
        start = water.start(key, problem.dimension, jnp.float64)
        first = water.init(key, start, problem.fitness(start))
        return jax.lax.scan(step, first, (jax.random.split(key, steps), jnp.arange(steps)))[1]

    runs = jax.vmap(falling)(jax.random.split(jax.random.key(0), 8))
    by_phase = runs.reshape(-1, water.climb + water.flow + 1).mean(0)
    running, rain = by_phase[:-1].sum(), by_phase[-1]
    assert min(running, rain) / len(by_phase) > 0.02
