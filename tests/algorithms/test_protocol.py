"""An optimiser's author gets a plain error for each usual slip."""

import jax.numpy as jnp
import numpy as np
import pytest
from examples import one_dam

import jaxres


class Sound(jaxres.Algorithm):
    name = "mine"

    def init(self, key, position, cost):
        return {"position": position, "steps": jnp.int32(0)}

    def ask(self, key, state, clock):
        return state["position"], state

    def tell(self, key, state, candidate, cost, clock):
        return state


SLIPS = [
    ("start", lambda *_: jnp.zeros((2, 100)), r"start .* = \(100, 2\), not \(2, 100\)"),
    ("ask", lambda _, key, state, clock: state["position"], r"ask must return \(candidates, state"),
    ("ask", lambda _, key, state, clock: (state, state["position"]), "as an array, not dict"),
    ("ask", lambda _, key, state, clock: (state["position"][:7], state), r"not \(7, 2\)"),
    ("tell", lambda *_: None, "tell must return a state like init's"),
    (
        "tell",
        lambda _, key, state, *__: state | {"steps": state["steps"] + 0.5},
        r"state\['steps'\] must keep .* int32\[\] and tell gives float",
    ),
    (
        "tell",
        lambda _, key, state, *__: state | {"position": state["position"][0]},
        r"float64\[100, 2\] and tell gives float64\[2\]",
    ),
    ("step", lambda _, key, state, *__: state, r"step must return \(state, candidates, costs\)"),
]


@pytest.mark.parametrize(("method", "slip", "message"), SLIPS)
def test_a_slip_is_named(method, slip, message):
    mine = type("Mine", (Sound,), {method: slip})()
    with pytest.raises(jaxres.InputError, match=f"the optimiser mine: .*{message}"):
        jaxres.compare("branin", [mine], runs=1, evaluations=200)


def test_the_authors_own_error_is_left_as_it_is():
    mine = type("Mine", (Sound,), {"tell": lambda *_: 1 / 0})()
    with pytest.raises(ZeroDivisionError):
        jaxres.compare("branin", [mine], runs=1, evaluations=200, progress=False)


def test_complex_releases_are_refused():
    with pytest.raises(jaxres.InputError, match="expected real numbers, not complex"):
        jaxres.model.simulate(one_dam().system, np.ones((1, 3), complex))
