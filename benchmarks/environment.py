"""An environment's steps a second, beside a plain NumPy Gymnasium environment of the same lake.

python benchmarks/environment.py [PROBLEM ...]

Any further problems are timed in jaxres alone. The lake's record is synthetic.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

import jaxres
from jaxres import policies
from jaxres.machine import cores

PERIODS, EPISODES, REPEATS = 480, 1024, 5
FLOOR, FULL, FIRST, MOST, DEMAND = 50.0, 500.0, 300.0, 200.0, 90.0
ANGLE = 2 * np.pi * np.arange(PERIODS) / 12
INFLOW = 90 * (1 + 0.7 * np.sin(ANGLE)) * np.random.default_rng(0).lognormal(0, 0.4, PERIODS)


def lake_problem():
    storage = {"min": FLOOR, "max": FULL, "initial": FIRST}
    lake = {"name": "lake", "inflow": INFLOW, "demand": DEMAND, "storage": storage}
    time = {"start": "1980-01-01", "step": "month", "periods": PERIODS}
    keys = {"synthetic": True, "time": time, "objective": "shortage"}
    return jaxres.load(keys | {"reservoir": [lake | {"release": {"max": MOST}}]})


class PlainLake(gymnasium.Env):
    """As a researcher would write it, with no wrappers and no checks."""

    observation_space = gymnasium.spaces.Box(-1, 1, (4,), np.float32)
    action_space = gymnasium.spaces.Box(0, 1, (1,), np.float32)

    def __init__(self, traces, clip=np.clip):
        self.clip = clip
        self.traces, self.mean, self.deviation = traces, INFLOW.mean(), INFLOW.std()

    def observe(self):
        t = self.t % PERIODS
        fill, wet = 2 * (self.storage - FLOOR) / (FULL - FLOOR) - 1, self.inflow[t] - self.mean
        season = np.sin(ANGLE[t]), np.cos(ANGLE[t])
        return np.array([*season, fill, wet / (abs(wet) + self.deviation)], np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.inflow = self.traces[self.np_random.integers(len(self.traces)), 0]
        self.t, self.storage = 0, FIRST
        return self.observe(), {}

    def step(self, action):
        water = self.storage + self.inflow[self.t]
        release = self.clip(action[0], 0, 1) * self.clip(water - FLOOR, 0, MOST)
        self.storage, self.t = min(water - release, FULL), self.t + 1
        reward = -((max(DEMAND - release, 0) / DEMAND) ** 2)
        return self.observe(), reward, False, self.t == PERIODS, {}


def python_clip(value, least, most):
    """For one number, it is several times as fast as NumPy's."""
    return min(max(value, least), most)


def policy(observation):
    """It reads every number, so that XLA can leave none of them out."""
    return 0.4 + 0.02 * observation.sum()


def played(river):
    """One episode's reward, through Gymnasium's interface."""
    (observation, _), total, is_done = river.reset(), 0.0, False
    while not is_done:
        observation, reward, _, is_done, _ = river.step([policy(observation)])
        total += reward
    return total


@jax.jit
def played_at_once(river, keys):
    """Each episode keeps its own period, as it must when they end at different times."""

    def step(carry, _):
        observations, states, total = carry
        actions = jax.vmap(lambda seen: jnp.full(len(river.actions), policy(seen)))(observations)
        observations, states, rewards, _, _ = jax.vmap(river.step)(states, actions)
        return (observations, states, total + rewards), None

    first = (*jax.vmap(river.reset)(keys), jnp.zeros(len(keys)))
    return jax.lax.scan(step, first, length=river.periods)[0][2]


def rate(steps, play):
    """The best of several tries, after one that compiles."""
    seconds = []
    for _ in range(1 + REPEATS):
        began = time.perf_counter()
        play()
        seconds.append(time.perf_counter() - began)
    return steps / min(seconds[1:])


def jax_rates(river):
    """From one call at a time, and from one on each core."""
    keys = jax.random.split(jax.random.key(0), EPISODES)

    def play(_=None):
        return played_at_once(river, keys).block_until_ready()

    with ThreadPoolExecutor(cores()) as pool:
        steps = EPISODES * river.periods
        together = rate(cores() * steps, lambda: list(pool.map(play, range(cores()))))
        return rate(steps, play), together


if __name__ == "__main__":
    problem = lake_problem()
    alone = jaxres.Environment(problem)
    totals = played(PlainLake(INFLOW[None, None])), played(alone.gymnasium())
    np.testing.assert_allclose(*totals, rtol=1e-5)

    traces = policies.bootstrap(problem, 100)
    river = jaxres.Environment(problem, traces)
    one_by_one = {
        "plain NumPy": PlainLake(traces),
        "the same, with min and max": PlainLake(traces, python_clip),
        "the adapter": river.gymnasium(),
    }
    rates = {name: rate(PERIODS, partial(played, one)) for name, one in one_by_one.items()}
    usual = rates["plain NumPy"]
    rates["vmap and scan"], rates["the same, a call on each core"] = jax_rates(river)
    for name, steps in rates.items():
        print(f"{name:32}{steps:14,.0f} steps a second, {steps / usual:8.2f} times")
    for name in sys.argv[1:]:
        print(f"{name:32}{jax_rates(jaxres.Environment(name))[0]:14,.0f} steps a second")
