"""Programs that could wait for ever on XLA's own threads."""

import subprocess
import sys

DECOMPOSING = """
import jax, jax.numpy as jnp, jaxres
from jaxres.machine import cores

class Decomposing(jaxres.Algorithm):
    name = "decomposing"

    def init(self, key, position, cost):
        return position.mean(0), jnp.cov(position.T)

    def ask(self, key, state, clock):
        values, vectors = jnp.linalg.eigh(state[1])
        noise = jax.random.normal(key, (self.population, len(values)), values.dtype)
        return jnp.clip(state[0] + (noise * jnp.sqrt(abs(values))) @ vectors.T, 0, 1), state

    def tell(self, key, state, candidate, cost, clock):
        best = candidate[jnp.argsort(cost)[:25]]
        return best.mean(0), 0.9 * state[1] + 0.1 * jnp.cov(best.T)

def bowl(x):
    return jnp.sum(x**2)

def solving(x):
    return jnp.sum(jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(len(x)), x) ** 2)

# Several decompositions at once in one program, and a problem that has a batch of its own.
entrants = [Decomposing(bounds=rule) for rule in ("clip", "halfway", "reflect")]
for function, algorithms, device in [
    (bowl, entrants[:1], "cpu"), (bowl, entrants, "cpu-as-gpu"), (solving, entrants[:1], "cpu")
]:
    problem = jaxres.Problem.from_function(function, [-1] * 120, 1)
    budget = {"runs": 2 * cores(), "evaluations": 3000, "progress": False}
    study = jaxres.compare(problem, algorithms, device=device, **budget)
    assert (study.data["evaluations"] == 3000).all()
"""


def test_an_optimiser_may_call_lapack_on_every_core():
    subprocess.run([sys.executable, "-c", DECOMPOSING], check=True, timeout=200)
